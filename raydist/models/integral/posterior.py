"""The proposal for a posterior: a fitted mixture with Student tails, and what keeps its weights bounded."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Density, Indices
from raydist.proposals.cells import CellMixture
from raydist.proposals.mixture import Blend, Mixture, Student
from raydist.proposals.shifts import ShiftMixture

# Stored plans rest on these.
_SHARES = 0.9, 0.08, 0.02  # of the draws: the fitted shape, the same with far heavier tails, and the prior
_HEAVY_DEGREES = 3.0
_SPARE_DEGREES = 6.0


class PosteriorProposal(Blend):
    """Where most inputs are discrete, `cells` holds the arguments of a `CellMixture`, which makes half of the draws."""

    def __init__(self, mixture: Mixture, cells: Sequence[Any]) -> None:
        self.mixture = mixture
        self.cells = cells
        origin = np.zeros((1, mixture.dimension))
        prior = ShiftMixture(origin, origin + 1, [1.0])
        parts: list[Density] = [Student(mixture, degrees_of(mixture)), Student(mixture, _HEAVY_DEGREES), prior]
        super().__init__(parts + [CellMixture(*each) for each in cells], [*_SHARES, *np.ones(len(cells))])

    def parameters(self) -> dict[str, list[Any]]:
        return {"mixture": self.mixture.parameters(), "cells": list(self.cells)}


def degrees_of(shape: Mixture) -> float:
    """Of a shape's Student components: so many that in any dimension the tails cost about the same few draws."""
    return shape.dimension + _SPARE_DEGREES


def pick_components(log_terms: Array, rng: Generator) -> Indices:
    """For each point, one of the components, by the chance that it drew the point."""
    reach = np.exp(log_terms - log_terms.max(axis=0)).cumsum(axis=0)
    return (reach[:-1] < rng.random(reach.shape[1]) * reach[-1]).sum(axis=0)

"""The proposal in standard normal space: Gaussians, with cells for discrete inputs and shifts for known modes."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Proposal, Shift
from raydist.proposals.cells import CellMixture
from raydist.proposals.gaussian import GaussianMixture
from raydist.proposals.shifts import ShiftMixture


class NormalSpaceProposal(Proposal):
    """Its mixtures share the draws equally, so no weight is more than their number times that of the best one."""

    def __init__(self, **given: Any) -> None:
        self.others: list[CellMixture | ShiftMixture] = []
        if "edges" in given:
            self.others.append(CellMixture(*map(given.pop, ("edges", "cell_shares", "chances"))))
        if "centres" in given:
            self.others.append(ShiftMixture(*map(given.pop, ("centres", "scales", "centre_shares"))))
        self.gaussians = GaussianMixture(**given)
        self.draw_seconds = self.gaussians.draw_seconds + sum(other.draw_seconds for other in self.others)

    @staticmethod
    def sample_wanted(dimension: int) -> int:
        return GaussianMixture.sample_wanted(dimension)

    @classmethod
    def fit(
        cls,
        states: Array,
        effective_size: float,
        dimension: int,
        rng: Generator,
        edges: Any = None,
        shifts: Sequence[Shift] = (),
    ) -> Self:
        parameters = GaussianMixture.fit(states, effective_size, dimension, rng).parameters()
        if edges is not None:
            parameters |= CellMixture.fit(states, effective_size, edges, rng).parameters()
        if shifts:
            parameters |= ShiftMixture.fit(states, effective_size, shifts, rng).parameters()
        return cls(**parameters)

    def parameters(self) -> dict[str, Array]:
        return self.gaussians.parameters() | {k: x for other in self.others for k, x in other.parameters().items()}

    def draw(self, n: int, rng: Generator) -> Array:
        if not self.others:
            return self.gaussians.draw(n, rng)
        first, *counts = rng.multinomial(n, np.full(1 + len(self.others), 1 / (1 + len(self.others)))).tolist()
        drawn = [other.draw(count, rng) for other, count in zip(self.others, counts, strict=True)]
        return np.concatenate([self.gaussians.draw(first, rng), *drawn])

    def log_weights(self, states: Array) -> Floats:
        log_ratios = -self.gaussians.log_weights(states)
        for other in self.others:
            log_ratios = np.logaddexp(log_ratios, other.log_ratios(states))
        return math.log(1 + len(self.others)) - log_ratios

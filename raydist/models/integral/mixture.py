"""A mixture of Student distributions in normal space: the shape of a posterior, or of the prior above a level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Density, Floats, Indices, squared_norms
from raydist.proposals.cells import CellMixture

# Of a proposal's draws: the fitted shape, the same with far heavier tails, and the prior, which bounds the weights.
_FITTED = 0.9
_HEAVY = 0.08
_PRIOR = 0.02
_HEAVY_DEGREES = 3.0


class Mixture:
    """Component k is means[k] + factors[k] z, for a standard Student vector z.

    All densities leave out the factor (2 pi)^(-d/2), so that of the prior is exp(-|x|^2 / 2).
    """

    def __init__(self, shares: Any, means: Any, factors: Any) -> None:
        self.shares = np.array(shares) / np.sum(shares)
        self.means = np.array(means)
        self.factors = np.array(factors)
        self.dimension = self.means.shape[1]
        self.degrees = self.dimension + 6.0  # so that in any dimension the tails cost about the same few draws
        self.log_volumes = np.linalg.slogdet(self.factors)[1]
        self._inverses = np.linalg.inv(self.factors)

    @classmethod
    def prior(cls, dimension: int, width: float = 1.0) -> "Mixture":
        return cls([1.0], np.zeros((1, dimension)), width * np.eye(dimension)[None])

    @classmethod
    def join(cls, parts: Sequence["Mixture"], shares: Any) -> "Mixture":
        return cls(
            np.concatenate([share * part.shares for part, share in zip(parts, shares, strict=True)]),
            np.concatenate([part.means for part in parts]),
            np.concatenate([part.factors for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.shares)

    def component(self, k: int) -> "Mixture":
        return Mixture([1.0], self.means[k : k + 1], self.factors[k : k + 1])

    def parameters(self) -> list[Any]:
        return [self.shares.tolist(), self.means.tolist(), self.factors.tolist()]

    def standardised(self, points: Array) -> Array:
        """z for each component and point."""
        return (points - self.means[:, None]) @ self._inverses.transpose(0, 2, 1)

    def placed(self, components: Indices, standard: Array) -> Array:
        points = np.empty_like(standard)
        for k, (mean, factor) in enumerate(zip(self.means, self.factors, strict=True)):
            rows = components == k if len(self) > 1 else slice(None)
            points[rows] = standard[rows] @ factor.T + mean
        return points

    def log_terms(self, standardised: Array, degrees: float | None = None) -> Array:
        """log(share * density), a row for each component."""
        degrees = degrees or self.degrees
        half = self.dimension / 2
        constant = math.lgamma(degrees / 2 + half) - math.lgamma(degrees / 2) - half * math.log(degrees / 2)
        tails = (degrees / 2 + half) * np.log1p(np.einsum("kni,kni->kn", standardised, standardised) / degrees)
        return (constant + np.log(self.shares) - self.log_volumes)[:, None] - tails


class PosteriorProposal(Density):
    """Where most inputs are discrete, half of the draws come from `cells`."""

    def __init__(self, mixture: Mixture, cells: CellMixture | None = None) -> None:
        self.mixture = mixture
        self.cells = cells
        self._shares = np.array([_FITTED, _HEAVY, _PRIOR, 1.0 if cells else 0.0]) / (2 if cells else 1)

    def parameters(self) -> dict[str, list[Any]]:
        cells = [[x.tolist() for x in self.cells.parameters().values()]] if self.cells else []
        return {"mixture": self.mixture.parameters(), "cells": cells}

    def draw(self, n: int, rng: Generator) -> Array:
        mixture = self.mixture
        fitted, heavy, _, from_cells = rng.multinomial(n, self._shares)
        degrees = np.repeat([mixture.degrees, _HEAVY_DEGREES], [fitted, heavy])
        points = rng.standard_normal((n - from_cells, mixture.dimension))
        standard = points[: len(degrees)] * np.sqrt(degrees / rng.chisquare(degrees))[:, None]
        points[: len(degrees)] = mixture.placed(rng.choice(len(mixture), len(degrees), p=mixture.shares), standard)
        return np.concatenate([points, self.cells.draw(from_cells, rng)]) if self.cells else points

    def log_weights(self, states: Array) -> Floats:
        standardised = self.mixture.standardised(states)
        log_prior = -0.5 * squared_norms(states)
        terms = [self.mixture.log_terms(standardised), self.mixture.log_terms(standardised, _HEAVY_DEGREES), log_prior]
        terms += [log_prior + self.cells.log_ratios(states)] if self.cells else []
        return log_prior - log_total(np.vstack([x + math.log(y) for x, y in zip(terms, self._shares, strict=False)]))


def log_total(log_terms: Array) -> Floats:
    top = log_terms.max(axis=0)
    return top if len(log_terms) == 1 else top + np.log(np.exp(log_terms - top).sum(axis=0))


def pick_components(log_terms: Array, rng: Generator) -> Indices:
    """For each point, one of the components, by the chance that it drew the point."""
    reach = np.exp(log_terms - log_terms.max(axis=0)).cumsum(axis=0)
    return (reach[:-1] < rng.random(reach.shape[1]) * reach[-1]).sum(axis=0)

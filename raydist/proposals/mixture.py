"""Mixtures in standard normal space: of Gaussian or Student components, and of whole densities.

A draw is weighed against the whole mixture, not against the part that made it. So its weight is at most that under any
one part, over the part's share, and the prior as a part bounds all weights (Hesterberg, 1995).

Every density here leaves out the factor (2 pi)^(-d/2), so that of the prior is exp(-|x|^2 / 2).
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Density, Floats, Indices, squared_norms
from raydist.core.proposal import log_sum_exp

TINY = float(np.finfo(float).tiny)

_EVENLY = 0.15  # of the draws


def evened(shares: Floats) -> Floats:
    """Small components get more than their share, since too few draws cost far more than too many."""
    return (1 - _EVENLY) * shares + _EVENLY / len(shares)


def log_total(log_terms: Array) -> Floats:
    """Of each column. Most shapes have one component, and a chain asks twice in each move."""
    return log_terms[0] if len(log_terms) == 1 else log_sum_exp(log_terms)


def draw_seconds(variates: float, terms: float, products: float = 0.0) -> float:
    """A rough time for one draw: of its random numbers, its array arithmetic and its products of matrices."""
    return 1e-8 * variates + 3e-9 * terms + 1e-10 * products


class Mixture:
    """Component k is means[k] + factors[k] z, for a standard vector z. It takes arrays or nested lists."""

    def __init__(self, shares: Any, means: Any, factors: Any) -> None:
        self.shares = np.array(shares) / np.sum(shares)
        self.means = np.array(means)
        self.factors = np.array(factors)
        self.dimension = self.means.shape[1]
        self.log_volumes = np.linalg.slogdet(self.factors)[1]
        self._log_heights = (np.log(self.shares) - self.log_volumes)[:, None]
        self._inverses = np.linalg.inv(self.factors)
        self._shifts = self._inverses @ self.means[:, :, None]

    @classmethod
    def prior(cls, dimension: int, width: float = 1.0) -> "Mixture":
        return cls([1.0], np.zeros((1, dimension)), [width * np.eye(dimension)])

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
        return Mixture([1.0], self.means[[k]], self.factors[[k]])

    def pooled(self) -> "Mixture":
        """One component with the mean and covariance of the whole."""
        mean = self.shares @ self.means
        roots = np.dstack([self.factors, self.means - mean]) * np.sqrt(self.shares)[:, None, None]
        return Mixture([1.0], [mean], [np.linalg.qr(np.hstack(list(roots)).T)[1].T])

    def parameters(self) -> list[Any]:
        return [self.shares.tolist(), self.means.tolist(), self.factors.tolist()]

    def standardised(self, points: Array) -> Array:
        """z, by component, coordinate and point."""
        standard = np.dot(self._inverses.reshape(-1, self.dimension), points.T).reshape(*self.means.shape, len(points))
        standard -= self._shifts
        return standard

    def placed(self, counts: Indices, standard: Array) -> Array:
        """The points for rows of z, of which the first counts[0] belong to the first component, and so on."""
        points = self.means.repeat(counts, axis=0)
        for end, count, factor in zip(counts.cumsum().tolist(), counts.tolist(), self.factors, strict=True):
            points[end - count : end] += np.dot(standard[end - count : end], factor.T)
        return points

    def log_terms(self, points: Array, degrees: float | None = None) -> Array:
        """log(share * density), by component and point: for a normal z, or a Student one with so many `degrees`."""
        return self.log_terms_at(self.standardised(points), degrees)

    def log_terms_at(self, standardised: Array, degrees: float | None) -> Array:
        terms = np.einsum("kin,kin->kn", standardised, standardised)
        if degrees is None:
            terms *= -0.5
            terms += self._log_heights
            return terms
        power = (degrees + self.dimension) / 2
        constant = math.lgamma(power) - math.lgamma(degrees / 2) - self.dimension / 2 * math.log(degrees / 2)
        return constant + self._log_heights - power * np.log1p(terms / degrees)


class Student(Density):
    """A mixture with heavy tails."""

    def __init__(self, mixture: Mixture, degrees: float) -> None:
        self.mixture = mixture
        self.degrees = degrees

    def draw(self, n: int, rng: Generator) -> Array:
        scales = np.sqrt(self.degrees / rng.chisquare(self.degrees, (n, 1)))
        standard = scales * rng.standard_normal((n, self.mixture.dimension))
        return self.mixture.placed(rng.multinomial(n, self.mixture.shares), standard)

    def log_weights(self, states: Array) -> Floats:
        return -squared_norms(states) / 2 - log_total(self.mixture.log_terms(states, self.degrees))


class Blend(Density):
    """Whole densities, which make the draws in proportion to `shares`."""

    def __init__(self, parts: Sequence[Density], shares: Any) -> None:
        self.parts = parts
        self.shares = np.array(shares) / np.sum(shares)

    def draw(self, n: int, rng: Generator) -> Array:
        counts = rng.multinomial(n, self.shares)
        return np.concatenate([part.draw(count, rng) for part, count in zip(self.parts, counts, strict=True)])

    def log_weights(self, states: Array) -> Floats:
        return -np.logaddexp.reduce(np.log(self.shares)[:, None] - [part.log_weights(states) for part in self.parts])

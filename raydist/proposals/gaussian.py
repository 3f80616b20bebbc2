"""A defensive mixture of Gaussians in standard normal space."""

import math
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Proposal, squared_norms
from raydist.core.noise import normal_noise
from raydist.core.proposal import log_sum_exp
from raydist.proposals.gaussian_fit import Components, fit_components, informative_basis

# The fitted components are too narrow to be safe alone: across a flat boundary their weights have no
# variance. So each has a twin at least as wide as the prior. A shell at the sample's distance from the
# origin looks for regions that the sample missed, and the prior itself bounds every weight.
_FITTED = 0.62
_WIDENED = 0.33
_SHELL = 0.04
_PRIOR = 0.01
_SHELL_WIDTH = 0.8


class GaussianMixture(Proposal):
    """Each component has a full covariance in the span of `basis` and one variance in all other directions."""

    def __init__(self, basis: Any, shares: Any, means: Any, covariances: Any, rests: Any, radius: Any) -> None:
        self.basis = np.array(basis)
        self.radius = float(np.ravel(radius)[0])
        self.dimension, rank = self.basis.shape
        self.components = Components(
            np.array(shares), np.array(means), np.array(covariances), np.array(rests), self.dimension - rank
        )
        self._factors = np.linalg.cholesky(self.components.covariances)
        self.draw_seconds = 4e-8 + 1e-8 * self.dimension + 3e-9 * len(shares) * (rank + 2)

    @staticmethod
    def sample_wanted(dimension: int) -> int:
        return min(max(2000, 40 * dimension), 2**23 // dimension)

    @classmethod
    def fit(cls, states: Array, effective_size: float, dimension: int, rng: Generator) -> Self:
        basis = informative_basis(states, effective_size)
        inside = basis.T @ states.T
        lengths = squared_norms(states)
        outside = lengths - (inside**2).sum(axis=0)
        fitted = fit_components(inside, outside, dimension - len(inside), effective_size, rng)
        variances, axes = np.linalg.eigh(fitted.covariances)
        widened = (axes * np.maximum(variances, 1.0)[:, None]) @ axes.transpose(0, 2, 1)
        # Small components get more than their share: too few draws cost far more than too many.
        shares = 0.9 * fitted.shares + 0.1 / len(fitted.shares)
        return cls(
            basis,
            np.concatenate([_FITTED * shares, _WIDENED * shares]),
            np.concatenate([fitted.means, fitted.means]),
            np.concatenate([fitted.covariances, widened]),
            np.concatenate([fitted.rests, fitted.rests]),
            np.sqrt(lengths).mean(),
        )

    def parameters(self) -> dict[str, Array]:
        parts = self.components
        return {
            "basis": self.basis,
            "shares": parts.shares,
            "means": parts.means,
            "covariances": parts.covariances,
            "rests": parts.rests,
            "radius": np.array([self.radius]),
        }

    def draw(self, n: int, rng: Generator) -> Array:
        parts = self.components
        counts = rng.multinomial(n, [*parts.shares, _SHELL, _PRIOR])
        ends = counts.cumsum().tolist()
        states = normal_noise(rng, (n, self.dimension)).astype(float)
        fitted = states[: ends[-3]]
        shell = states[ends[-3] : ends[-2]]
        noise = np.dot(fitted, self.basis) if parts.outside_dimension else fitted
        inside = np.repeat(parts.means, counts[:-2], axis=0)
        for start, end, factor in zip([0, *ends], ends, self._factors, strict=False):
            inside[start:end] += np.dot(noise[start:end], factor.T)
        if parts.outside_dimension:
            scales = np.repeat(np.sqrt(parts.rests), counts[:-2])[:, None]
            fitted *= scales
            fitted += np.dot(inside - scales * noise, self.basis.T)
        else:
            fitted[:] = inside
        shell += 1e-30  # single-precision noise can be exactly zero
        shell *= (rng.normal(self.radius, _SHELL_WIDTH, len(shell)) / np.sqrt(squared_norms(shell)))[:, None]
        return states

    def log_weights(self, states: Array) -> Floats:
        # All densities here leave out the factor (2 pi)^(-d/2).
        lengths = squared_norms(states)
        inside = np.dot(self.basis.T, states.T)
        outside = lengths - (inside**2).sum(axis=0) if self.components.outside_dimension else lengths
        log_prior = -0.5 * lengths
        logs = np.empty((len(self.components.shares) + 3, len(states)))
        self.components.log_densities(inside, outside, out=logs[:-3])
        logs[-3:-1] = self._log_shell(np.sqrt(np.maximum(lengths, 1e-300)))
        logs[-1] = log_prior + math.log(_PRIOR)
        return log_prior - log_sum_exp(logs)

    def _log_shell(self, radii: Floats) -> tuple[Floats, Floats]:
        """The shell's density, in two terms because a normal radius can be negative."""
        half = self.dimension / 2
        log_sphere = (1 - half) * math.log(2) - math.lgamma(half)
        constant = math.log(_SHELL / (_SHELL_WIDTH * math.sqrt(2 * math.pi))) - log_sphere
        near = constant - (self.dimension - 1) * np.log(radii) - 0.5 * ((radii - self.radius) / _SHELL_WIDTH) ** 2
        return near, near - 2 * self.radius / _SHELL_WIDTH**2 * radii

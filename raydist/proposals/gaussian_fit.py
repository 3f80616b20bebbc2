"""Fitting Gaussian components to a sample: the directions that matter, then EM inside them."""

import math

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats
from raydist.core.proposal import responsibilities, seed_clusters

_ALL_DIRECTIONS_UP_TO = 12
_MOST_DIRECTIONS = 24
_EIGENVECTORS_UP_TO = 1500  # dimensions; past them only the mean's direction is used
_COMPONENT_COUNTS = (1, 2, 4, 8, 16, 32)
_EM_ROUNDS = 12
_EM_POINTS = 3000


class Components:
    """Gaussians with full covariances inside a subspace, and variances `rests` outside it."""

    def __init__(self, shares: Array, means: Array, covariances: Array, rests: Array, outside_dimension: int) -> None:
        self.shares = shares
        self.means = means
        self.covariances = covariances
        self.rests = rests
        self.outside_dimension = outside_dimension
        whiten = np.linalg.inv(np.linalg.cholesky(covariances)) * math.sqrt(0.5)
        self._whiten = whiten.reshape(-1, means.shape[1])
        self._shift = (whiten @ means[:, :, None]).reshape(-1, 1)
        log_volumes = np.linalg.slogdet(covariances)[1] + outside_dimension * np.log(rests)
        self._constants = (np.log(shares) - 0.5 * log_volumes)[:, None]

    def log_densities(self, inside: Array, outside: Floats, out: Array | None = None) -> Array:
        """log(share * density), a row for each component. `inside` has a column for each point."""
        whitened = self._whiten @ inside if len(inside) > 1 else self._whiten * inside
        whitened -= self._shift
        whitened *= whitened
        logs = np.subtract(self._constants, whitened.reshape(len(self.shares), *inside.shape).sum(axis=1), out=out)
        if self.outside_dimension:
            logs -= outside / (2 * self.rests[:, None])
        return logs


def informative_basis(states: Array, effective_size: float) -> Array:
    """Orthonormal columns: the mean's direction, and those whose variance stands out from sampling noise."""
    dimension = states.shape[1]
    if dimension <= _ALL_DIRECTIONS_UP_TO:
        return np.eye(dimension)
    mean = states.mean(axis=0)
    directions = [mean]
    if dimension <= min(_EIGENVECTORS_UP_TO, max(effective_size, 200)):
        unit = mean / np.linalg.norm(mean)
        across = states - np.outer(states @ unit, unit)
        variances, axes = (part[..., 1:] for part in np.linalg.eigh(across.T @ across / len(states)))
        # Noise alone spreads the eigenvalues this far (Marchenko and Pastur, 1967).
        noise = math.sqrt(dimension / effective_size)
        high = 1.2 * (1 + noise) ** 2
        low = max(1 - noise, 0) ** 2 / 1.3
        ratios = np.maximum(variances / variances.mean(), 1e-12)
        # A direction that is far wider than the prior holds separate modes, even if all the others do too.
        standing_out = np.max([ratios / high, low / ratios, variances / (1.5 * high)], axis=0)
        strongest = np.argsort(-standing_out)[: min(_MOST_DIRECTIONS, dimension - 2)]
        directions += [axes[:, i] for i in strongest if standing_out[i] > 1]
    return np.linalg.qr(np.array(directions).T)[0]


def fit_components(
    inside: Array, outside: Floats, outside_dimension: int, effective_size: float, rng: Generator
) -> Components:
    """The mixture with the best Bayesian information criterion, doubling the components while that helps."""
    few = rng.permutation(len(outside))[:_EM_POINTS]
    inside = inside[:, few]
    outside = outside[few]
    effective_size = min(effective_size, len(few))
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(inside, bias=True)))
    rank = len(inside)
    safe = (axes * np.clip(variances, 1e-14, 1.0)) @ axes.T
    moments = _Moments(inside, outside)
    fits: list[tuple[float, Components]] = []
    for count in _COMPONENT_COUNTS:
        shares = seed_clusters(inside.T, count, rng)
        previous = -math.inf
        for _ in range(_EM_ROUNDS):
            components = _maximise(shares, moments, outside_dimension, effective_size, safe)
            shares, likelihood = responsibilities(components.log_densities(inside, outside))
            if count == 1 or likelihood < previous + 0.003:
                break
            previous = likelihood
        # A covariance that is mostly the safe shape has few free parameters.
        freedom = (1 - _doubt(rank, components.shares * effective_size)) ** 2
        parameters = float((2 + rank + freedom * rank * (rank + 1) / 2).sum())
        # A component also costs time in every draw, so it has to gain a little beyond the criterion.
        penalty = parameters * math.log(effective_size + 1) / (2 * effective_size) + 0.02 * len(components.shares)
        fits.append((likelihood - penalty, components))
        if len(fits) > 2 and max(fits[-1][0], fits[-2][0]) < max(merit for merit, _ in fits):
            break
    return max(fits, key=lambda fit: fit[0])[1]


class _Moments:
    """All that an M step needs of the points, so that it takes one product of matrices."""

    def __init__(self, inside: Array, outside: Floats) -> None:
        self.rank, self.count = inside.shape
        self._centre = inside.mean(axis=1)
        self._pairs = np.triu_indices(self.rank)
        offsets = inside - self._centre[:, None]
        self._terms = np.vstack([outside, offsets, offsets[self._pairs[0]] * offsets[self._pairs[1]]]).T

    def under(self, weights: Array) -> tuple[Floats, Array, Array]:
        """For each row of weights, which add up to 1: the mean of `outside`, and the mean and covariance inside."""
        found = weights @ self._terms
        rows, columns = self._pairs
        offsets = found[:, 1 : 1 + self.rank]
        covariances = np.empty((len(found), self.rank, self.rank))
        products = found[:, 1 + self.rank :] - offsets[:, rows] * offsets[:, columns]
        covariances[:, rows, columns] = covariances[:, columns, rows] = products
        return found[:, 0], self._centre + offsets, covariances


def _maximise(shares: Array, moments: _Moments, outside_dimension: int, size: float, safe: Array) -> Components:
    """The M step. Components that few independent points support are drawn towards a safe, wide shape."""
    shares = shares[shares.sum(axis=1) > 0.5].astype(float)
    totals = shares.sum(axis=1)
    rank = moments.rank
    outside, means, covariances = moments.under(shares / totals[:, None])
    support = totals / moments.count * size
    doubt = _doubt(rank, support)[:, None, None]
    rests = np.ones(len(shares))
    if outside_dimension:
        prior_weight = 4 / outside_dimension
        rests = (support * outside / outside_dimension + prior_weight) / (support + prior_weight)
    return Components(totals / totals.sum(), means, (1 - doubt) * covariances + doubt * safe, rests, outside_dimension)


def _doubt(rank: int, support: Array) -> Array:
    """How far to draw a covariance towards the safe shape, given the independent points behind it."""
    entries = rank * (rank + 1) / 2
    return entries / (entries + 2 * support)

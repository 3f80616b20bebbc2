"""A mixture of products, for discrete inputs: the prior, with a factor on each cell of each coordinate.

Given a rare event, a discrete input is mostly at one value and now and then far from it. A Gaussian that fits
the first all but misses the second, and its weights are then heavy-tailed.
"""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats
from raydist.core.proposal import log_sum_exp, responsibilities, seed_clusters

_CONTINUOUS_EDGES = np.arange(-4.0, 5.0)
_FAR = 1e300  # stands for an infinite edge, which JSON cannot hold
_MOST_CELLS = 8192
_COMPONENT_COUNTS = (1, 4, 16)
_EM_ROUNDS = 8
_EM_POINTS = 3000
_STRAYS = 0.7  # coordinates that a draw takes from the prior, on average


def cell_edges(jumps: Sequence[Floats | None]) -> Array | None:
    """A row for each coordinate, padded with infinity; None where too few have jumps for cells to pay."""
    if 2 * sum(edges is not None for edges in jumps) < max(len(jumps), 1):
        return None
    rows = [_CONTINUOUS_EDGES if edges is None else edges for edges in jumps]
    most = max(map(len, rows))
    if not most or len(rows) * (most + 1) > _MOST_CELLS:
        return None
    return np.array([np.append(row, [np.inf] * (most - len(row))) for row in rows])


class CellMixture:
    """Component c puts coordinate j in its cell k with probability `chances[c, j, k]`."""

    def __init__(self, edges: Any, shares: Any, chances: Any) -> None:
        self.edges = np.where(np.array(edges) < _FAR, edges, np.inf)
        self.shares = np.array(shares)
        self.chances = np.array(chances)
        self._signs, self._starts, self._masses = _cell_geometry(self.edges)
        log_factors = np.log(np.maximum(self.chances, 1e-300) / self._masses)
        self._rises = np.ascontiguousarray(np.diff(log_factors).transpose(2, 0, 1))
        self._constants = (np.log(self.shares) + log_factors[:, :, 0].sum(axis=1))[:, None]
        self._reach = np.where(self.edges < np.inf, self.chances.cumsum(axis=2)[:, :, :-1], 1).transpose(2, 0, 1).copy()
        self.draw_seconds = 2e-8 * len(self.edges) + self.edges.size * (2e-9 + 5e-11 * len(self.shares))

    @classmethod
    def fit(cls, states: Array, effective_size: float, edges: Array, rng: Generator) -> Self:
        """Mixtures of several sizes, side by side, since which of them is the best is hard to tell."""
        states = states[rng.permutation(len(states))[:_EM_POINTS]]
        effective_size = min(effective_size, len(states))
        cells = (states[:, :, None] > edges).sum(axis=2)
        marks = (cells[:, :, None] == np.arange(edges.shape[1] + 1)).reshape(len(states), -1).astype(np.float32)
        counts = [count for count in _COMPONENT_COUNTS if count == 1 or 8 * count <= effective_size]
        fits = [_fit_mixture(marks, edges, count, effective_size, rng) for count in counts]
        shares, chances = (np.concatenate(part) for part in zip(*fits, strict=True))
        return cls(edges, shares / shares.sum(), chances)

    def parameters(self) -> dict[str, Array]:
        return {"edges": np.minimum(self.edges, _FAR), "cell_shares": self.shares, "chances": self.chances}

    def draw(self, n: int, rng: Generator) -> Array:
        from scipy.special import ndtri

        owners = np.repeat(np.arange(len(self.shares)), rng.multinomial(n, self.shares))
        uniforms = rng.random((n, len(self.edges)))
        cells = np.tile(np.arange(0, self._masses.size, self._masses.shape[1]), (n, 1))
        for reach in self._reach:
            cells += uniforms >= reach[owners]
        within = self._starts.take(cells) + self._masses.take(cells) * (1 - rng.random(cells.shape))
        return self._signs.take(cells) * ndtri(np.minimum(within, 1 - 1e-16))

    def log_ratios(self, states: Array) -> Floats:
        """The log of this density over the prior's."""
        logs = np.repeat(self._constants, len(states), axis=1)
        for edges, rises in zip(self.edges.T, self._rises, strict=True):
            logs += rises @ (states > edges).astype(float).T
        return log_sum_exp(logs)


def _cell_geometry(edges: Array) -> tuple[Array, Array, Array]:
    """Each cell's side, the prior's mass beyond it and its own. Upper cells are mirrored, which keeps their digits."""
    from scipy.special import ndtr

    ends = np.pad(edges, ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
    low = ends[:, :-1]
    high = ends[:, 1:]
    is_upper = low >= 0
    starts = ndtr(np.where(is_upper, -high, low))
    return np.where(is_upper, -1.0, 1.0), starts, np.maximum(ndtr(np.where(is_upper, -low, high)) - starts, 1e-300)


def _fit_mixture(marks: Array, edges: Array, count: int, size: float, rng: Generator) -> tuple[Array, Array]:
    """EM on `marks`, which has a row for each state, with a one in each cell that it is in."""
    prior = _cell_geometry(edges)[2]
    stray = min(_STRAYS / len(edges), 0.1)
    owners = seed_clusters(marks, count, rng)
    for _ in range(_EM_ROUNDS if count > 1 else 1):
        owners = owners[owners.sum(axis=1) > 0.5]
        totals = owners.sum(axis=1).astype(float)
        shares = totals / totals.sum()
        seen = owners @ marks / totals[:, None]
        owners, _ = responsibilities(np.log(seen + 1e-3).astype(np.float32) @ marks.T + np.log(shares)[:, None])
    chances = _steadied(seen.reshape(-1, *prior.shape), shares * size, edges, prior)
    chances = (1 - stray) * chances + stray * prior
    return 0.8 * shares + 0.2 / len(shares), chances / chances.sum(axis=2, keepdims=True)


def _steadied(seen: Array, support: Array, edges: Array, prior: Array) -> Array:
    """Noise adds up over coordinates, so each is drawn towards those like it, as far as a chi-square test allows."""
    kinds = np.unique(edges, axis=0, return_inverse=True)[1].ravel()
    totals = np.zeros_like(seen)
    np.add.at(totals.swapaxes(0, 1), kinds, seen.swapaxes(0, 1))
    others = np.maximum(totals[:, kinds] - seen, 0) + 0.01 * prior
    others /= others.sum(axis=2, keepdims=True)
    support = support[:, None, None]
    distance = (support * (seen - others) ** 2 / np.maximum(others, 1e-100)).sum(axis=2, keepdims=True)
    freedom = np.maximum((support * others > 1).sum(axis=2, keepdims=True) - 1, 1)
    trust = np.maximum(1 - (freedom + 2 * np.sqrt(2 * freedom)) / np.maximum(distance, 1e-100), 0)
    return trust * seen + (1 - trust) * others

"""The prior, shifted to the centre of each mode. It has so few parameters that a small sample will do for it.

That is the usual density for several design points (Au and Beck, 1999). The centres are those that are known, and the
means of clusters that bisecting k-means finds in the sample.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Density, Floats, Indices, Mask, Shift
from raydist.core.noise import normal_noise
from raydist.core.proposal import log_sum_exp
from raydist.proposals.mixture import draw_seconds

_MOST_CLUSTERS = 48
_FEWEST_STATES = 12  # of a cluster that is split further
_WIDE = 1.5  # times the variance that noise alone gives a cluster's widest direction
_STEPS = 6  # of the power method, and of k-means
_KNOWN_SHARE = 0.4  # of the draws, for the centres that were known beforehand


def clusters(states: Array, dependence: float, rng: Generator) -> list[Indices]:
    """Rows of the states, split until no cluster is much wider than the prior in any direction.

    `dependence` is the number of states that are worth one independent state.
    """
    points = states.astype(np.float32)
    done = list[Indices]()
    waiting = deque([np.arange(len(states))])
    while waiting:
        rows = waiting.popleft()
        is_open = len(rows) >= _FEWEST_STATES and len(done) + len(waiting) + 2 <= _MOST_CLUSTERS
        side = _split(points[rows], dependence, rng) if is_open else None
        if side is None:
            done.append(rows)
        else:
            waiting += rows[side], rows[~side]
    return done


@np.errstate(invalid="ignore")  # single-precision BLAS raises this flag now and then, on finite numbers
def _split(points: Array, dependence: float, rng: Generator) -> Mask | None:
    """By two means along the widest direction, if that is wider than the bound of Marchenko and Pastur (1967)."""
    points = points - points.mean(axis=0)
    along = rng.standard_normal(len(points), np.float32)
    for _ in range(_STEPS):
        direction = along @ points
        along = points @ (direction / (np.linalg.norm(direction) + np.finfo(np.float32).tiny))
    if along.var() < _WIDE * (1 + math.sqrt(dependence * points.shape[1] / len(points))) ** 2:
        return None
    side = along > 0
    for _ in range(_STEPS):
        first = points[side].mean(axis=0)
        second = points[~side].mean(axis=0)
        side = points @ (first - second) > (first @ first - second @ second) / 2
    return side if 0 < side.sum() < len(side) else None


class ShiftMixture(Density):
    """Component k has the mean `centres[k]` and a standard deviation for each coordinate, which is mostly 1."""

    def __init__(self, centres: Any, scales: Any, shares: Any) -> None:
        self.centres = np.array(centres)
        self.scales = np.array(scales)
        self.shares = np.array(shares)
        self._slopes = self.centres / self.scales**2
        self._narrow = (self.scales != 1).any(axis=0)
        self._curvatures = (0.5 - 0.5 / self.scales**2)[:, self._narrow]
        offsets = (self.centres * self._slopes / 2 + np.log(self.scales)).sum(axis=1)
        self._constants = (np.log(self.shares) - offsets)[:, None]
        self.draw_seconds = draw_seconds(0, 2 * len(self.shares), self.centres.size)

    def draw(self, n: int, rng: Generator) -> Array:
        owners = np.arange(len(self.shares)).repeat(rng.multinomial(n, self.shares))
        states = normal_noise(rng, (n, self.centres.shape[1])).astype(float)
        states[:, self._narrow] *= self.scales[:, self._narrow][owners]
        states += self.centres[owners]
        return states

    def log_weights(self, states: Array) -> Floats:
        linear = self._slopes @ states.T + self._constants
        return -log_sum_exp(linear + self._curvatures @ states[:, self._narrow].T ** 2)


def fit_shifts(states: Array, effective_size: float, known: Sequence[Shift], rng: Generator) -> dict[str, Array]:
    """The arguments of a `ShiftMixture`, by their names in a plan."""
    found = clusters(states, len(states) / effective_size, rng)
    shares = [(1 - _KNOWN_SHARE) * len(rows) / len(states) for rows in found] + [_KNOWN_SHARE / len(known)] * len(known)
    shifts = [*((states[rows].mean(axis=0), np.ones(states.shape[1])) for rows in found), *known]
    centres, scales = (np.array([each[: states.shape[1]] for each in column]) for column in zip(*shifts, strict=True))
    return {"centres": centres, "scales": scales, "centre_shares": np.array(shares)}

"""Newton's method on the posterior, from many starts.

A population loses a mode that is much narrower than another. A search from one start needs only to begin on its slopes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Effort, Floats, Particles, squared_norms
from raydist.models.integral.mixture import Mixture
from raydist.pilot.pilot import Pilot

_ROUNDS = 30
_STENCIL = 0.02  # in the units of the latest curvature
_STEPS = np.array([3, 1, 0.4, 0.1, 0.01, 1e-3])  # of Newton's own
_SETTLED = 0.01  # a gain in the log-density
_FLATTEST = 0.01  # of a curvature, relative to the last
_CALLS_A_ROUND = 300, 5000
_DRAWS = 2000, 40_000  # for a costly score, and for a cheap one
_SEARCHES = 4
_MOST_STARTS = 200
_MOST_PEAKS = 80
_MOST_DIMENSIONS = 150
_SPREADS = 1.0, 1.0, 0.5, 2.5  # of the draws


def why_no_peaks(pilot: Pilot, starts: int) -> str:
    """Why not even so many starts can be followed to their peaks; empty if they can."""
    risk = "so a narrow mode beside a wide one may be missing."
    if pilot.model.dimension > _MOST_DIMENSIONS:
        return f"The search for peaks takes at most {_MOST_DIMENSIONS} inputs, {risk}"
    if _calls_a_step(pilot.model.dimension) * starts * _ROUNDS > pilot.calls_left:
        return f"`max_calls` left no room to search for peaks, {risk}"
    return ""


def _calls_a_step(dimension: int) -> int:
    return len(_STEPS) + (dimension + 1) * (dimension + 2) // 2


def find_peaks(pilot: Pilot, best: Array) -> Particles:
    """Each state is a peak and then its factor, and the score is the log-density. `pilot` is on a `Nested`.

    After the first starts come the draws whose density is furthest above what the known peaks would give them.
    """
    d = pilot.model.dimension
    each = _calls_a_step(d)
    found = Particles(np.empty((0, d + d * d)), np.empty(0), np.empty(0, np.intp))
    count = min(int(min(pilot.scaled(*_CALLS_A_ROUND), pilot.calls_left / (2 * _ROUNDS)) / each), _MOST_STARTS)
    n = pilot.affordable(pilot.scaled(*_DRAWS))
    draws = Particles.join(pilot.map(_scatter, [(pilot.piece_size(n),)] * (n // pilot.piece_size(n))))
    starts = np.vstack([best, draws.states[:count]])
    for _ in range(_SEARCHES):
        pieces = np.array_split(starts, -(-len(starts) // pilot.piece_size(len(starts), 4 * each)))
        known = len(found)
        found = _distinct(Particles.join([found, *pilot.map(_ascend, [(x,) for x in pieces])]), d)
        if len(found) in (known, _MOST_PEAKS) or not count * len(draws) or pilot.calls_left < count * each * _ROUNDS:
            break
        expected = np.full(len(draws), -np.inf)
        for k, height in enumerate(found.scores):
            standardised = laplace(found.take(np.array([k])), d).standardised(draws.states)[0]
            expected = np.maximum(expected, height - squared_norms(standardised) / 2)
        starts = draws.states[np.argsort(expected - draws.scores)[: -(-count // 2)]]
    return found


def laplace(peaks: Particles, dimension: int) -> Mixture:
    means, factors = np.hsplit(peaks.states, [dimension])
    return Mixture(np.ones(len(peaks)), means, factors.reshape(-1, dimension, dimension))


def _distinct(peaks: Particles, dimension: int) -> Particles:
    """The highest, each with no higher one within its own width."""
    peaks = peaks.take(np.argsort(-peaks.scores, kind="stable"))
    kept = list[int]()
    is_open = np.ones(len(peaks), bool)
    while is_open.any() and len(kept) < _MOST_PEAKS:
        kept.append(int(is_open.argmax()))
        peak = laplace(peaks.take(np.array(kept[-1:])), dimension)
        is_open &= squared_norms(peak.standardised(peaks.states[:, :dimension])[0]) > 1
    return peaks.take(np.array(kept, np.intp))


def _scatter(model: Any, rng: Generator, effort: Effort, n: int) -> Particles:
    points = model.draw(n, rng) * rng.choice(_SPREADS, (n, 1))
    found = Particles(points, _log_density(model, effort, points), np.arange(n))
    return found.take(np.isfinite(found.scores).nonzero()[0])


def _ascend(model: Any, rng: Generator, effort: Effort, starts: Array) -> Particles:
    n, d = starts.shape
    log_density = partial(_log_density, model, effort)
    points = starts.copy()
    factors = np.tile(np.eye(d), (n, 1, 1))
    values = log_density(starts)
    rows = np.isfinite(values).nonzero()[0]
    for _ in range(_ROUNDS):
        if not len(rows):
            break
        steps, factors[rows] = _newton(log_density, points[rows], values[rows], factors[rows])
        tried = points[rows, None] + _STEPS[:, None] * steps[:, None]
        reached = log_density(tried)
        better = reached.argmax(axis=1)
        gains = reached.max(axis=1) - values[rows]
        points[rows[gains > 0]] = tried[np.arange(len(rows)), better][gains > 0]
        values[rows] += np.maximum(gains, 0)
        rows = rows[gains > _SETTLED]
    found = Particles(np.hstack([points, factors.reshape(n, -1)]), values, np.arange(n))
    return found.take((np.isfinite(values) & (np.linalg.cond(factors) < 1e12)).nonzero()[0])


def _newton(
    log_density: Callable[[Array], Array], points: Array, values: Floats, factors: Array
) -> tuple[Array, Array]:
    """The steps, and factors in whose units the curvature is 1. Next to a constraint, nothing changes."""
    n, d = points.shape
    first, second = np.triu_indices(d, 1)
    stencil = _STENCIL * np.vstack([np.eye(d), -np.eye(d), np.eye(d)[first] + np.eye(d)[second]])
    rises = log_density(points[:, None] + stencil @ factors.transpose(0, 2, 1)) - values[:, None]
    is_smooth = np.abs(rises).max(axis=1, keepdims=True) < 1e100
    up, down, across = np.split(np.where(is_smooth, rises, 0.0), [d, 2 * d], axis=1)
    hessians = np.zeros((n, d, d))
    hessians[:, range(d), range(d)] = up + down
    hessians[:, second, first] = across - up[:, first] - up[:, second]
    curvatures, axes = np.linalg.eigh(hessians / _STENCIL**2)
    scaled = axes / np.sqrt(np.where(is_smooth, np.maximum(np.abs(curvatures), _FLATTEST), 1.0))[:, None]
    factors = factors @ scaled
    return np.einsum("nij,nkj,nk->ni", factors, scaled, (up - down) / (2 * _STENCIL)), factors


def _log_density(model: Any, effort: Effort, points: Array) -> Array:
    flat = points.reshape(-1, points.shape[-1])
    effort.score_calls += len(flat)
    return (model.score_if_defined(flat) - squared_norms(flat) / 2).reshape(points.shape[:-1])

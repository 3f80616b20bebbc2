"""Newton's method on the posterior, from many starts.

A population loses a mode that is much narrower than another. A search from one start needs only to begin on its slopes.
Each peak then gives a normal approximation of its mode, by Laplace's method (Tierney and Kadane, 1986).
"""

from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Effort, Floats, Particles, squared_norms
from raydist.pilot.pilot import Pilot
from raydist.proposals.fitting import ROUNDING
from raydist.proposals.mixture import Mixture

MOST_COMPONENTS = 100  # of a proposal, and so the most peaks

_ROUNDS = 30
_STENCIL = 0.02  # in the units of the latest curvature
_STEPS = 3.0 ** (1 - np.arange(8))  # times Newton's own
_SETTLED = 0.01  # a gain in the log-density
_FLATTEST = 0.01  # of a curvature, relative to the last
_STEEPEST = 1e100  # a rise over the stencil that stands for a constraint
_DRAWS = 2000, 40_000  # for a costly score, and for a cheap one
_DRAWS_A_CALL = 8  # of a round
_SEARCHES = 4
_MOST_DIMENSIONS = 150
_SPREADS = 1.0, 1.0, 0.5, 2.5  # of the draws


class Peak(NamedTuple):
    log_density: float
    shape: Mixture  # with one component

    @property
    def log_mass(self) -> float:
        return self.log_density + float(self.shape.log_volumes[0])

    def distances(self, points: Array) -> Floats:
        """Squared, in its own widths."""
        return squared_norms(self.shape.standardised(points)[0].T)


def why_no_peaks(pilot: Pilot, starts: int) -> str:
    """Why not even so many starts can be followed to their peaks; empty if they can."""
    risk = "so a narrow mode beside a wide one may be missing."
    if pilot.model.dimension > _MOST_DIMENSIONS:
        return f"The search for peaks takes at most {_MOST_DIMENSIONS} inputs, {risk}"
    if _calls_a_step(pilot.model.dimension) * starts * _ROUNDS > pilot.calls_left:
        return f"`max_calls` left no room to search for peaks, {risk}"
    return ""


def find_peaks(pilot: Pilot, best: Array) -> list[Peak]:
    """From the states `best` and from draws. `pilot` is on a `Nested`.

    After the first starts come the draws whose density is furthest above what the known peaks would give them.
    """
    each = _calls_a_step(pilot.model.dimension)
    n = pilot.scaled(*_DRAWS)
    count = int(min(min(n / _DRAWS_A_CALL, pilot.calls_left / (2 * _ROUNDS)) / each, 2 * MOST_COMPONENTS))
    n = pilot.affordable(n)
    draws = Particles.join(pilot.map(_scatter, [(pilot.piece_size(n),)] * (n // pilot.piece_size(n))))
    starts = np.vstack([best, draws.states[:count]])
    found = list[Peak]()
    for _ in range(_SEARCHES):
        size = pilot.piece_size(len(starts), 3 * each)
        known = len(found)
        pieces = [(starts[first : first + size],) for first in range(0, len(starts), size)]
        found = _distinct([*found, *chain(*pilot.map(_ascend, pieces))])
        if len(found) in (known, MOST_COMPONENTS) or pilot.calls_left < count * each * _ROUNDS:
            break
        expected = np.max([peak.log_density - peak.distances(draws.states) / 2 for peak in found], axis=0)
        starts = draws.states[np.argsort(expected - draws.scores)[: -(-count // 2)]]
        if not len(starts):
            break
    return found


def _calls_a_step(dimension: int) -> int:
    return len(_STEPS) + (dimension + 1) * (dimension + 2) // 2


def _distinct(peaks: list[Peak]) -> list[Peak]:
    """The highest, each with no higher one within its own width."""
    kept = list[Peak]()
    for peak in sorted(peaks, key=lambda peak: -peak.log_density):
        if all(higher.distances(peak.shape.means) > 1 for higher in kept):
            kept.append(peak)
    return kept[:MOST_COMPONENTS]


def _scatter(model: Any, rng: Generator, effort: Effort, n: int) -> Particles:
    points = model.draw(n, rng) * rng.choice(_SPREADS, (n, 1))
    found = Particles(points, _log_density(model, effort, points), np.arange(n))
    return found.take(np.isfinite(found.scores).nonzero()[0])


def _ascend(model: Any, rng: Generator, effort: Effort, starts: Array) -> list[Peak]:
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
        gains = reached.max(axis=1) - values[rows]
        points[rows[gains > 0]] = tried[gains > 0, reached.argmax(axis=1)[gains > 0]]
        values[rows] += np.maximum(gains, 0)
        rows = rows[gains > _SETTLED]
    sound = (np.isfinite(values) & (np.linalg.cond(factors) < 1 / ROUNDING)).nonzero()[0]
    return [Peak(float(values[row]), Mixture([1.0], points[[row]], factors[[row]])) for row in sound]


def _newton(
    log_density: Callable[[Array], Array], points: Array, values: Floats, factors: Array
) -> tuple[Array, Array]:
    """The steps, and factors in whose units the curvature is 1. Next to a constraint, nothing changes."""
    n, d = points.shape
    first, second = np.triu_indices(d, 1)
    units = _STENCIL * np.eye(d)
    stencil = np.vstack([units, -units, units[first] + units[second]])
    rises = log_density(points[:, None] + stencil @ factors.swapaxes(1, 2)) - values[:, None]
    is_smooth = np.abs(rises).max(axis=1, keepdims=True) < _STEEPEST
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

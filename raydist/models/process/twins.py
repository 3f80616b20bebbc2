"""Steps that are tried a second time, with wider noise.

A path that leaps over several levels gets the factors of them all. So where large steps make the event, a few leaps
carry much of the estimate, and a run that has met none is too low, with too small an error. Hence a path may have a
twin for one step, which counts only if it reaches the next level. Arrivals of both kinds are weighted by the balance
heuristic (Veach and Guibas, 1995), which makes leaps many and light.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Effort, Floats, Indices, Mask, Particles
from raydist.models.process.steering import FEWEST_ROWS, count_normals, steered_step, wide_normals, wide_ratios

_CHANCE = 0.25  # that a step has a twin
_KEPT = 0.25
_FEWEST_KEPT = 250  # twins for each e-folding of their weight: as a share of the paths, and at least
_ROOM = 64  # times that, which may gather before they are thinned


def steepest_noise(process: Any, rng: Generator, effort: Effort, states: Array) -> list[float]:
    """The direction in a step's normals that moves the importance most. It is empty if they cannot be steered."""
    own, steps = process.unpacked(states)
    look = process.look(own, steps)
    effort.score_calls = len(own)
    if not len(own := own[~(look.is_spent | process.event.holds(look.importance))]):
        return []
    own = own[rng.integers(len(own), size=FEWEST_ROWS)]

    def step(normals: Array, rng: Generator) -> tuple[Array, int]:
        return steered_step(process, own.copy(), normals, rng)  # it may work in place

    if not (count := count_normals(step, may_overflow=True)):
        return []
    normals = rng.standard_normal((FEWEST_ROWS, count))
    steps = np.zeros(FEWEST_ROWS)
    up, down = (process.look(step(z, np.random.default_rng(0))[0], steps).importance for z in (normals, -normals))
    effort.score_calls += 2 * FEWEST_ROWS
    slopes = np.linalg.lstsq(normals, up.clip(-1e100, 1e100) - down.clip(-1e100, 1e100))[0]
    length = np.linalg.norm(slopes)
    return (slopes / length if length else np.eye(count)[0]).tolist()


class Twins:
    """Of the paths that run to one level. It keeps the weights of those up to date."""

    def __init__(self, process: Any, paths: Particles, rng: Generator) -> None:
        self._process = process
        self._paths = paths
        self._rng = rng
        count = len(process.twin_direction)
        self._axes = np.vstack([np.eye(count), np.tile(process.twin_direction, (count, 1))])
        self._kept = max(_KEPT * len(paths), _FEWEST_KEPT)
        paths.weights = paths.weight_array().astype(float)
        self._found = [paths.empty()]
        self._room = _ROOM * self._kept

    def stepped(self, states: Array, paths: Indices) -> tuple[Array, Indices]:
        """The next states of these paths and then of their twins, and the path that each belongs to."""
        n = len(states)
        rng = self._rng
        twins = (rng.random(n) < _CHANCE).nonzero()[0]
        plain = rng.standard_normal((n, self._axes.shape[1]))
        self._normals = np.concatenate([plain, wide_normals(len(twins), self._axes, rng)])
        self._n = n
        self._owners = np.concatenate([paths, paths[twins]])
        return steered_step(self._process, np.concatenate([states, states[twins]]), self._normals, rng)[0], self._owners

    def weigh(self, has_arrived: Mask, states: Array, steps: Array, scores: Floats, gains: Array | None) -> None:
        """The arrivals of that step. `gains` are what each path has won by roulette so far."""
        if not len(rows := has_arrived.nonzero()[0]):
            return
        paths = self._paths
        owners = self._owners[rows]
        is_twin = rows >= self._n
        assert paths.weights is not None
        weights = paths.weights[owners] / (1 + _CHANCE * wide_ratios(self._normals[rows], self._axes))
        paths.weights[owners[~is_twin]] = weights[~is_twin]
        rows = rows[is_twin]
        owners = owners[is_twin]
        packed = self._process.packed(states[rows], steps[owners])
        weights = weights[is_twin]
        weights = weights if gains is None else weights * gains[owners]
        self._found.append(Particles(packed, scores[rows], paths.roots[owners], weights))
        self._room -= len(rows)
        if self._room < 0:
            self._found = [kept := self.arrivals()]
            self._room = len(kept) + _ROOM * self._kept

    def arrivals(self) -> Particles:
        """After Russian roulette. A light twin is worth keeping if little weight has got as far as it has."""
        found = Particles.join(self._found)
        event = self._process.event
        depths = np.where(event.holds(found.scores), -np.inf, -event.sign * found.scores)
        order = np.argsort(depths, kind="stable")
        weights = found.weight_array()
        as_far = weights[order].cumsum()[depths[order].searchsorted(depths, "right") - 1]
        chances = np.minimum(self._kept * weights / (as_far + 1e-300), 1.0)
        rows = (self._rng.random(len(found)) < chances).nonzero()[0]
        return replace(found.take(rows), weights=weights[rows] / chances[rows])

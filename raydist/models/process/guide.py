"""A learned importance function: the log of the chance of the event, as a function of the state and the time left.

That chance is the importance under which splitting has the least variance. It also tells when a path has fallen so far
back that it should play Russian roulette.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from raydist.core import Array, Floats, Indices, Mask

FAR = 1e50  # stands for infinity where numbers are multiplied and summed

_MOST_COORDINATES = 256
_LAST_MOMENT = 0.02  # of the horizon
# A path that has fallen this far, in logs, goes on once in _ODDS times; and so on for each further _FALL.
_FIRST_FALL = 2.5
_FALL = 2.0
_ODDS = 4
_HEAVIEST = 256


class Guide:
    """It is linear in what is observed and in ramps of that. The constructor takes what `parameters` returns."""

    def __init__(self, ramps: ArrayLike, weights: ArrayLike, scale: Sequence[float]) -> None:
        self.ramps = np.array(ramps)
        self.weights = np.array(weights)
        self.threshold, self.sign, self.unit, self.at_start = scale

    def parameters(self) -> list[Any]:
        return [self.ramps.tolist(), self.weights.tolist(), [self.threshold, self.sign, self.unit, self.at_start]]

    @staticmethod
    def observed(states: Array, gaps: Floats, shares_left: Floats | None) -> Array:
        """A 1, the importance's distance from the event, any functions of the time left, and the state."""
        columns = [np.ones(len(states)), gaps]
        if shares_left is not None:
            logs = np.log(np.maximum(shares_left, 0) + _LAST_MOMENT)
            columns += [shares_left, logs, gaps.clip(-FAR, FAR) * logs]
        rows = np.column_stack([*columns, states.reshape(len(states), -1)[:, :_MOST_COORDINATES]])
        return np.fmin(np.fmax(rows, -FAR, out=rows), FAR, out=rows)

    def log_chances(self, observed: Array) -> Floats:
        ramps = observed @ self.ramps
        width = observed.shape[1]
        return observed @ self.weights[:width] + np.maximum(ramps, 0, out=ramps) @ self.weights[width:]

    def scores(self, observed: Array) -> Floats:
        """They rise with the log-chance, and stay short of the event however high that is."""
        logs = self.log_chances(observed).clip(-1e6, 1e3)
        return self.threshold - self.sign * self.unit * (np.sqrt(logs**2 + 4) - logs) / 2

    def log_chances_of(self, scores: Floats) -> Floats:
        gaps = np.maximum(self.sign * (self.threshold - scores) / self.unit, 1e-3)
        return 1 / gaps - gaps


class Roulette:
    """For paths that began at `scores`. None is held to have less chance than the start, where the guide is unsure."""

    def __init__(self, guide: Guide, scores: Floats) -> None:
        self._guide = guide
        self.weights = np.ones(len(scores), np.intp)
        self._floors = guide.log_chances_of(scores) - _FIRST_FALL

    def kills(self, paths: Indices, scores: Floats, rng: Generator) -> Mask:
        is_killed = np.maximum(self._guide.log_chances_of(scores), self._guide.at_start) < self._floors[paths]
        if len(playing := is_killed.nonzero()[0]):
            spared = playing[rng.random(len(playing)) * _ODDS < 1]
            is_killed[spared] = False
            self.weights[paths[spared]] *= _ODDS
            self._floors[paths[spared]] -= np.where(self.weights[paths[spared]] < _HEAVIEST, _FALL, np.inf)
        return is_killed

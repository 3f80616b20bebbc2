"""The importance density of a network: a mixture over the cuts that are known, with a part for those that are not."""

from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Density, Floats
from raydist.models.network.cuts import Cuts
from raydist.models.network.planes import planes_of, set_bits
from raydist.models.network.system import System

DEFENSIVE = 0.1  # of the draws
_MOST_LEVELS = 3  # short of the event, each twice the last


class CutMixture(Density):
    """Most draws fail a known cut. The others take the cut that is down at an early level and hold it down to the end.

    That reaches every cut with a weight far below 1, and more levels reach one that another hid at the first. The
    last level is 1, where it is the model's own distribution.
    """

    def __init__(self, system: System, members: Any, sizes: Any, level: Any) -> None:
        self.system = system
        self.cuts = Cuts(system, members, sizes)
        self.levels = [*(each for each in level[0] * 2.0 ** np.arange(_MOST_LEVELS) if each < 1), 1.0]
        halves = 0.5 ** np.arange(len(self.levels))
        self.shares = np.append(1 - DEFENSIVE, DEFENSIVE * halves / halves.sum())

    def draw(self, n: int, rng: Generator) -> Array:
        """Repair times have no memory, so one that is to outlast the end is just put off."""
        times = self.system.draw(n, rng)
        known, *others = np.split(times, rng.multinomial(n, self.shares).cumsum()[:-1])
        members, particles = self.cuts.pick(1.0, len(known), rng)
        known[particles, members] += 1
        for level, part in zip(self.levels[:-1], others, strict=False):
            if len(part):
                members, particles = set_bits(self.system.cuts(planes_of(part > level)))
                part[particles, members] += 1 - level
        return times

    def log_weights(self, states: Array) -> Floats:
        n = len(states)
        logs = np.zeros((len(self.shares), len(states)))
        with np.errstate(divide="ignore"):
            logs[0] = np.log(self.cuts.count_down(planes_of(states > 1))[:n]) - self.cuts.log_total
        for row, level in enumerate(self.levels[:-1], 1):
            members, particles = set_bits(self.system.cuts(planes_of(states > level)))
            has_lasted = states[particles, members] > 1
            logs[row] = np.bincount(
                particles, np.where(has_lasted, (1 - level) * self.system.rates[members], -np.inf), n
            )
        return -np.logaddexp.reduce(logs + np.log(self.shares)[:, None])

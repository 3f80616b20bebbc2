"""Sweeps for a sum whose score is rounded."""

import numpy as np
from numpy.random import Generator

from raydist.arrays import Array, Floats
from raydist.event import Event
from raydist.kernels.base import Kernel, Moved


class Rounded(Kernel):
    """Run a kernel that adds up its own totals, for scores that are rounded to `decimals`.

    It is given a level halfway between two rounded scores, which no rounding error in a total can cross.
    On the level itself, such errors would let tied states leave but not come back.
    """

    def __init__(self, kernel: Kernel, decimals: int) -> None:
        self.kernel, self.decimals, self.reversible = kernel, decimals, kernel.reversible

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        nearest = np.round([level.threshold], self.decimals)
        side = -level.sign if level.holds(nearest)[0] else level.sign
        moved = self.kernel.move(states, scores, level.at(nearest[0] + side * 10.0**-self.decimals / 2), rng, step)
        scores.round(self.decimals, out=scores)
        return moved

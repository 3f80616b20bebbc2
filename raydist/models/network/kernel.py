"""What the moves of a network share."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Indices, Kernel, Moved
from raydist.models.network.cuts import Cuts
from raydist.models.network.planes import lanes_in, planes_of, unpacked
from raydist.models.network.system import System
from raydist.scores.meter import tick


@dataclass
class NetworkKernel(Kernel):
    """A move of the components that are down at the level. With `known_cuts`, it begins with a jump among them."""

    system: Any  # the kind of `System` that the move needs
    known_cuts: Callable[[], Cuts] | None = None  # they are looked for at the first move
    reversible: bool = False

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        n = len(states)
        if self.system.is_split or level.holds(np.zeros(1))[0]:  # any state is down at this level
            states[:] = self.system.draw(n, rng)
            scores[:] = self.system.joining_times(states)
            return Moved(1.0, n)
        down = planes_of(level.holds(states))
        if self.known_cuts:
            down = self.known_cuts().jump(down, level.threshold, n, rng)
        scores[:], acceptance = self.move_from(down, states, level, rng, step)
        return Moved(acceptance, n)

    @abstractmethod
    def move_from(self, down: Array, states: Array, level: Event, rng: Generator, step: float) -> tuple[Floats, float]:
        """Write new repair times into `states`. Return their scores and the acceptance."""


def draw_times(system: System, states: Array, down: Array, level: float, rng: Generator) -> tuple[Indices, Floats]:
    """Give each failed component the level plus a fresh exponential. Return their places in `down`, and their times.

    A repair time short of the level is stored as 0: levels only rise, so nothing can depend on it again.
    """
    places = np.flatnonzero(unpacked(down))
    lanes = lanes_in(down)
    components = places // lanes
    times = rng.standard_exponential(len(places))
    times *= system.mean_times.take(components)
    times += level
    states.fill(0.0)
    states.reshape(-1)[(places - components * lanes) * system.size + components] = times
    return places, times

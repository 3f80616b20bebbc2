"""The Gibbs sweep of Botev, L'Ecuyer, Rubino, Simard and Tuffin (2013), on 64 particles a word."""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats
from raydist.models.network.kernel import NetworkKernel
from raydist.models.network.planes import planes_of, unpacked


class NetworkGibbs(NetworkKernel):
    """Draw each component's repair time in turn, given the others.

    The time is free, unless a repair by the level would make the network work. Then it is the level plus a
    fresh exponential. That takes a check of the network for each component.
    """

    def move_from(self, down: Array, states: Array, level: Event, rng: Generator, step: float) -> tuple[Floats, float]:
        system = self.system
        n = len(states)
        states[:] = system.draw(n, rng)
        down_if_free = planes_of(level.holds(states))
        is_critical = np.zeros_like(down)
        for component in system.matters.nonzero()[0]:
            was_down = down[component].copy()
            if was_down.any():
                down[component] = 0
                is_critical[component] = was_down & ~system.is_down(down)
            down[component] = down_if_free[component] | is_critical[component]
        states += level.threshold * unpacked(is_critical)[:, :n].T
        return system.joining_times(states), 1.0

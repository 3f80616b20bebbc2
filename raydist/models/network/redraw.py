"""A Metropolis move for any rule of failure."""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats
from raydist.models.network.kernel import NetworkKernel, draw_times
from raydist.models.network.planes import choose, random_planes, unpacked


class NetworkRedraw(NetworkKernel):
    """Draw a random share of the components afresh, and keep the result if the network stays down."""

    name = "redraw"
    step_range = (0.01, 1.0)

    def move_from(self, down: Array, states: Array, level: Event, rng: Generator, step: float) -> tuple[Floats, float]:
        system = self.system
        n = len(states)
        picked = random_planes(np.full(system.size, step), n, rng)
        proposed = choose(picked, random_planes(system.chances(level.threshold), n, rng), down)
        is_taken = system.is_down(proposed)
        draw_times(system, states, choose(is_taken, proposed, down), level.threshold, rng)
        return system.joining_times(states), float(unpacked(is_taken)[:n].mean())

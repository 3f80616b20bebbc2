"""Jump to another direction at the same distance from the origin.

The density of N(0, I) depends on that distance alone, so only the level can refuse the jump.
"""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, squared_norms
from raydist.core.noise import normal_noise
from raydist.kernels.metropolis import Metropolis


class Rotation(Metropolis):
    """Keep the radius and draw a uniform direction.

    In a few dimensions this hops between separate failure regions, and finds those that the slope
    of the score leads away from. In many dimensions it is almost never accepted.
    """

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        directions = normal_noise(rng, states.shape).astype(float)
        directions += np.finfo(np.float32).tiny  # single-precision noise can be exactly zero
        stretch = np.sqrt(squared_norms(states) / squared_norms(directions))
        for column in directions.T:
            column *= stretch
        return directions

"""Preconditioned Crank-Nicolson (Cotter, Roberts, Stuart and White, 2013).

The proposal is an autoregressive step that keeps N(0, I), so only the level can refuse it.
"""

import math

from numpy.random import Generator

from raydist.core import Array
from raydist.core.noise import normal_noise
from raydist.kernels.metropolis import Metropolis


class CrankNicolson(Metropolis):
    """Shrink towards the origin and add noise. Its acceptance does not fall with the dimension."""

    step_range = (math.ulp(1.0), 1.0)

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        proposals = states * math.sqrt(1.0 - step * step)
        proposals += normal_noise(rng, states.shape, step)
        return proposals

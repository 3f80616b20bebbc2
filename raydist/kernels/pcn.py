"""Preconditioned Crank-Nicolson (Cotter, Roberts, Stuart and White, 2013)."""

import math

from numpy.random import Generator

from raydist.arrays import Array
from raydist.kernels.metropolis import Metropolis
from raydist.noise import normal_noise


class CrankNicolson(Metropolis):
    """Shrink towards the origin and add noise. Its acceptance does not fall with the dimension."""

    step_range = (1e-15, 1.0)

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        proposals = states * math.sqrt(1.0 - step * step)
        proposals += normal_noise(rng, states.shape, step)
        return proposals

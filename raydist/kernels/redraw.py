"""Redraw a few coordinates from the prior."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats
from raydist.core.noise import normal_noise
from raydist.kernels.metropolis import Metropolis


class Redraw(Metropolis):
    """Redraw a share `step` of the coordinates, picked at random for each particle.

    Where pCN must take small steps because a few coordinates are pinned, or each sits at a hard
    boundary as discrete inputs do, this move still renews the others at one stroke.
    """

    def __init__(self, score: Callable[[Array], Floats], dimension: int) -> None:
        super().__init__(score, dimension)
        self.step_range = (1 / dimension, max(0.5, 1 / dimension))

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        shape = (max(round(step * self.dimension), 1), len(states))
        places = rng.integers(self.dimension, size=shape, dtype=np.uint32).astype(np.intp)
        places += np.arange(0, states.size, self.dimension)
        proposals = states.copy()
        proposals.reshape(-1)[places.reshape(-1)] = normal_noise(rng, (places.size,)).astype(float)
        return proposals

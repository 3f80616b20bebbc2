"""Hit-and-run (section 3 of Botev and Kroese, 2012).

On any line, N(0, I) is a standard normal around the point nearest to the origin, so it can be drawn exactly.
"""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, squared_norms
from raydist.kernels.metropolis import Metropolis


class HitAndRun(Metropolis):
    """Draw a uniform direction, then a point of that line from the prior restricted to it."""

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        directions = rng.standard_normal(states.shape)
        directions /= np.sqrt(squared_norms(directions))[:, None]
        distances = rng.standard_normal(len(states)) - np.einsum("ij,ij->i", states, directions)
        return states + distances[:, None] * directions

"""The design point of a margin: the point nearest to the origin of standard normal space at which it is zero.

Each step goes halfway to the design point of the margin's tangent plane. Whole steps are the iteration of Hasofer and
Lind (1974) and of Rackwitz and Fiessler (1978), which may swing for ever on a curved boundary.
"""

import math
from collections.abc import Callable

from raydist.core import Floats

_SETTLED = 1e-5  # standard deviations


def design_point(margin_and_gradient: Callable[[Floats], tuple[float, Floats]], start: Floats, steps: int) -> Floats:
    """The point after at most so many steps from `start`. It stays where the margin has no slope."""
    point = start
    for _ in range(steps):
        margin, gradient = margin_and_gradient(point)
        if not gradient @ gradient > 0:
            break
        aim = gradient * (gradient @ point - margin) / (gradient @ gradient)
        if math.dist(aim, point) < _SETTLED:
            break
        point = (point + aim) / 2
    return point

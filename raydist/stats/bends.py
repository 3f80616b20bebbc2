"""How far a tail curve can be trusted between the scores at which it was counted."""

import numpy as np

from raydist.core import Floats

_NOISE_ERRORS = 2.5


def bends(heights: Floats, tails: Floats, noise: Floats | float) -> Floats:
    """For each cell, the log of the ratio of its slope to its neighbours', beyond what noise explains.

    `tails` are natural logs, and `noise` is their standard error. A gap or a kink in the distribution makes this
    large; with no neighbour to judge by, it is infinite.
    """
    with np.errstate(all="ignore"):
        falls = -np.diff(tails)
        slopes = np.log(falls / np.diff(heights))
        variances = noise**2 / np.minimum(falls, 1.0)
        between = np.abs(np.diff(slopes)) - _NOISE_ERRORS * np.sqrt(variances[1:] + variances[:-1])
    larger = np.fmax(np.append(np.nan, between), np.append(between, np.nan))
    return np.where(np.isnan(larger), np.inf, np.maximum(larger, 0.0))

"""Bisection over whole numbers or over all doubles, which lands exactly on a step."""

from collections.abc import Callable

import numpy as np

from raydist.core import Array, Floats, Mask


def least_integer(is_enough: Callable[[Array], Mask], low: Array, high: Array) -> Array:
    """For each element, the first above `low` that is enough, as `high` is."""
    while (is_open := low + 1 < high).any():
        middle = np.where(is_open, (low >> 1) + (high >> 1) + (low & high & 1), high)  # their sum may overflow
        enough = is_enough(middle) | ~is_open
        low = np.where(enough, low, middle)
        high = np.where(enough, middle, high)
    return high


def least_float(is_enough: Callable[[Floats], Mask], low: Floats, high: Floats) -> Floats:
    """For each element, the first from `low` on that is enough, as `high` is."""
    first, last = _ordered(np.array([low, high]).view(np.int64))
    return _ordered(least_integer(lambda ranks: is_enough(_ordered(ranks).view(float)), first - 1, last)).view(float)


def _ordered(bits: Array) -> Array:
    """Between the bits of doubles and integers in the same order, either way."""
    return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

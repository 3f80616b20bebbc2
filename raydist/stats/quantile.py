"""A quantile of the score and the expected shortfall beyond it, from means on a grid of scores.

For each grid point x the replicates carry two more columns of H: the count of end states past x, and their
total excess over x. All scores here are heights: larger is rarer.
"""

import math
from typing import NamedTuple

import numpy as np

from raydist.arrays import Floats, Indices


class Quantile(NamedTuple):
    place: int  # the grid point nearest to it
    value: float
    error: float
    low: float
    high: float
    shortfall: float
    shortfall_error: float
    rel_error: float  # of the tail probability at the quantile


def grid_columns(heights: Floats, weights: Floats, rows: Indices, count: int, grid: Floats) -> Floats:
    """The two blocks of columns for `count` replicates; `rows` gives the replicate of each end state."""
    passed = grid.searchsorted(heights)  # the number of grid points that a state is past
    cells = passed * count + rows
    beyond_nearest = weights * (heights - grid[np.maximum(passed - 1, 0)])
    counts, excesses = (
        np.bincount(cells, part, (len(grid) + 1) * count).reshape(len(grid) + 1, count)[1:].astype(float)
        for part in (weights, beyond_nearest)
    )
    for place in range(len(grid) - 2, -1, -1):
        excesses[place] += excesses[place + 1] + counts[place + 1] * (grid[place + 1] - grid[place])
        counts[place] += counts[place + 1]
    return np.concatenate([counts, excesses])


def find_quantile(grid: Floats, means: Floats, errors: Floats, target: float, z: float, ties: bool) -> Quantile | None:
    """The least x with P(S > x) <= target, on the scale of `means`. None if the grid does not bracket it."""
    tails, excesses = np.split(means, 2)
    tail_errors, excess_errors = np.split(errors, 2)
    after = int(np.argmax(tails <= target))
    if tails[after] > target or not (ties or (after > 0 and tails[after] > 0)):
        return None
    place = after if tails[after] > 0 or not after else after - 1
    rel_error = tail_errors[place] / tails[place] if tails[place] > 0 else 0.0
    if ties:
        value, excess, excess_error = grid[after], excesses[after], excess_errors[after]
        low, high = (grid[_first(tails + sign * z * tail_errors <= target)] for sign in (-1, 1))
        error = (high - low) / (2 * z)
    else:
        seen = tails > 0
        depths, scores = -np.log(tails[seen]), grid[seen]
        depth = -math.log(target)
        value, low, high = np.interp([depth, depth - z * rel_error, depth + z * rel_error], depths, scores)
        # The slope is taken over a fixed stretch: over a short one it would be mostly noise.
        ends = np.clip([depth - 0.3, depth + 0.3], depths[0], depths[-1])
        error = rel_error * float(np.diff(np.interp(ends, depths, scores))[0] / (ends[1] - ends[0]))
        low, high = min(low, value - z * error / 2), max(high, value + z * error / 2)
        excess = excesses[after] + (grid[after] - value) * (target + tails[after]) / 2
        excess_error = np.interp(value, grid, excess_errors)
    # Rockafellar and Uryasev (2000): this is least at the quantile, so the quantile's error does not enter.
    shortfall = value + excess / target
    return Quantile(place, *map(float, (value, error, low, high, shortfall, excess_error / target, rel_error)))


def _first(holds: np.ndarray) -> int:
    return int(np.argmax(holds)) if holds.any() else len(holds) - 1

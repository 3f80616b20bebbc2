"""The correlation in normal space that gives two inputs a Pearson correlation: the Nataf model.

By Mehler's formula the Pearson correlation is a power series in the normal one, whose coefficients are products of the
two inputs' Hermite coefficients.
"""

import math
from functools import lru_cache

import numpy as np

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals import Marginal
from raydist.inputs.marginals.statistics import Grid, grid_of

_TERMS = 400
_AT_THE_END = 1e-6  # of the range that is possible


def normal_correlation(first: Marginal, second: Marginal, pearson: float) -> float:
    from scipy.optimize import brentq

    series = np.polynomial.Polynomial(np.append(0.0, _hermite(first) * _hermite(second)))
    least, most = (_extreme(first, second, side) for side in (-1, 1))
    if not least - _AT_THE_END <= pearson <= most + _AT_THE_END:
        raise InputError(
            f"with these distributions a Pearson correlation can only lie between {least:.4g} and {most:.4g}, so "
            f'{pearson:g} is impossible. Use one in that range, or correlation_kind = "spearman".'
        )
    if not max(least, series(-1)) + _AT_THE_END < pearson < min(most, series(1)) - _AT_THE_END:
        return math.copysign(1.0, pearson)
    return float(brentq(series - pearson, -1, 1, xtol=1e-14))


def _standardized(marginal: Marginal, grid: Grid) -> Floats:
    mean, std = grid.mean, grid.std
    if mean is None or not std:
        raise InputError(f'{marginal} has no finite, positive variance. Use correlation_kind = "spearman".')
    return (grid.values - mean) / std


@lru_cache(maxsize=1024)
def _hermite(marginal: Marginal) -> Floats:
    grid = grid_of(marginal)
    weighted, before, polynomial = grid.masses * _standardized(marginal, grid), np.ones(len(grid.z)), grid.z
    found = np.empty(_TERMS)
    for k in range(1, _TERMS + 1):
        found[k - 1] = weighted @ polynomial
        before, polynomial = polynomial, (grid.z * polynomial - math.sqrt(k) * before) / math.sqrt(k + 1)
    return found


def _extreme(first: Marginal, second: Marginal, side: int) -> float:
    """Where one is a rising function of the other, or a falling one."""
    grids = grid_of(first, second, side), grid_of(second, first, side)
    values = _standardized(first, grids[0]) * _standardized(second, grids[1])[::side]
    return float(np.clip(grids[0].masses @ values, -1, 1))

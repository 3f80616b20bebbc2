"""The chi-square test of the splitting sampler (Algorithm 7.2 of Botev and Kroese, 2012)."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raydist.arrays import Floats


def stationarity_sums(log_fractions: Floats) -> dict[str, Floats]:
    """What the test needs of some rows of the matrix C, in a form that adds up over batches."""
    row_totals = log_fractions.sum(axis=1)
    return {
        "stationarity_rows": np.array([len(row_totals), row_totals.sum(), (row_totals**2).sum()]),
        "stationarity_columns": np.array([log_fractions.sum(axis=0), (log_fractions**2).sum(axis=0)]),
    }


def stationarity_test(sums: Mapping[str, Floats]) -> dict[str, Any] | None:
    """Whether the rows of C differ more than independent columns would make them. None without two of each."""
    from scipy.special import chdtrc

    rows, total, squares = sums["stationarity_rows"]
    column_totals, column_squares = sums["stationarity_columns"]
    if rows < 2:
        return None
    # SSTR / SSE of the paper; the factors (T - 1)^2 of the two cancel.
    between_rows = squares - total**2 / rows
    within_rows = (column_squares - column_totals**2 / rows).sum() / (rows - 1)
    if np.count_nonzero(column_squares - column_totals**2 / rows > 1e-9 * rows) < 2:
        return None
    statistic = float(between_rows / within_rows)
    degrees = int(rows) - 1
    return {
        "statistic": statistic,
        "degrees_of_freedom": degrees,
        "p_value": float(chdtrc(degrees, statistic)),
    }

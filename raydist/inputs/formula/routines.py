"""The array operations that NumPy lacks, or is slow at.

Like a ufunc, each takes `out` after its operands, though most only ever get None. A reduction picks its
method by the row length alone, so that a row rounds in the same way whatever block it comes in.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from raydist.core import Array, Floats, Mask
from raydist.errors import ModelError

# Below this range a loop over columns is faster. Above it, einsum may split a row at a buffer's edge.
EINSUM_SIZES = range(7, 4097)
_MOST_LOOPED_COLUMNS = 12
_FEWEST_BLENDED_VALUES = 1500


def to_float(mask: Mask, out: None) -> Floats:
    return mask.astype(np.float64)


def to_column(scalars: Array, out: None) -> Array:
    return scalars[:, None]


@lru_cache(maxsize=4096)  # equal subscripts get the same routine, and so are seen to be equal
def columns(*bounds: int | None) -> Callable[[Array, None], Array]:
    """One column for one bound, and a slice of them for more."""
    part = slice(*bounds) if len(bounds) > 1 else bounds[0]
    return lambda rows, out: rows[:, part]


def minimum(a: Floats, b: Floats, out: Floats | None) -> Floats:
    return np.minimum(a, b, out=out)  # alone among ufuncs, these two want `out` by keyword


def maximum(a: Floats, b: Floats, out: Floats | None) -> Floats:
    return np.maximum(a, b, out=out)


def select(mask: Mask, if_true: Floats, if_false: Floats, out: None) -> Floats:
    """np.where without a branch to mispredict. Blending the bits keeps NaN and infinities exact."""
    if mask.size < _FEWEST_BLENDED_VALUES:
        return np.where(mask, if_true, if_false)
    false_bits = if_false.view(np.int64)
    bits = (if_true.view(np.int64) ^ false_bits) * mask
    bits ^= false_bits
    return bits.view(np.float64)


def common_length(first: Floats, second: Floats, out: None) -> Floats:
    if not np.array_equal(first, second):
        raise ModelError("Two vectors of different random lengths were combined. Cut both at the same n.")
    return first.copy()


def running_sum(rows: Floats, out: None) -> Floats:
    return np.add.accumulate(rows, axis=1)


def row_sum(rows: Floats, out: None) -> Floats:
    if rows.shape[1] < EINSUM_SIZES.start:
        return _fold_columns(np.add, rows)
    if rows.shape[1] in EINSUM_SIZES:
        return np.einsum("ij->i", _row_major(rows))
    return _fold_rows(np.add, rows)


def row_dot(a: Floats, b: Floats, out: None) -> Floats:
    """Row sums of a * b, of which one may be a single row."""
    return np.einsum("ij,ij->i", _row_major(a), _row_major(b))


def fold(ufunc: np.ufunc, rows: Floats, out: None) -> Floats:
    return _fold_columns(ufunc, rows) if rows.shape[1] <= _MOST_LOOPED_COLUMNS else _fold_rows(ufunc, rows)


def _fold_columns(ufunc: np.ufunc, rows: Floats) -> Floats:
    if rows.shape[1] == 1:
        return rows[:, 0].copy()
    result = ufunc(rows[:, 0], rows[:, 1])
    for index in range(2, rows.shape[1]):
        ufunc(result, rows[:, index], out=result)
    return result


def _fold_rows(ufunc: np.ufunc, rows: Floats) -> Floats:
    """reduceat spends less on starting each row than reduce does."""
    return ufunc.reduceat(rows.ravel(), np.arange(0, rows.size, rows.shape[1]))


def _row_major(rows: Floats) -> Floats:
    """einsum adds in the order of memory, so each row must lie in one piece."""
    row_step, step = rows.strides
    return rows if step == rows.itemsize and row_step >= step * rows.shape[1] else rows.copy()

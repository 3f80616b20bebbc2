"""The array operations that NumPy lacks, or is slow at.

A reduction picks its method by the row length alone, so that a row rounds in the same way whatever block it comes in.
"""

from functools import partial

import numpy as np

from raydist.core import Array, Floats, Mask
from raydist.errors import ModelError

# Below this range a loop over columns is faster. Above it, einsum may split a row at a buffer's edge.
EINSUM_SIZES = range(7, 4097)
_MOST_LOOPED_COLUMNS = 12
_FEWEST_BLENDED_VALUES = 1500

to_float = partial(np.asarray, dtype=float)
running_sum = partial(np.add.accumulate, axis=1)


def to_column(scalars: Array) -> Array:
    return scalars[:, None]


def column(index: int, rows: Floats) -> Floats:
    return rows[:, index]


def columns(start: int | None, stop: int | None, step: int | None, rows: Floats) -> Floats:
    return rows[:, start:stop:step]


def gathered(rows: Floats, places: Floats) -> Floats:
    return np.take_along_axis(rows, places.astype(np.intp)[:, None], axis=1)[:, 0]


def side_by_side(*parts: Floats) -> Floats:
    rows = np.broadcast_shapes(*(part.shape[:1] for part in parts))
    return np.column_stack([np.broadcast_to(part, rows + part.shape[1:]) for part in parts])


def sorted_rows(rows: Floats) -> Floats:
    """A row that holds NaN has no order, and becomes all NaN."""
    return np.sort(rows, axis=1) + np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, 0.0)


def select(mask: Mask, if_true: Floats, if_false: Floats) -> Floats:
    """np.where without a branch to mispredict. Blending the bits keeps NaN and infinities exact."""
    if mask.size < _FEWEST_BLENDED_VALUES:
        return np.where(mask, if_true, if_false)
    false_bits = if_false.view(np.int64)
    bits = (if_true.view(np.int64) ^ false_bits) * mask
    bits ^= false_bits
    return bits.view(float)


def checked(what: str, most: int, numbers: Floats) -> Floats:
    for wrong in numbers[~((numbers >= 0) & (numbers <= most) & (numbers % 1 == 0))]:
        raise ModelError(
            f"A vector's {what} came to {wrong:g}, and must be a whole number from 0 to {most}. "
            "Give the vector a larger size, or cut the number's distribution with `high`."
        )
    return numbers.copy()


def common_length(first: Floats, second: Floats) -> Floats:
    if not np.array_equal(first, second):
        raise ModelError("Two vectors of different random lengths were combined. Cut both at the same n.")
    return first.copy()


def fold(ufunc: np.ufunc, rows: Floats) -> Floats:
    size = rows.shape[1]
    if ufunc is np.add and size in EINSUM_SIZES:
        return np.einsum("ij->i", _row_major(rows))
    if not 1 < size <= _MOST_LOOPED_COLUMNS:  # reduceat spends less on starting each row than reduce does
        return ufunc.reduceat(rows.ravel(), np.arange(0, rows.size, size))
    result = ufunc(rows[:, 0], rows[:, 1])
    for index in range(2, size):
        ufunc(result, rows[:, index], out=result)
    return result


def row_dot(a: Floats, b: Floats) -> Floats:
    """Row sums of a * b, of which one may be a single row."""
    return np.einsum("ij,ij->i", _row_major(a), _row_major(b))


def _row_major(rows: Floats) -> Floats:
    """einsum adds in the order of memory, so each row must lie in one piece."""
    row_step, step = rows.strides
    return rows if step == rows.itemsize and row_step >= step * rows.shape[1] else rows.copy()

"""Array types, and the row operations that every engine leans on."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]


def copy_rows(target: Array, source: Array, rows: Indices) -> None:
    """`target[rows] = source[rows]`, several times faster on short rows, which it moves as single items."""
    if target.ndim == 2 and target.flags.c_contiguous and source.flags.c_contiguous:
        row = np.dtype((np.void, target.shape[1] * target.itemsize))
        target, source = target.view(row)[:, 0], source.view(row)[:, 0]
    target[rows] = source.take(rows, axis=0)

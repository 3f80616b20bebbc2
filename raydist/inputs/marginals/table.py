"""A table of cubic pieces that stands in for a slow map from normal space."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from raydist.core import MOST_ROWS, Floats

CELLS = 128  # in a segment, which is one unit of z; a power of two, so that z * CELLS is exact
REACH = 64  # the largest |z| in a table
TOLERANCE = 2e-7  # in z
_NODES = 4  # of a cubic
_ERROR_SHARE = 0.0625  # of the fourth difference; a smooth map errs by 3/128 of it, and the margin is for kinks
_FEW_FLOATS = 64


class Pieces(NamedTuple):
    """The coefficients of consecutive cells, a row each; NaN in a cell without a cubic and at both ends."""

    first_cell: int = 0
    rows: Floats = np.full((1, _NODES), np.nan)

    def __call__(self, z: Floats) -> Floats:
        within = z * CELLS
        cell = np.floor(within)
        within -= cell
        cell -= self.first_cell
        constant, linear, square, cube = self.rows.take(cell.astype(np.intp), axis=0, mode="clip").T
        x = np.multiply(cube, within, out=cell)
        x += square
        x *= within
        x += linear
        x *= within
        x += constant
        return x

    def with_segment(self, segment: int, nodes: Floats) -> "Pieces":
        start = segment * CELLS - self.first_cell
        before = max(1 - start, 0)
        after = max(start + CELLS + 1 - len(self.rows), 0)
        grown = np.pad(self.rows, ((before, after), (0, 0)), constant_values=np.nan)
        grown[start + before :][:CELLS] = _cubics(nodes)
        return Pieces(self.first_cell - before, grown)


class Table:
    """A map that is looked up, each segment of which is built when z first reaches it.

    A cell holds a cubic for x; failing that, one for log |x|, which suits power laws; failing that (kinks,
    gaps), the exact map answers. A cell depends on its own segment's nodes alone, so values do not depend
    on what was asked before.
    """

    def __init__(self, exact: Callable[[Floats], Floats]) -> None:
        self._exact = exact
        self._plain = self._log_of_positive = self._log_of_negative = Pieces()
        self._segments: set[int] = set()

    def __call__(self, z: Floats) -> Floats:
        if len(z) <= MOST_ROWS:
            x = self._plain(z)
        else:
            x = np.empty(len(z))
            for start in range(0, len(z), MOST_ROWS):
                x[start : start + MOST_ROWS] = self._plain(z[start : start + MOST_ROWS])
        for attempt in (self._extended, self._positive, self._negative, self._exact):
            missed = np.isnan(x).nonzero()[0]
            if not len(missed):
                break
            x[missed] = attempt(z[missed])
        return x

    def _extended(self, z: Floats) -> Floats:
        reached = np.bincount(np.floor(z[np.abs(z) < REACH]).astype(np.intp) + REACH).nonzero()[0] - REACH
        for segment in set(reached.tolist()) - self._segments:
            nodes = self._exact(segment + np.arange(-2, CELLS + 3) / CELLS)
            self._plain = self._plain.with_segment(segment, nodes)
            self._log_of_positive = self._log_of_positive.with_segment(segment, np.log(nodes))
            self._log_of_negative = self._log_of_negative.with_segment(segment, -np.log(-nodes))
            self._segments.add(segment)
        return self._plain(z)

    def _positive(self, z: Floats) -> Floats:
        return np.exp(self._log_of_positive(z))

    def _negative(self, z: Floats) -> Floats:
        return -np.exp(-self._log_of_negative(z))


def _cubics(nodes: Floats) -> Floats:
    """The increasing cubic through the four nodes round each cell. `nodes` has two spare at each end."""
    before, left, right, after = sliding_window_view(nodes[1:-1], _NODES).T
    rise = right - left
    square = (rise - (left - before)) / 2
    cube = ((after - right) - rise) / 6 - square / 3
    linear = rise - square - cube
    rows = np.column_stack([left, linear, square, cube])

    fourth = np.abs(np.diff(nodes, _NODES))
    spacing = np.spacing(np.abs(left))
    accurate = _ERROR_SHARE * np.maximum(fourth[:-1], fourth[1:]) <= TOLERANCE * CELLS * rise + _NODES * spacing
    increasing = linear >= 2 * np.abs(square) + 3 * np.abs(cube)
    rows[~(accurate & increasing)] = np.nan

    # Next to a bounded end, or past overflow, the nodes differ by little more than rounding.
    flat = left == right
    straight = flat | (rise > 0) & (rise <= _FEW_FLOATS * spacing)
    rows[straight] = np.column_stack([left, np.where(flat, 0, rise), np.zeros((CELLS, 2))])[straight]
    return rows

"""A table of cubic pieces that stands in for a slow map from normal space."""

from typing import NamedTuple

import numpy as np

from raydist.core import Floats
from raydist.inputs.marginals.continuous import Shape

CELLS = 128  # in a segment, which is one unit of z; a power of two, so that z * CELLS is exact
REACH = 64  # the largest |z| in a table
TOLERANCE = 2e-7  # in z
BLOCK = 8192  # values looked up at a time, so that the temporaries stay in the cache


class Pieces(NamedTuple):
    """The coefficients of consecutive cells, a row each; NaN in a cell without a cubic and at both ends."""

    first_cell: int
    rows: Floats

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

    def with_segment(self, segment: int, rows: Floats) -> "Pieces":
        start = segment * CELLS - self.first_cell
        before = max(1 - start, 0)
        after = max(start + CELLS + 1 - len(self.rows), 0)
        grown = np.pad(self.rows, ((before, after), (0, 0)), constant_values=np.nan)
        grown[start + before : start + before + CELLS] = rows
        return Pieces(self.first_cell - before, grown)


class Tabulated:
    """A shape looked up in a table, each segment of which is built when z first reaches it.

    A cell holds a cubic for x; failing that, one for log |x|, which suits power laws; failing that (kinks,
    gaps), the exact map answers. A cell depends on its own segment's nodes alone, so values do not depend
    on what was asked before.
    """

    def __init__(self, exact: Shape) -> None:
        self._exact = exact
        self._plain = self._log_of_positive = self._log_of_negative = Pieces(0, np.full((1, 4), np.nan))
        self._segments: frozenset[int] = frozenset()

    def from_normal(self, z: Floats) -> Floats:
        if len(z) <= BLOCK:
            x = self._plain(z)
        else:
            x = np.empty(len(z))
            for start in range(0, len(z), BLOCK):
                x[start : start + BLOCK] = self._plain(z[start : start + BLOCK])
        missed = np.isnan(x).nonzero()[0]
        if len(missed):
            x[missed] = self._second_try(z[missed])
        return x

    def to_normal(self, x: Floats) -> Floats:
        return self._exact.to_normal(x)

    def _second_try(self, z: Floats) -> Floats:
        reached = np.bincount(np.floor(z[np.abs(z) < REACH]).astype(np.intp) + REACH).nonzero()[0] - REACH
        new_segments = set(reached.tolist()) - self._segments
        if new_segments:
            for segment in new_segments:
                self._build(segment)
            return self.from_normal(z)
        x = np.exp(self._log_of_positive(z))
        for attempt in (lambda z: -np.exp(-self._log_of_negative(z)), self._exact.from_normal):
            missed = np.isnan(x).nonzero()[0]
            if len(missed):
                x[missed] = attempt(z[missed])
        return x

    def _build(self, segment: int) -> None:
        nodes = self._exact.from_normal(segment + np.arange(-2, CELLS + 3) / CELLS)
        self._plain = self._plain.with_segment(segment, _cubics(nodes))
        self._log_of_positive = self._log_of_positive.with_segment(segment, _log_cubics(nodes))
        self._log_of_negative = self._log_of_negative.with_segment(segment, _log_cubics(-nodes, sign=-1))
        self._segments |= {segment}


def _log_cubics(nodes: Floats, sign: int = 1) -> Floats:
    return _cubics(sign * np.log(nodes))


def _cubics(nodes: Floats) -> Floats:
    """The increasing cubic through the four nodes round each cell. `nodes` has two spare at each end."""
    before = nodes[1:-4]
    left = nodes[2:-3]
    right = nodes[3:-2]
    after = nodes[4:-1]
    rise = right - left
    square = (rise - (left - before)) / 2
    cube = ((after - right) - rise) / 6 - square / 3
    linear = rise - square - cube
    rows = np.column_stack([left, linear, square, cube])

    # A smooth map errs by 3/128 of its fourth difference; the wider margin is for kinks.
    fourth = np.abs(np.diff(nodes, 4))
    error = np.maximum(fourth[:-1], fourth[1:]) / 16
    rounding = 4 * np.spacing(np.abs(left))
    accurate = error <= TOLERANCE * CELLS * rise + rounding
    increasing = linear >= 2 * np.abs(square) + 3 * np.abs(cube)
    rows[~(accurate & increasing)] = np.nan

    # Next to a bounded end, or past overflow, the nodes differ by little more than rounding.
    flat = left == right
    straight = ~flat & (rise > 0) & (rise <= 16 * rounding)
    rows[flat | straight] = np.column_stack([left, np.where(flat, 0, rise), np.zeros((CELLS, 2))])[flat | straight]
    return rows

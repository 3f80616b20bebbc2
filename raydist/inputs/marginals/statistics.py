"""The mean and standard deviation of any marginal, by quadrature in normal space."""

import math
from typing import NamedTuple

import numpy as np

from raydist.core import Floats
from raydist.errors import ModelError
from raydist.inputs.marginals.base import Marginal

_REACH = 20
_LEAST_REACH = 7  # in z
_CELLS_A_UNIT = 32
_MOST_JUMPS = 5000
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_LOST = 1e-4  # of a moment, in the outermost unit of z: then it is as good as infinite


class Grid(NamedTuple):
    z: Floats
    masses: Floats
    values: Floats
    cuts: Floats  # between its cells, each of which has equally many points

    @property
    def mean(self) -> float | None:
        return self._moment(self.values)

    @property
    def std(self) -> float | None:
        with np.errstate(over="ignore"):
            variance = None if (mean := self.mean) is None else self._moment((self.values - mean) ** 2)
        return None if variance is None else math.sqrt(variance)

    def _moment(self, terms: Floats) -> float | None:
        sizes = np.abs(terms) * self.masses
        is_finite = np.isfinite(sizes).all() and sizes[np.abs(self.z) > self.z[-1] - 1].sum() <= _LOST * sizes.sum()
        return float(terms @ self.masses) if is_finite else None


def grid_of(marginal: Marginal, other: Marginal | None = None, side: int = 1, reach: int = _REACH) -> Grid:
    """No cell holds a jump of the marginal, nor one of another that is taken at `side` times z."""
    jumps = np.append(_jumps(marginal), side * _jumps(other) if other else [])
    cuts = np.union1d(np.linspace(-reach, reach, 2 * reach * _CELLS_A_UNIT + 1), jumps[np.abs(jumps) < reach])
    halves = np.diff(cuts)[:, None] / 2
    z = (cuts[:-1, None] + halves * (1 + _NODES)).ravel()
    masses = (halves * _WEIGHTS).ravel() * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
    try:
        values = marginal.from_normal(z)
        if other:
            other.from_normal(side * z)
    except ModelError:  # a tail is not known so far out
        if reach <= _LEAST_REACH:
            raise
        return grid_of(marginal, other, side, max(reach // 2, _LEAST_REACH))
    return Grid(z, masses, values, cuts)


def _jumps(marginal: Marginal) -> Floats:
    atoms = marginal.atoms()
    if atoms and len(atoms[1]) < _MOST_JUMPS:
        return atoms[1]
    jumps = marginal.jumps()
    return np.empty(0) if jumps is None else jumps

"""A distribution cut to a range. In normal space that is a truncated normal, whose tails logarithms keep."""

import math
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.from_table import atom_masses, listed_marginal

_STEP = 1e-4  # in z


def cut_marginal(whole: Marginal, low: float, high: float) -> Marginal:
    name = f"{whole} cut to [{low:g}, {high:g}]"
    if whole.atoms():
        values, masses = atom_masses(whole)
        masses = masses * ((low <= values) & (values <= high))
        if masses.any():
            return listed_marginal(name, values, masses)
    elif (cut := Cut(name, whole, low, high)).log_mass > -math.inf:
        return cut
    raise InputError(f"{whole} has no probability between low and high. Widen them.")


@np.errstate(all="ignore")
def log_between(first: Any, last: Any) -> Any:
    """The log of the probability that a standard normal lies between two values."""
    near, far = (log_ndtr(np.where(first > 0, -a, b)) for a, b in ((first, last), (last, first)))
    return np.where(first < last, near + np.log(-np.expm1(far - near)), -np.inf)


def within(z: Floats, first: Any, last: Any) -> Floats:
    """The quantile at z of a standard normal that is cut at two values."""
    log_mass = log_between(first, last)
    below, above = (np.logaddexp(log_ndtr(end), log_ndtr(x) + log_mass) for end, x in ((first, z), (-last, -z)))
    return np.copysign(ndtri_exp(np.minimum(np.minimum(below, above), 0.0)), below - above)


class Cut(Marginal):
    def __init__(self, name: str, whole: Marginal, low: float, high: float) -> None:
        super().__init__(Law(name, {}, scale=whole.law.scale and 1.0))
        self.whole = whole
        self.low = low
        self.high = high
        self.discrete = whole.discrete
        self.is_mixed = whole.is_mixed
        self._first, self._last = self._edge(low, False), self._edge(high, True)
        self.log_mass = float(log_between(self._first, self._last))

    def from_normal(self, z: Floats) -> Floats:
        inside = within(z, self._first, self._last)
        if self.discrete:  # rounding must not give the value just below the cut
            inside = np.maximum(inside, np.nextafter(self._first, np.inf))
        return self.whole.from_normal(inside).clip(self.low, self.high)

    def to_normal(self, x: Floats, inclusive: bool = True) -> Floats:
        z = self.whole.to_normal(x, inclusive).clip(self._first, self._last)
        below = log_between(self._first, z) - self.log_mass
        above = log_between(z, self._last) - self.log_mass
        return np.copysign(ndtri_exp(np.minimum(np.minimum(below, above), 0.0)), below - above)

    def log_density(self, x: Floats) -> Floats:
        return np.where((self.low <= x) & (x <= self.high), self.whole.log_density(x) - self.log_mass, -np.inf)

    def support(self) -> tuple[float, float]:
        low, high = self.whole.support()
        return max(low, self.low), min(high, self.high)

    def _edge(self, end: float, inclusive: bool) -> float:
        """A table errs by more than the far tail at a cut is wide, so the edge is put where the table has it."""
        z = end if math.isinf(end) else float(self.whole.to_normal(np.array([end]), inclusive)[0])
        for _ in range(2 * (math.isfinite(z) and not self.discrete)):
            here, further = self.whole.from_normal(np.array([z, z + _STEP]))
            z += _STEP * (end - here) / (further - here) if abs(end - here) < (further - here) / 10 else 0.0
        return z

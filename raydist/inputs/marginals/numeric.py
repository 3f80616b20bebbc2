"""The exact maps of a continuous family without a closed form: slow, and accurate in both tails."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri_exp

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law
from raydist.inputs.marginals.tail import Density, Tail


class NumericShape:
    @np.errstate(all="ignore")
    def __init__(self, density: Density) -> None:
        first, self._median, third = density.quantile(np.array([0.25, 0.5, 0.75]), upper=False)
        if not (first <= self._median <= third and 0 < third - first < np.inf):
            raise InputError("its quartiles cannot be computed. Check its parameters and its density.")
        self._lower = Tail(density, -1, self._median, third - first)
        self._upper = Tail(density, +1, self._median, third - first)

    def from_normal(self, z: Floats) -> Floats:
        x = np.full(len(z), np.nan)
        for sign, tail, chosen in ((-1, self._lower, z < 0), (1, self._upper, z >= 0)):
            if chosen.any():
                x[chosen] = sign * tail.quantile(sign * z[chosen])
        return x

    def to_normal(self, x: Floats) -> Floats:
        z = np.full(len(x), np.nan)
        for sign, tail, chosen in ((-1, self._lower, x < self._median), (1, self._upper, x >= self._median)):
            if chosen.any():
                z[chosen] = -sign * ndtri_exp(tail.log_probability(sign * x[chosen]))
        return z


class ScipyDensity:
    """An `rv_continuous` at fixed shapes."""

    def __init__(self, law: Law) -> None:
        from scipy.stats import rv_continuous

        self._family = law.family
        self._shapes = tuple(law.shapes.values())
        self.has_cdf = type(self._family)._cdf is not rv_continuous._cdf
        self.has_ppf = type(self._family)._ppf is not rv_continuous._ppf
        self.support = _true_support(law)

    def logpdf(self, x: Floats) -> Floats:
        return self._call(self._family.logpdf, x)

    def log_tail(self, x: Floats, upper: bool) -> Floats:
        # SciPy's stand-in for logsf finds the median on every call, and is no better than log(sf).
        return np.log(self._call(self._family.sf if upper else self._family.cdf, x))

    def quantile(self, tail: Floats, upper: bool) -> Floats:
        return self._call(self._family.isf if upper else self._family.ppf, tail)

    def _call(self, method: Callable[..., Any], values: Floats) -> Floats:
        """Far out, families warn or raise. Their answers are checked, so a failure is just a NaN."""
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.asarray(method(values, *self._shapes), dtype=np.float64)
        except (ArithmeticError, RuntimeError, ValueError):
            if len(values) <= 1:
                return np.full(len(values), np.nan)
            return np.concatenate([self._call(method, half) for half in np.array_split(values, 2)])


def _true_support(law: Law) -> tuple[float, float]:
    """The support, which SciPy declares too wide for a few families."""
    if law.custom_family is None and law.name == "vonmises":
        return -np.pi, np.pi
    if law.custom_family is None and law.name == "pearson3" and abs(skew := law.shapes["skew"]) > 1e-4:
        return (-2 / skew, np.inf) if skew > 0 else (-np.inf, -2 / skew)
    low, high = law.family.support(*law.shapes.values())
    return float(low), float(high)

"""A family's own functions. Those of the common ones come from `scipy.special`, since `scipy.stats` is slow to load."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from raydist.core import Floats
from raydist.inputs.marginals.base import Law

_NORMAL_SKEW = 1e-4  # below which pearson3 has no end within reach


class _Family(NamedTuple):
    """Under the names of `rv_continuous`, but with the shapes first, as in `scipy.special`."""

    support: tuple[float, float]
    logpdf: Callable[..., Floats]
    cdf: Callable[..., Floats]
    sf: Callable[..., Floats]
    ppf: Callable[..., Floats]
    isf: Callable[..., Floats]


def _gamma(a: float, x: Floats) -> Floats:
    return special.xlogy(a - 1, x) - x - special.gammaln(a)


def _beta(a: float, b: float, x: Floats) -> Floats:
    return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)


def _student(df: float, x: Floats) -> Floats:
    log_base = np.logaddexp(0.0, 2 * np.log(np.abs(x)) - np.log(df))  # of 1 + x^2 / df, whose square would overflow
    return -(df + 1) / 2 * log_base - (np.log(df) / 2 + special.betaln(df / 2, 0.5))


_SPECIAL = {
    "gamma": _Family(
        (0, np.inf), _gamma, special.gammainc, special.gammaincc, special.gammaincinv, special.gammainccinv
    ),
    "beta": _Family((0, 1), _beta, special.betainc, special.betaincc, special.betaincinv, special.betainccinv),
    "chi2": _Family(
        (0, np.inf),
        lambda df, x: _gamma(df / 2, x / 2) - np.log(2),
        special.chdtr,
        special.chdtrc,
        lambda df, p: 2 * special.gammaincinv(df / 2, p),
        special.chdtri,
    ),
    "t": _Family(
        (-np.inf, np.inf),
        _student,
        special.stdtr,
        lambda df, x: special.stdtr(df, -x),
        special.stdtrit,
        lambda df, p: -special.stdtrit(df, p),
    ),
}


class OwnTail:
    """The upper tail of Y = sign * X, as the family states it. Only its density need be accurate far out."""

    def __init__(self, law: Law, sign: int) -> None:
        self._law = law
        self._sign = sign
        self.end = sign * float(_true_support(law)[sign > 0])
        # SciPy's stand-ins for these two are slow.
        self.has_cdf, self.has_ppf = (law.builtin in _SPECIAL or law.defines(name) for name in ("_cdf", "_ppf"))

    def log_density(self, y: Floats) -> Floats:
        return self._call("logpdf", self._sign * y)

    def log_tail(self, y: Floats) -> Floats:
        # SciPy's stand-in for logsf finds the median on every call, and is no better than log(sf).
        return np.log(self._call("sf" if self._sign > 0 else "cdf", self._sign * y))

    def quantile(self, tails: Floats) -> Floats:
        return self._sign * self._call("isf" if self._sign > 0 else "ppf", tails)

    def _call(self, name: str, values: Floats) -> Floats:
        """Far out, families warn or raise. Their answers are checked, so a failure is just a NaN."""
        shapes = self._law.shapes.values()
        if family := _SPECIAL.get(self._law.builtin):
            return getattr(family, name)(*shapes, values)
        try:
            with warnings.catch_warnings(action="ignore"):
                return np.asarray(getattr(self._law.family, name)(values, *shapes), dtype=np.float64)
        except (ArithmeticError, RuntimeError, ValueError):
            if len(values) <= 1:
                return np.full(len(values), np.nan)
            return np.concatenate([self._call(name, half) for half in np.array_split(values, 2)])


def _true_support(law: Law) -> tuple[float, float]:
    """SciPy declares it too wide for a few families."""
    if law.builtin == "vonmises":
        return -np.pi, np.pi
    if law.builtin == "pearson3" and abs(skew := law.shapes["skew"]) > _NORMAL_SKEW:
        return (-2 / skew, np.inf) if skew > 0 else (-np.inf, -2 / skew)
    return _SPECIAL[law.builtin].support if law.builtin in _SPECIAL else law.family.support(*law.shapes.values())

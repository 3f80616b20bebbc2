"""The densities and probabilities of common families without a closed-form map, from `scipy.special`."""

from collections.abc import Callable

import numpy as np
from scipy import special

from raydist.core import Floats
from raydist.inputs.marginals.lattice import Masses


class Gamma:
    support = (0.0, np.inf)
    has_cdf = has_ppf = True

    def __init__(self, shape: float, scale: float = 1.0) -> None:
        self._shape = shape
        self._scale = scale

    def logpdf(self, x: Floats) -> Floats:
        x = x / self._scale
        return special.xlogy(self._shape - 1, x) - x - (special.gammaln(self._shape) + np.log(self._scale))

    def log_tail(self, x: Floats, upper: bool) -> Floats:
        return np.log((special.gammaincc if upper else special.gammainc)(self._shape, x / self._scale))

    def quantile(self, tail: Floats, upper: bool) -> Floats:
        return self._scale * (special.gammainccinv if upper else special.gammaincinv)(self._shape, tail)


class Beta:
    support = (0.0, 1.0)
    has_cdf = has_ppf = True

    def __init__(self, a: float, b: float) -> None:
        self._a = a
        self._b = b

    def logpdf(self, x: Floats) -> Floats:
        a = self._a
        b = self._b
        return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b)

    def log_tail(self, x: Floats, upper: bool) -> Floats:
        return np.log((special.betaincc if upper else special.betainc)(self._a, self._b, x))

    def quantile(self, tail: Floats, upper: bool) -> Floats:
        return (special.betainccinv if upper else special.betaincinv)(self._a, self._b, tail)


class Student:
    support = (-np.inf, np.inf)
    has_cdf = has_ppf = True

    def __init__(self, df: float) -> None:
        self._df = df

    def logpdf(self, x: Floats) -> Floats:
        # log(1 + x^2 / df), without the square that overflows
        log_base = np.logaddexp(0.0, 2 * np.log(np.abs(x)) - np.log(self._df))
        return -(self._df + 1) / 2 * log_base - (np.log(self._df) / 2 + special.betaln(self._df / 2, 0.5))

    def log_tail(self, x: Floats, upper: bool) -> Floats:
        return np.log(special.stdtr(self._df, -x if upper else x))

    def quantile(self, tail: Floats, upper: bool) -> Floats:
        return (-1 if upper else 1) * special.stdtrit(self._df, tail)


def _binomial(n: float, p: float) -> Masses:
    def logpmf(k: Floats) -> Floats:
        log_choices = -np.log1p(n) - special.betaln(n - k + 1, k + 1)
        return log_choices + special.xlogy(k, p) + special.xlog1py(n - k, -p)

    return Masses(logpmf, (0.0, n), lambda: n * p)


def _negative_binomial(n: float, p: float) -> Masses:
    def logpmf(k: Floats) -> Floats:
        return n * np.log(p) + special.xlog1py(k, -p) - np.log(n + k) - special.betaln(n, k + 1)

    return Masses(logpmf, (0.0, np.inf), lambda: n * (1 - p) / p)


def _zipf(a: float) -> Masses:
    return Masses(lambda k: -a * np.log(k) - np.log(special.zeta(a)), (1.0, np.inf), lambda: 1.0)


def _poisson(mu: float) -> Masses:
    def logpmf(k: Floats) -> Floats:
        # With Stirling's series the huge terms cancel on paper instead of in rounding.
        stirling = np.log(2 * np.pi * k) / 2 + 1 / (12 * k)
        large = (k - mu) - k * np.log1p((k - mu) / mu) - stirling
        return np.where((k > 1e4) & (mu > 1e4), large, special.xlogy(k, mu) - mu - special.gammaln(k + 1))

    return Masses(logpmf, (0.0, np.inf), lambda: mu)


def _geometric(p: float) -> Masses:
    return Masses(lambda k: special.xlog1py(k - 1, -p) + np.log(p), (1.0, np.inf), lambda: 1.0)


def _uniform_integers(low: float, high: float) -> Masses:
    return Masses(lambda k: np.full(len(k), -np.log(high - low)), (low, high - 1), lambda: (low + high) / 2)


DENSITIES: dict[str, Callable[..., Gamma | Beta | Student]] = {
    "gamma": Gamma,
    "chi2": lambda df: Gamma(df / 2, 2.0),
    "beta": Beta,
    "t": Student,
}
MASSES: dict[str, Callable[..., Masses]] = {
    "bernoulli": lambda p: _binomial(1.0, p),
    "binom": _binomial,
    "poisson": _poisson,
    "nbinom": _negative_binomial,
    "zipf": _zipf,
    "geom": _geometric,
    "randint": _uniform_integers,
}

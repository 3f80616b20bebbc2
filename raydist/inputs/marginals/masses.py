"""The probabilities of discrete families. Those of the common ones are in logs, and need no `scipy.stats`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from raydist.core import Floats
from raydist.inputs.marginals.base import Law

_LARGE_COUNT = 1e4  # from which Stirling's series with one term is exact


class Masses(NamedTuple):
    """A distribution on the integers."""

    logpmf: Callable[[Floats], Floats]
    support: tuple[float, float]
    centre: Callable[[], float]  # a point in the bulk; asked for only when the support is wide


def masses_of(law: Law) -> Masses:
    shapes = law.shapes.values()
    if law.builtin in _COMMON:
        return _COMMON[law.builtin](*shapes)

    def centre() -> float:
        """The median or the mean, if the family has a formula: SciPy's stand-ins can exhaust the memory."""
        if law.defines("_ppf"):
            return law.family.median(*shapes)
        return law.family.mean(*shapes) if law.defines("_stats") else math.nan

    low, high = map(float, law.family.support(*shapes))
    return Masses(lambda k: law.family.logpmf(k, *shapes), (low, high), centre)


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
        return np.where(np.minimum(k, mu) > _LARGE_COUNT, large, special.xlogy(k, mu) - mu - special.gammaln(k + 1))

    return Masses(logpmf, (0.0, np.inf), lambda: mu)


def _geometric(p: float) -> Masses:
    return Masses(lambda k: special.xlog1py(k - 1, -p) + np.log(p), (1.0, np.inf), lambda: 1.0)


def _uniform_integers(low: float, high: float) -> Masses:
    return Masses(lambda k: np.full(len(k), -np.log(high - low)), (low, high - 1), lambda: (low + high) / 2)


_COMMON: dict[str, Callable[..., Masses]] = {
    "bernoulli": lambda p: _binomial(1.0, p),
    "binom": _binomial,
    "poisson": _poisson,
    "nbinom": _negative_binomial,
    "zipf": _zipf,
    "geom": _geometric,
    "randint": _uniform_integers,
}

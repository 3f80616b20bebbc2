"""Families whose maps to and from normal space are formulas. Logarithms keep both tails accurate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_expit, log_ndtr, ndtr, ndtri, ndtri_exp

from raydist.core import Floats
from raydist.inputs.marginals.base import Law
from raydist.inputs.marginals.normal import from_hazard, from_log_hazard, from_log_tails, hazard, log_hazard

LOG_2 = np.log(2.0)


def _log_odds(z: Floats) -> Floats:
    return log_ndtr(z) - log_ndtr(-z)


def _from_log_odds(log_odds: Floats) -> Floats:
    return np.copysign(ndtri_exp(log_expit(-np.abs(log_odds))), log_odds)


def _box_cox(log_x: Floats, power: float) -> Floats:
    return np.expm1(power * log_x) / power if power else log_x


def _from_box_cox(y: Floats, power: float) -> Floats:
    return np.log1p(np.maximum(power * y, -1.0)) / power if power else y


def _triangle(z: Floats, mode: float) -> Floats:
    rising = np.exp((log_ndtr(z) + np.log(mode)) / 2)
    return np.where(z <= ndtri(mode), rising, -np.expm1((log_ndtr(-z) + np.log1p(-mode)) / 2))


def _from_triangle(x: Floats, mode: float) -> Floats:
    rising = ndtri_exp(2 * np.log(x) - np.log(mode))
    falling = -ndtri_exp(2 * np.log1p(-x) - np.log1p(-mode))
    return np.where(x >= 1, np.inf, np.where(x < mode, rising, falling))


class Formulas(NamedTuple):
    from_normal: Callable[..., Floats]
    to_normal: Callable[..., Floats]
    lowest: float = -np.inf


FORMULAS = {
    "uniform": Formulas(ndtr, lambda x: ndtri(np.minimum(x, 1.0)), 0.0),
    "triang": Formulas(_triangle, _from_triangle, 0.0),
    "expon": Formulas(hazard, from_hazard, 0.0),
    "rayleigh": Formulas(
        lambda z: np.exp((log_hazard(z) + LOG_2) / 2), lambda x: from_log_hazard(2 * np.log(x) - LOG_2), 0.0
    ),
    "weibull_min": Formulas(lambda z, c: np.exp(log_hazard(z) / c), lambda x, c: from_log_hazard(c * np.log(x)), 0.0),
    "weibull_max": Formulas(
        lambda z, c: -np.exp(log_hazard(-z) / c), lambda x, c: -from_log_hazard(c * np.log(np.maximum(-x, 0.0)))
    ),
    "invweibull": Formulas(
        lambda z, c: np.exp(-log_hazard(-z) / c), lambda x, c: -from_log_hazard(-c * np.log(x)), 0.0
    ),
    "gumbel_l": Formulas(log_hazard, from_log_hazard),
    "gumbel_r": Formulas(lambda z: -log_hazard(-z), lambda x: -from_log_hazard(-x)),
    "genextreme": Formulas(
        lambda z, c: -_box_cox(log_hazard(-z), c), lambda x, c: -from_log_hazard(_from_box_cox(-x, c))
    ),
    "pareto": Formulas(lambda z, b: np.exp(hazard(z) / b), lambda x, b: from_hazard(b * np.log(x)), 1.0),
    "lomax": Formulas(lambda z, c: np.expm1(hazard(z) / c), lambda x, c: from_hazard(c * np.log1p(x)), 0.0),
    "genpareto": Formulas(lambda z, c: _box_cox(hazard(z), c), lambda x, c: from_hazard(_from_box_cox(x, c)), 0.0),
    "logistic": Formulas(_log_odds, _from_log_odds),
    "fisk": Formulas(lambda z, c: np.exp(_log_odds(z) / c), lambda x, c: _from_log_odds(c * np.log(x)), 0.0),
    "laplace": Formulas(
        lambda z: np.copysign(hazard(np.abs(z)) - LOG_2, z), lambda x: np.copysign(from_hazard(np.abs(x) + LOG_2), x)
    ),
    "cauchy": Formulas(
        lambda z: np.sign(z) / np.tan(np.pi * ndtr(-np.abs(z))),
        lambda x: np.copysign(ndtri(np.arctan2(1.0, np.abs(x)) / np.pi), x),
    ),
}


@dataclass(frozen=True)
class ClosedForm:
    law: Law

    def from_normal(self, z: Floats) -> Floats:
        return FORMULAS[self.law.name].from_normal(z, *self.law.shapes.values())

    def to_normal(self, x: Floats) -> Floats:
        formulas = FORMULAS[self.law.name]
        return formulas.to_normal(np.maximum(x, formulas.lowest), *self.law.shapes.values())


class Histogram:
    """A density that is constant in each bin. Each half is summed from its own end, for the tail's sake."""

    def __init__(self, family: Any) -> None:
        edges = np.asarray(family._hbins, dtype=np.float64)
        masses = family.pdf((edges[:-1] + edges[1:]) / 2) * np.diff(edges)
        filled = np.flatnonzero(masses)
        masses = masses[filled[0] : filled[-1] + 1] / masses.sum()
        self._edges = edges[filled[0] : filled[-1] + 2]
        self._below = np.append(0.0, np.cumsum(masses))
        self._above_from_top = np.append(0.0, np.cumsum(masses[::-1]))

    def from_normal(self, z: Floats) -> Floats:
        tail = ndtr(-np.abs(z))
        lower = np.interp(tail, self._below, self._edges)
        return np.where(z <= 0, lower, np.interp(tail, self._above_from_top, self._edges[::-1]))

    def to_normal(self, x: Floats) -> Floats:
        below = np.interp(x, self._edges, self._below)
        above = np.interp(-x, -self._edges[::-1], self._above_from_top)
        return from_log_tails(np.log(below), np.log(above))

"""Archimedean copulas in any dimension, worked in logarithms so that both tails keep their accuracy.

With a generator psi, each uniform is psi(t). Given k of them, whose t add up to s, the next t exceeds x with the
probability psi^(k)(s + x) / psi^(k)(s) (Hofert, Mächler and McNeil, 2012). Newton's method inverts that.

A generator has `log_t` of a normal, its inverse `to_normal`, and `log_derivative`, the log of the size of psi^(k).
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from raydist.core import Floats, Indices
from raydist.inputs.marginals.normal import LOG_EPSILON, from_log_hazard, from_log_tails, log_hazard

_MOST_STEPS = 80
_SOLVED = 1e-9
_SLIGHT = 1e-5  # a fall in the log of a derivative, below which a difference would lose its digits


@dataclass
class Archimedean:
    columns: Indices
    generator: "Clayton | Gumbel | Frank"
    signs: Floats  # -1 for a variable that is turned upside down
    is_singular: bool = False

    @np.errstate(all="ignore")
    def joined(self, independent: Floats) -> Floats:
        normals = self.signs * independent
        log_s = self.generator.log_t(normals[:, 0])
        for k in range(1, len(self.columns)):
            log_t = self._next(k, log_s, log_hazard(-normals[:, k]))
            normals[:, k] = self.generator.to_normal(log_t)
            log_s = np.logaddexp(log_s, log_t)
        return self.signs * normals

    @np.errstate(all="ignore")
    def log_density(self, joined: Floats) -> Floats:
        log_ts = self.generator.log_t(self.signs * joined)
        derivative = self.generator.log_derivative
        return derivative(len(self.columns), np.logaddexp.reduce(log_ts, axis=1)) - derivative(1, log_ts).sum(axis=1)

    def _next(self, k: int, log_s: Floats, log_wanted: Floats) -> Floats:
        """The log of the t at which the log of the k-th derivative has fallen by so much."""
        derivative = self.generator.log_derivative
        start = derivative(k, log_s)
        # The rate of that fall only drops, so this is short of the answer; and right, if the fall is slight.
        log_t = log_wanted - derivative(k + 1, log_s) + start
        is_large = log_wanted > math.log(_SLIGHT)
        rows = is_large.nonzero()[0]
        halfway = np.logaddexp(log_s, log_t - math.log(2))
        log_t = np.where(is_large, log_t, log_wanted - derivative(k + 1, halfway) + derivative(k, halfway))
        for _ in range(_MOST_STEPS):
            if not len(rows):
                break
            log_sum = np.logaddexp(log_s[rows], log_t[rows])
            here = derivative(k, log_sum)
            log_fall = np.log(start[rows] - here)
            slope = np.exp(log_t[rows] + derivative(k + 1, log_sum) - here - log_fall)
            steps = np.nan_to_num((log_wanted[rows] - log_fall) / slope).clip(-3, 3 + np.abs(log_t[rows]) / 2)
            log_t[rows] += steps
            rows = rows[np.abs(steps) > _SOLVED * (1 + np.abs(log_t[rows]))]
        return log_t


class Clayton(NamedTuple):
    """psi(t) = (1 + t)^(-1 / theta)"""

    theta: float

    def log_t(self, z: Floats) -> Floats:
        return _log_expm1(math.log(self.theta) + log_hazard(-z))

    def to_normal(self, log_t: Floats) -> Floats:
        return -from_log_hazard(_log_log1p(log_t) - math.log(self.theta))

    def log_derivative(self, k: int, log_s: Floats) -> Floats:
        power = 1 / self.theta
        return math.lgamma(power + k) - math.lgamma(power) - (power + k) * np.logaddexp(0.0, log_s)


class Gumbel(NamedTuple):
    """psi(t) = exp(-t^(1 / theta))"""

    theta: float

    def log_t(self, z: Floats) -> Floats:
        return self.theta * log_hazard(-z)

    def to_normal(self, log_t: Floats) -> Floats:
        return -from_log_hazard(log_t / self.theta)

    def log_derivative(self, k: int, log_s: Floats) -> Floats:
        log_x = log_s / self.theta
        return _log_polynomial(_gumbel_coefficients(1 / self.theta, k), log_x) - np.exp(log_x) - k * log_s


class Frank(NamedTuple):
    """psi(t) = -log(1 - (1 - exp(-theta)) exp(-t)) / theta"""

    theta: float

    def log_t(self, z: Floats) -> Floats:
        log_theta = math.log(self.theta)
        log_share = _log_saturation(log_theta + log_ndtr(z))  # of 1 - exp(-theta u)
        log_rest = _log_expm1(log_theta + log_ndtr(-z)) - self.theta  # of exp(-theta u) - exp(-theta)
        return _log_log1p(log_rest - log_share)

    def to_normal(self, log_t: Floats) -> Floats:
        log_y, log_rest = self._y(log_t)
        below = _log_log1p(log_y - log_rest) - math.log(self.theta)
        above = _log_log1p(_log_expm1(np.log(self.theta)) + _log_saturation(log_t)) - math.log(self.theta)
        return from_log_tails(below, above)

    def log_derivative(self, k: int, log_s: Floats) -> Floats:
        """A polylogarithm of negative order, by Eulerian numbers."""
        log_y, log_rest = self._y(log_s)
        return log_y + _log_polynomial(_eulerian(k - 1), log_y) - k * log_rest - math.log(self.theta)

    def _y(self, log_t: Floats) -> tuple[Floats, Floats]:
        """The logs of y = (1 - exp(-theta)) exp(-t), and of 1 - y."""
        t = np.exp(log_t)
        return math.log(-math.expm1(-self.theta)) - t, np.logaddexp(_log_saturation(log_t), -self.theta - t)


def _log_saturation(log_x: Floats) -> Floats:
    """log(1 - exp(-x))"""
    return np.where(log_x < LOG_EPSILON, log_x, np.log(-np.expm1(-np.exp(log_x))))


def _log_expm1(log_x: Floats) -> Floats:
    return np.exp(log_x) + _log_saturation(log_x)


def _log_log1p(log_x: Floats) -> Floats:
    return np.where(log_x < LOG_EPSILON, log_x, np.log(np.logaddexp(0.0, log_x)))


def _log_polynomial(coefficients: Floats, log_x: Floats) -> Floats:
    return np.logaddexp.reduce([math.log(each) + power * log_x for power, each in enumerate(coefficients) if each])


@cache
def _gumbel_coefficients(alpha: float, k: int) -> Floats:
    """Of the polynomial P in x = s^alpha for which the size of the k-th derivative is psi(s) P(x) / s^k."""
    if not k:
        return np.ones(1)
    before = _gumbel_coefficients(alpha, k - 1)
    return np.append(0.0, alpha * before) + np.append((k - 1 - alpha * np.arange(k)) * before, 0.0)


@cache
def _eulerian(n: int) -> Floats:
    if n < 2:
        return np.ones(1)
    before = _eulerian(n - 1)
    places = np.arange(n)
    return (places + 1) * np.append(before, 0.0) + (n - places) * np.append(0.0, before)

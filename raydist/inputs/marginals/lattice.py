"""The thresholds of a discrete distribution, from sums of its log-pmf that start in each tail.

A wide support is sampled: every integer near the centre and the ends, and ever longer strides between,
across which the pmf is geometric to about seven digits.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri_exp

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.discrete import Steps

LISTED = 32_768  # supports up to this size are listed in full
RESOLUTION = 2_048  # a stride is at most this fraction of the distance to the centre or to an end
DEEPEST = -2_200.0  # the log-probability at which a tail is cut off; about 66 in z
UNDERFLOW = -650.0  # a pmf that vanishes after falling this low has underflowed, not ended
MARGIN = 14.0  # a tail is trusted while it outweighs the doubtful mass by this much, in logs


class Masses(NamedTuple):
    """A distribution on the integers."""

    logpmf: Callable[[Floats], Floats]
    support: tuple[float, float]
    centre: Callable[[], float]  # a point in the bulk; asked for only when the support is wide


@np.errstate(all="ignore")
def listed_steps(values: Floats, probabilities: Floats) -> Steps:
    possible = probabilities > 0
    return Steps(values[possible], _thresholds(np.log(probabilities[possible])))


@np.errstate(all="ignore")
def lattice_steps(masses: Masses) -> Steps:
    knots = _knots(masses)
    log_pmf = _log_pmf(masses, knots)
    possible = np.flatnonzero(log_pmf + np.log1p(np.abs(knots)) > DEEPEST)
    if not len(possible):
        raise InputError("its probabilities cannot be computed. Check its parameters and its pmf.")
    knots = knots[possible[0] : possible[-1] + 1]
    log_pmf = log_pmf[possible[0] : possible[-1] + 1]
    log_masses, log_doubts = _stride_masses(masses, knots, log_pmf)
    thresholds = _thresholds(log_masses)

    # What lies beyond a cut-off tail is about the last probability times the distance it took to get there.
    for end in (0, -1):
        if knots[end] != masses.support[end] and log_pmf[end] < UNDERFLOW:
            log_doubts[end] = log_pmf[end] + np.log1p(knots[-1] - knots[0])
    lower, upper = (np.logaddexp.reduce(log_doubts[side]) + MARGIN for side in (thresholds < 0, thresholds >= 0))
    total = np.exp(np.logaddexp.reduce(log_masses))
    if max(lower, upper) > -5:
        raise InputError(
            "its pmf is too irregular or too imprecise to sum over so wide a support. "
            "Use a continuous family, or list the values with rv_discrete(values=...)."
        )
    if not abs(total - 1) < 1e-5:
        raise InputError(f"its probabilities add up to {total:.8g}, not 1. Check its parameters and its pmf.")
    trusted = float(ndtri_exp(lower)), float(-ndtri_exp(upper))
    return Steps(knots, thresholds, bool((np.diff(knots) > 1).any()), masses.support, trusted)


def _thresholds(log_masses: Floats) -> Floats:
    below = np.logaddexp.accumulate(log_masses)
    above = np.append(np.logaddexp.accumulate(log_masses[:0:-1])[::-1], -np.inf)
    depths = ndtri_exp(np.minimum(below, above) - below[-1])
    return np.maximum.accumulate(np.where(below < above, depths, -depths))


def _stride_masses(masses: Masses, knots: Floats, log_pmf: Floats) -> tuple[Floats, Floats]:
    """The log of the mass after each knot up to the next, and of the part of it that is in doubt."""
    log_masses = log_pmf.copy()
    log_doubts = np.full(len(knots), -np.inf)
    long = np.flatnonzero(np.diff(knots) > 1) + 1
    if len(long):
        strides = knots[long] - knots[long - 1]
        fall = log_pmf[long - 1] - log_pmf[long]
        terms = np.where(np.abs(fall) > 1e-9, np.expm1(fall) / np.expm1(fall / strides), strides)
        half = np.floor(strides / 2)
        middle = _log_pmf(masses, knots[long] - half)
        bulge = middle - (log_pmf[long] + fall * half / strides)
        smooth = np.abs(bulge) < 2e-4 + 2e-6 * np.abs(middle)
        # A parabola's mean height is two thirds of its bulge.
        geometric = log_pmf[long] + np.log(terms) + bulge * 2 / 3
        ceiling = np.maximum.reduce([log_pmf[long - 1], middle, log_pmf[long]]) + np.log(strides)
        log_masses[long] = np.where(smooth, geometric, ceiling)
        log_doubts[long] = np.where(smooth, -np.inf, ceiling)
    return log_masses, log_doubts


def _knots(masses: Masses) -> Floats:
    low, high = masses.support
    if high - low < LISTED:
        return np.arange(low, high + 1)
    centre = masses.centre()
    centre = float(np.clip(np.rint(centre) if np.isfinite(centre) else 0.0, low, high))
    first = _extent(masses, centre, low)
    last = _extent(masses, centre, high)
    distances = _distances(last - first)
    knots = np.concatenate([[first, last], centre - distances, centre + distances, low + distances, high - distances])
    return np.unique(knots[(first <= knots) & (knots <= last)])


def _extent(masses: Masses, centre: float, end: float) -> float:
    """A point between `centre` and `end` beyond which the mass is negligible or cannot be computed."""
    for exponent in range(8, 1020, 8):
        distances = 2.0 ** np.arange(exponent - 2, exponent + 6)
        points = centre + np.copysign(np.minimum(distances, abs(end - centre)), end - centre)
        alive = np.flatnonzero(_log_pmf(masses, points) + np.log(distances) > DEEPEST)
        if not len(alive):
            return float(points[0])
        if alive[-1] < len(points) - 1:
            return float(points[alive[-1] + 1])
        if points[-1] == end:
            break
    return float(points[-1])


def _distances(longest: float) -> Floats:
    """0, 1, 2, ... in strides that grow with the distance; faster where floats skip integers."""
    top = np.log(max(longest, RESOLUTION))
    bend = min(top, np.log(2.0**53))
    logs = np.append(np.arange(np.log(RESOLUTION), bend, 1 / RESOLUTION), np.arange(bend, top, 8 / RESOLUTION))
    return np.append(np.arange(RESOLUTION + 1.0), np.floor(np.exp(logs)))


def _log_pmf(masses: Masses, points: Floats) -> Floats:
    values = np.asarray(masses.logpmf(points), dtype=np.float64)
    return np.where(values <= 1e-9, values, -np.inf)

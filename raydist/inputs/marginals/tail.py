"""One tail of a continuous distribution, made accurate where the family's own functions give out."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raydist.core import Floats, Mask
from raydist.inputs.marginals.quadrature import log_integrals

# The depths in z at which the family's own tail function is compared with the integral of its density.
CHECKPOINTS = np.array([2, 3, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 9, 11, 14, 18, 22, 26, 30, 34, 37])
NUDGES = np.array([0.0, 0.0137, 0.0291])  # steps back from a checkpoint, in the log of the probability
TARGET_ERROR = 1e-11  # these two are errors in the log of a probability
WORST_ERROR = 1e-6
NEWTON_STEPS = 45
BISECTIONS = 66
SMALLEST = 1e-290
LARGEST = np.finfo(np.float64).max  # anything smaller counts as underflow


class Density(Protocol):
    """A family's own functions at fixed shapes. Only `logpdf` need be accurate far out."""

    support: tuple[float, float]
    has_cdf: bool  # False where cdf and ppf are SciPy's slow generic stand-ins
    has_ppf: bool

    def logpdf(self, x: Floats) -> Floats: ...

    def log_tail(self, x: Floats, upper: bool) -> Floats: ...

    def quantile(self, tail: Floats, upper: bool) -> Floats: ...


class Tail:
    """The upper tail of Y = sign * X, from the median outwards. NaN stands for an untrustworthy value."""

    def __init__(self, density: Density, sign: int, median: float, spread: float) -> None:
        self._density = density
        self._sign = sign
        self._spread = spread
        self._median = sign * median
        self._end = sign * density.support[sign > 0]

    def log_probability(self, y: Floats) -> Floats:
        """log P(Y > y)."""
        result = np.where(y >= self._end, -np.inf, np.nan)
        trusted = (y <= self._trusted_up_to) & (y < self._end)
        if trusted.any():
            result[trusted] = self._own_log_probability(y[trusted])
        rest = (y < self._end) & ~np.isfinite(result)
        if rest.any():
            result[rest] = self._integrated_log_probability(y[rest])
        return result

    def quantile(self, depth: Floats) -> Floats:
        """The y with P(Y > y) = P(Z > depth)."""
        y = np.where(depth >= self._depth_of_end, self._end, self._median)
        inside = (depth > 0) & (depth < self._depth_of_end)
        y[inside] = self._solve(self.log_probability, log_ndtr(-depth[inside]))
        return y

    @cached_property
    def _depth_of_end(self) -> float:
        """A depth from which on the quantile is the end of the support, to rounding."""
        if self._end == np.inf:
            return np.inf
        if self._end == 0:
            return float(np.fmin(-ndtri_exp(self.log_probability(np.array([-SMALLEST]))[0]), np.inf))
        depths = np.arange(0.5, 6.6, 0.5)  # shallow enough for a quantile that works from 1 - q
        return float(depths[self._at_end(self._first_guess(log_ndtr(-depths)))].min(initial=np.inf))

    @cached_property
    def _trusted_up_to(self) -> float:
        """The last checkpoint up to which the density does not contradict the family's tail function."""
        if not self._density.has_cdf:
            return -np.inf
        y = self._solve(self._own_log_probability, log_ndtr(-CHECKPOINTS))
        y = np.minimum(y[np.logical_and.accumulate(~np.isnan(y))], np.nextafter(self._end, -np.inf))
        # A family's own quantiles fall just where its rounding errors vanish, so neighbours are tried too.
        reach = np.nan_to_num(np.exp(self._own_log_probability(y) - self._log_density(y)), posinf=0.0)
        nearby = np.maximum(y[:, None] - reach[:, None] * NUDGES, self._median)
        passed = self._is_confirmed(nearby.ravel()).reshape(nearby.shape).all(axis=1)
        return float(y[np.logical_and.accumulate(passed)].max(initial=self._median))

    def _is_confirmed(self, y: Floats) -> Mask:
        own = self._own_log_probability(y)
        integral, error = log_integrals(self._log_density, y, self._end, self._spread)
        rounding = self._rounding(y)
        agree = np.abs(own - integral) <= 2e-9 * np.abs(own) + np.fmin(10 * error, 1e-4) + rounding
        # Rounding in 1 - cdf loses little mass. A large loss is a narrow peak that the quadrature missed.
        missed_peak = np.exp(own) - np.exp(integral) > 1e-7
        inconclusive = ~(error < WORST_ERROR) & ((own > -20) | (rounding > 1e-3))
        return np.isfinite(own) & (agree | missed_peak | inconclusive)

    def _integrated_log_probability(self, y: Floats) -> Floats:
        integral, error = log_integrals(self._log_density, y, self._end, self._spread)
        result = np.where(error <= WORST_ERROR + self._rounding(y), integral, np.nan)
        # Kinks and poles defeat the quadrature. The family's value serves if it is large, or is confirmed.
        doubtful = np.isnan(result) & (self._density.has_cdf | (integral > -14))
        if doubtful.any():
            own = self._own_log_probability(y[doubtful])
            close = np.abs(own - integral[doubtful]) <= np.minimum(10 * error[doubtful], 1.0)
            result[doubtful] = np.where(close & (own > -23), own, np.nan)
        return result

    def _rounding(self, y: Floats) -> Floats:
        """The relative error that rounding alone makes in the distance to a bounded end."""
        return 64 * np.spacing(np.abs(y)) / (self._end - y)

    def _log_density(self, y: Floats) -> Floats:
        return self._density.logpdf(self._sign * y)

    def _own_log_probability(self, y: Floats) -> Floats:
        return self._density.log_tail(self._sign * y, self._sign > 0)

    def _solve(self, log_probability: Callable[[Floats], Floats], targets: Floats) -> Floats:
        """Newton's method inside a bracket, from the family's own quantile. Each root goes its own way."""
        low = np.full(len(targets), self._median)
        high = np.full(len(targets), self._end)
        roots = np.full(len(targets), np.nan)
        misses = np.full(len(targets), WORST_ERROR * (1 - targets) ** 0.5)
        trials = self._first_guess(targets)
        active = np.arange(len(targets))
        for step in range(NEWTON_STEPS + BISECTIONS):
            inside = (trials > low[active]) & (trials < high[active]) & (step < NEWTON_STEPS)
            trials = np.where(inside, trials, self._between(low[active], high[active]))
            has_room = (trials > low[active]) & (trials < high[active])
            active = active[has_room]
            trials = trials[has_room]
            if not len(active):
                break
            points, which = np.unique(trials, return_inverse=True)
            log_tails = log_probability(points)
            reach = np.exp(log_tails - self._log_density(points))[which]
            gaps = log_tails[which] - targets[active]
            low[active] = np.where(gaps > 0, trials, low[active])
            high[active] = np.where(gaps > 0, high[active], trials)

            ulps = np.where(reach > 0, np.abs(gaps * reach / np.spacing(trials)), np.inf)
            better = (np.abs(gaps) < misses[active]) | ((ulps < 64) & np.isnan(roots[active]))
            roots[active[better]] = trials[better]
            misses[active[better]] = np.abs(gaps[better])
            unsolved = ~((ulps <= 0.5) | (np.abs(gaps) <= TARGET_ERROR * np.abs(targets[active])))
            active = active[unsolved]
            trials = np.where(np.abs(gaps) < 3, trials + gaps * reach, np.nan)[unsolved]
        return np.where(np.isnan(roots) & self._at_end(low), high, roots)

    def _at_end(self, y: Floats) -> Mask:
        if self._end == np.inf:
            return y == LARGEST
        return self._end - y <= max(1e-14 * abs(self._end), SMALLEST)

    def _first_guess(self, targets: Floats) -> Floats:
        guesses = np.full(len(targets), np.nan)
        representable = (targets > -700) & self._density.has_ppf
        if representable.any():
            tails = np.exp(targets[representable])
            guesses[representable] = self._sign * self._density.quantile(tails, self._sign > 0)
        return guesses

    def _between(self, low: Floats, high: Floats) -> Floats:
        """The next point to try: outwards in growing strides, since formulas break at absurd arguments."""
        strides = (low - self._median) / self._spread + 1.5
        outwards = np.minimum(self._median + self._spread * strides**2, LARGEST)
        middle = np.where(high == np.inf, outwards, _middle_float(low, high))
        if self._end not in (0, np.inf):
            # Quantiles crowd against a bounded end, so it is the distance's logarithm that is halved.
            nearest = np.maximum(self._end - high, np.spacing(abs(self._end)) / 4)
            closer = self._end - np.sqrt(nearest * (self._end - low))
            middle = np.where((low < closer) & (closer < high), closer, middle)
        return np.minimum(outwards, middle)


def _middle_float(low: Floats, high: Floats) -> Floats:
    """The float with as many floats between it and `low` as between it and `high`: 64 halvings suffice."""
    low_rank, high_rank = (np.where(x < 0, -1, 1) * np.abs(x).view(np.int64) for x in (low, high))
    rank = (low_rank >> 1) + (high_rank >> 1) + (low_rank & high_rank & 1)
    return np.copysign(np.abs(rank).view(np.float64), rank)

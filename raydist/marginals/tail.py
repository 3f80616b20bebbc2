"""One tail of a continuous distribution, made accurate where the family's own functions give out."""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import log_ndtr

from raydist.arrays import Floats
from raydist.marginals.quadrature import log_integrals

# The depths in z at which the family's own tail function is compared with the integral of its density.
CHECKPOINTS = np.array([2, 3, 4, 4.5, 5, 5.5, 6, 6.5, 7, 7.5, 8, 9, 11, 14, 18, 22, 26, 30, 34, 37])
TARGET_ERROR = 1e-11  # these two are errors in the log of a probability
WORST_ERROR = 1e-6
NEWTON_STEPS, BISECTIONS = 45, 66
LARGEST = np.finfo(np.float64).max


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
        self._density, self._sign, self._spread = density, sign, spread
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
        y = np.where(depth == np.inf, self._end, self._median)
        inside = (depth > 0) & (depth < np.inf)
        y[inside] = self._solve(self.log_probability, log_ndtr(-depth[inside]))
        return y

    @cached_property
    def _trusted_up_to(self) -> float:
        """The last checkpoint up to which the density does not contradict the family's tail function."""
        if not self._density.has_cdf:
            return -np.inf
        y = self._solve(self._own_log_probability, log_ndtr(-CHECKPOINTS))
        y = y[np.logical_and.accumulate(y < self._end)]
        own = self._own_log_probability(y)
        integral, error = log_integrals(self._log_density, y, self._end, self._spread)
        agree = np.abs(own - integral) <= 2e-9 * np.abs(own) + 10 * error + self._rounding(y)
        # Rounding in 1 - cdf loses little mass. A large loss is a narrow peak that the quadrature missed.
        missed_peak = np.exp(own) - np.exp(integral) > 1e-7
        inconclusive = ~(error < WORST_ERROR) & (own > -20)
        passed = np.isfinite(own) & ((agree & (error < 1e-3)) | missed_peak | inconclusive)
        return float(y[np.logical_and.accumulate(passed)].max(initial=self._median))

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
        low, high = np.full(len(targets), self._median), np.full(len(targets), self._end)
        roots, misses = (
            np.full(len(targets), np.nan),
            np.full(len(targets), WORST_ERROR * (1 - targets) ** 0.5),
        )
        trials = self._first_guess(targets)
        active = np.arange(len(targets))
        for step in range(NEWTON_STEPS + BISECTIONS):
            inside = (trials > low[active]) & (trials < high[active]) & (step < NEWTON_STEPS)
            trials = np.where(inside, trials, self._between(low[active], high[active]))
            has_room = (trials > low[active]) & (trials < high[active])
            active, trials = active[has_room], trials[has_room]
            if not len(active):
                break
            points, which = np.unique(trials, return_inverse=True)
            log_tails = log_probability(points)
            reach = np.exp(log_tails - self._log_density(points))[which]
            gaps = log_tails[which] - targets[active]
            low[active] = np.where(gaps > 0, trials, low[active])
            high[active] = np.where(gaps > 0, high[active], trials)

            at_rounding = (np.abs(gaps * reach) <= np.spacing(np.abs(trials))) & (reach > 0)
            better = (np.abs(gaps) < misses[active]) | at_rounding
            roots[active[better]], misses[active[better]] = trials[better], np.abs(gaps[better])
            unsolved = ~(at_rounding | (np.abs(gaps) <= TARGET_ERROR * np.abs(targets[active])))
            active, trials = (
                active[unsolved],
                np.where(np.abs(gaps) < 3, trials + gaps * reach, np.nan)[unsolved],
            )
        return np.where(np.isnan(roots) & self._at_end(low), high, roots)

    def _at_end(self, y: Floats) -> Floats:
        if self._end == np.inf:
            return y == LARGEST
        return self._end - y <= max(1e-14 * abs(self._end), 1e-290)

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
        return np.where(high == np.inf, outwards, np.minimum(outwards, _middle_float(low, high)))


def _middle_float(low: Floats, high: Floats) -> Floats:
    """The float with as many floats between it and `low` as between it and `high`: 64 halvings suffice."""
    low_rank, high_rank = (np.where(x < 0, -1, 1) * np.abs(x).view(np.int64) for x in (low, high))
    rank = (low_rank >> 1) + (high_rank >> 1) + (low_rank & high_rank & 1)
    return np.copysign(np.abs(rank).view(np.float64), rank)

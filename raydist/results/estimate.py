"""An estimate with its error and interval, at any magnitude."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from raydist.core.summary import EstimateData
from raydist.stats.intervals import LARGEST_LOG, SMALLEST_LOG, reliability_index

_LOG_10 = math.log(10)


@dataclass(frozen=True)
class Estimate:
    """A value is None where it is unknown or does not fit a double; the `log10` values always do.

    Args:
        estimate, std_error: the value and its standard error.
        rel_error: that error over the size of the value.
        low, high: the ends of its interval. A run that cannot support an upper end has none.
        log10, log10_low, log10_high: the logarithms of those of the three that are positive.
    """

    estimate: float | None = None
    std_error: float | None = None
    rel_error: float | None = None
    low: float | None = None
    high: float | None = None
    log10: float | None = None
    log10_low: float | None = None
    log10_high: float | None = None

    @classmethod
    def from_dict(cls, data: EstimateData) -> "Estimate":
        return cls(**{field.name: data.get(field.name) for field in fields(Estimate)})

    def __float__(self) -> float:
        if self.estimate is None:
            raise ValueError(f"the estimate is {self.show(None, self.log10)}, which no float holds. See its log10.")
        return self.estimate

    def __format__(self, spec: str) -> str:
        return format(float(self), spec) if spec else str(self)

    def __str__(self) -> str:
        value = self.show(self.estimate, self.log10)
        if self.rel_error is None and self.low is None:
            return value
        return f"{value} [{self.show(self.low, self.log10_low)}, {self.show(self.high, self.log10_high)}]"

    def show(self, value: float | None, log10: float | None) -> str:
        """A value of this estimate, with the digits that its error warrants."""
        digits = min(max(2 - math.floor(math.log10(self.rel_error)), 3), 12) if self.rel_error else 6
        if value is None and log10 is not None:
            return power_of_ten(log10, digits)
        return "unknown" if value is None else f"{value:.{digits}g}"


@dataclass(frozen=True)
class Expectation(Estimate):
    """E[h | event], with the delta-method interval in `low` and `high`. `joint` is E[h; event]."""

    bootstrap_low: float | None = None
    bootstrap_high: float | None = None
    joint: Estimate = Estimate()

    @classmethod
    def from_dict(cls, data: EstimateData) -> "Expectation":
        bootstrap = {key: data.get(key) for key in ("bootstrap_low", "bootstrap_high")}
        return cls(**vars(Estimate.from_dict(data)), **bootstrap, joint=Estimate.from_dict(data.get("joint", {})))


def power_of_ten(log10: float, digits: int = 3) -> str:
    exponent = math.floor(log10)
    mantissa, carry = f"{10 ** (log10 - exponent):.{digits - 1}e}".split("e")
    return f"{mantissa}e{exponent + int(carry):+03d}"


def level_text(confidence: float) -> str:
    """Such as "95%" or "99.9%"."""
    return f"{100 * confidence:g}%"


def finite(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def json_ready(data: Any) -> Any:
    """`data` with None for each float that strict JSON lacks."""
    if isinstance(data, dict):
        return {key: json_ready(item) for key, item in data.items()}
    if isinstance(data, list):
        return [*map(json_ready, data)]
    return finite(data) if isinstance(data, float) else data


def plain_estimate(value: float, error: float, low: float = math.nan, high: float = math.nan) -> EstimateData:
    """A `value` with its standard `error` and its interval as JSON data. NaN stands for what is unknown."""
    rel_error = error / abs(value) if value else None
    numbers = {"estimate": value, "std_error": error, "rel_error": rel_error, "low": low, "high": high}
    return {key: finite(number) for key, number in numbers.items()}


def scaled_estimate(value: float, error: float, low: float, high: float, log_scale: float) -> EstimateData:
    """The same for numbers that are still to be multiplied by exp(log_scale)."""

    def scaled(number: float | None) -> float | None:
        if not number or not log_scale:
            return number
        log = math.log(abs(number)) + log_scale
        return math.copysign(math.exp(log), number) if SMALLEST_LOG < log < LARGEST_LOG else None

    def log10(number: float | None) -> float | None:
        return (math.log(number) + log_scale) / _LOG_10 if number and number > 0 else None

    plain = plain_estimate(value, error, low, high)
    result = {key: number if key == "rel_error" else scaled(number) for key, number in plain.items()}
    return result | {
        "log10": log10(plain["estimate"]),
        "log10_low": log10(plain["low"]),
        "log10_high": log10(plain["high"]),
    }


def without_end(data: EstimateData, end: str) -> EstimateData:
    """The estimate with its "low" or its "high" end unknown."""
    return data | dict.fromkeys(data.keys() & {end, f"log10_{end}"})


def index_estimate(probability: EstimateData) -> EstimateData:
    """The reliability index of a probability, whose low end is its high one.

    A probability with no upper end bounds the index from above, and says no more of it.
    """
    log, log_low, log_high = _logs(probability)
    index, low, high = np.array([*map(reliability_index, (log, log_high, log_low))], float).tolist()
    if math.isnan(log_high):
        index = math.nan
    slope = math.exp(log + index**2 / 2) * math.sqrt(2 * math.pi)
    return plain_estimate(index, slope * (probability["rel_error"] or math.nan), low, high)


def log_estimate(positive: EstimateData) -> EstimateData:
    """The natural logarithm of an estimate that is `positive`; unknown for any other."""
    log, low, high = _logs(positive)
    return plain_estimate(log, math.nan if math.isnan(log) else positive["rel_error"] or math.nan, low, high)


def _logs(data: EstimateData) -> list[float]:
    """Of the estimate and its two ends."""
    return (_LOG_10 * np.array([data.get(key) for key in ("log10", "log10_low", "log10_high")], float)).tolist()

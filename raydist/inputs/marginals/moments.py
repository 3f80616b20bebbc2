"""SciPy's parameters of a family, from its mean and standard deviation."""

import math
from collections.abc import Callable

from raydist.errors import InputError

EULER_GAMMA = 0.5772156649015329
Parameters = dict[str, float]


def _lognorm(mean: float, std: float) -> Parameters:
    variance_ratio = (std / mean) ** 2
    return {"s": math.sqrt(math.log1p(variance_ratio)), "scale": mean / math.sqrt(1 + variance_ratio)}


def _gumbel(mean: float, std: float, side: int) -> Parameters:
    scale = std * math.sqrt(6) / math.pi
    return {"loc": mean - side * EULER_GAMMA * scale, "scale": scale}


def _weibull(mean: float, std: float, side: int) -> Parameters:
    """X = scale * E^(side / c) for a unit exponential E: Weibull's law, or for side -1 Frechet's."""
    target = math.log1p((std / mean) ** 2)
    low, high = 0.0, 100.0 if side > 0 else 0.5
    for _ in range(100):
        power = side * (low + high) / 2
        if power <= -0.5 or _log_moment_ratio(power) > target:
            high = abs(power)
        else:
            low = abs(power)
    return {"c": 1 / high, "scale": mean / math.gamma(1 + side * high)}


def _log_moment_ratio(power: float) -> float:
    """log(E[X^2] / E[X]^2) for X = E^power; by its series where the difference would cancel."""
    if abs(power) < 1e-4:
        return power**2 * (math.pi**2 / 6 - 2 * 1.2020569031595942 * power + 7 * math.pi**4 / 180 * power**2)
    return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)


def _invgamma(mean: float, std: float) -> Parameters:
    a = (mean / std) ** 2 + 2
    return {"a": a, "scale": mean * (a - 1)}


def _beta(mean: float, std: float) -> Parameters:
    if mean >= 1:
        raise InputError("beta lies in [0, 1], so mean must be below 1. For another range, give a, b, loc, scale.")
    total = mean * (1 - mean) / std**2 - 1
    if total <= 0:
        raise InputError(f"std must be below {math.sqrt(mean * (1 - mean)):.6g} for a beta with mean {mean:g}.")
    return {"a": mean * total, "b": (1 - mean) * total}


def _nbinom(mean: float, std: float) -> Parameters:
    if std**2 <= mean:
        raise InputError(f"std must be above {math.sqrt(mean):.6g} for an nbinom with mean {mean:g}.")
    return {"n": mean**2 / (std**2 - mean), "p": mean / std**2}


ANY_MEAN: dict[str, Callable[[float, float], Parameters]] = {
    "norm": lambda mean, std: {"loc": mean, "scale": std},
    "uniform": lambda mean, std: {"loc": mean - math.sqrt(3) * std, "scale": math.sqrt(12) * std},
    "expon": lambda mean, std: {"loc": mean - std, "scale": std},
    "gumbel_r": lambda mean, std: _gumbel(mean, std, +1),
    "gumbel_l": lambda mean, std: _gumbel(mean, std, -1),
    "logistic": lambda mean, std: {"loc": mean, "scale": std * math.sqrt(3) / math.pi},
    "laplace": lambda mean, std: {"loc": mean, "scale": std / math.sqrt(2)},
}
POSITIVE_MEAN: dict[str, Callable[[float, float], Parameters]] = {
    "lognorm": _lognorm,
    "gamma": lambda mean, std: {"a": (mean / std) ** 2, "scale": std**2 / mean},
    "weibull_min": lambda mean, std: _weibull(mean, std, +1),
    "invweibull": lambda mean, std: _weibull(mean, std, -1),
    "invgamma": _invgamma,
    "invgauss": lambda mean, std: {"mu": (std / mean) ** 2, "scale": mean**3 / std**2},
    "beta": _beta,
    "nbinom": _nbinom,
}
MEAN_AND_STD = ANY_MEAN | POSITIVE_MEAN
MEAN_ALONE: dict[str, Callable[[float], Parameters]] = {
    "expon": lambda mean: {"scale": mean},
    "rayleigh": lambda mean: {"scale": mean * math.sqrt(2 / math.pi)},
    "poisson": lambda mean: {"mu": mean},
}


def moment_names(name: str) -> list[str]:
    return ["mean", "std"] if name in MEAN_AND_STD else ["mean"] if name in MEAN_ALONE else []


def from_moments(name: str, moments: Parameters) -> Parameters:
    alone = name in MEAN_ALONE and "std" not in moments
    for key in ["mean"] if alone else ["mean", "std"]:
        if key not in moments:
            raise InputError(f"{name} needs both mean and std. Add {key}.")
        if not math.isfinite(moments[key]):
            raise InputError(f"{key} must be a finite number, not {moments[key]}.")
        if moments[key] <= 0 and (key == "std" or alone or name in POSITIVE_MEAN):
            raise InputError(f"{key} must be positive for {name}, not {moments[key]:g}.")
    try:
        return MEAN_ALONE[name](moments["mean"]) if alone else MEAN_AND_STD[name](moments["mean"], moments["std"])
    except ArithmeticError:
        raise InputError(f"mean and std are too extreme for {name}. Change the units of this input.") from None

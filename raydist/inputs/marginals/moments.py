"""SciPy's parameters of a family, from its mean and standard deviation."""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from raydist.errors import InputError
from raydist.inputs.marginals.base import Parameters
from raydist.inputs.marginals.families import in_order

_ZETA_2 = math.pi**2 / 6
_ZETA_3 = 1.2020569031595942
_LARGEST_POWER = 100.0  # which is 1 / c of a Weibull law


def _lognorm(mean: float, std: float) -> Parameters:
    variance_ratio = (std / mean) ** 2
    maths: Any = np if np.ndim(variance_ratio) else math
    return {"s": maths.sqrt(maths.log1p(variance_ratio)), "scale": mean / maths.sqrt(1 + variance_ratio)}


def _gumbel(mean: float, std: float, side: int) -> Parameters:
    scale = std * math.sqrt(6) / math.pi
    return {"loc": mean - side * np.euler_gamma * scale, "scale": scale}


def _weibull(mean: float, std: float, side: int) -> Parameters:
    """X = scale * E^(side / c) for a unit exponential E: Weibull's law, or for side -1 Frechet's."""
    if np.ndim(std / mean):
        return _weibulls(mean, std, side)
    target = math.log1p((std / mean) ** 2)
    low = 0.0
    high = _LARGEST_POWER if side > 0 else 0.5
    while low < (power := (low + high) / 2) < high:
        if _log_moment_ratio(side * power) > target:
            high = power
        else:
            low = power
    return {"c": 1 / high, "scale": mean / math.gamma(1 + side * high)}


def _weibulls(mean: Any, std: Any, side: int) -> Parameters:
    """The same for arrays, from a table that is right to 1e-7."""
    from scipy.special import gamma

    power = np.exp(np.interp(np.log(np.log1p((std / mean) ** 2)), *_weibull_table(side)))
    return {"c": 1 / power, "scale": mean / gamma(1 + side * power)}


@cache
def _weibull_table(side: int) -> tuple[Any, Any]:
    powers = np.geomspace(1e-7, _LARGEST_POWER if side > 0 else 0.4999, 40_000)
    return np.log([_log_moment_ratio(side * power) for power in powers.tolist()]), np.log(powers)


def _log_moment_ratio(power: float) -> float:
    """log(E[X^2] / E[X]^2) for X = E^power; by its series where the difference would cancel."""
    if abs(power) < 1e-4:
        return power**2 * (_ZETA_2 - 2 * _ZETA_3 * power + 1.4 * (_ZETA_2 * power) ** 2)
    return math.lgamma(1 + 2 * power) - 2 * math.lgamma(1 + power)


def _invgamma(mean: float, std: float) -> Parameters:
    a = (mean / std) ** 2 + 2
    return {"a": a, "scale": mean * (a - 1)}


def _beta(mean: float, std: float) -> Parameters:
    if np.any(mean >= 1):
        raise InputError("beta lies in [0, 1], so mean must be below 1. For another range, add low and high.")
    total = mean * (1 - mean) / std**2 - 1
    if np.any(total <= 0):
        mean = np.min(mean)
        raise InputError(f"std must be below {math.sqrt(abs(mean * (1 - mean))):.6g} for a beta with mean {mean:g}.")
    return {"a": mean * total, "b": (1 - mean) * total}


def _nbinom(mean: float, std: float) -> Parameters:
    if np.any(std**2 <= mean):
        mean = np.max(mean)
        raise InputError(f"std must be above {math.sqrt(mean):.6g} for an nbinom with mean {mean:g}.")
    return {"n": mean**2 / (std**2 - mean), "p": mean / std**2}


ANY_MEAN: dict[str, Callable[..., Parameters]] = {
    "norm": lambda mean, std: {"loc": mean, "scale": std},
    "uniform": lambda mean, std: {"loc": mean - math.sqrt(3) * std, "scale": 2 * math.sqrt(3) * std},
    "expon": lambda mean, std: {"loc": mean - std, "scale": std},
    "gumbel_r": partial(_gumbel, side=1),
    "gumbel_l": partial(_gumbel, side=-1),
    "logistic": lambda mean, std: {"loc": mean, "scale": std * math.sqrt(3) / math.pi},
    "laplace": lambda mean, std: {"loc": mean, "scale": std / math.sqrt(2)},
}
POSITIVE_MEAN: dict[str, Callable[..., Parameters]] = {
    "lognorm": _lognorm,
    "gamma": lambda mean, std: {"a": (mean / std) ** 2, "scale": std**2 / mean},
    "weibull_min": partial(_weibull, side=1),
    "invweibull": partial(_weibull, side=-1),
    "invgamma": _invgamma,
    "invgauss": lambda mean, std: {"mu": (std / mean) ** 2, "scale": mean**3 / std**2},
    "beta": _beta,
    "nbinom": _nbinom,
}
MEAN_AND_STD = ANY_MEAN | POSITIVE_MEAN
MEAN_ALONE: dict[str, Callable[..., Parameters]] = {
    "expon": lambda mean: {"scale": mean},
    "rayleigh": lambda mean: {"scale": mean * math.sqrt(2 / math.pi)},
    "poisson": lambda mean: {"mu": mean},
}


def moment_forms(name: str) -> list[list[str]]:
    """The keys by which this family can be given so, if it can."""
    if name in MEAN_AND_STD:
        starts_at_loc = name in {*POSITIVE_MEAN, "expon"} - {"beta"}
        return [["mean", "std", "loc"] if starts_at_loc else ["mean", "std"]]
    return [["mean", "loc"]] if name in MEAN_ALONE else []


def from_moments(name: str, given: Parameters) -> Parameters:
    """The mean and std are those of the input itself, even if it starts at a `loc`."""
    alone = name in MEAN_ALONE and "std" not in given
    moments = {}
    for key in ["mean"] if alone else ["mean", "std"]:
        if key not in given:
            raise InputError(f"{name} needs both mean and std. Add {key}.")
        if not np.isfinite(given[key]).all():
            raise InputError(f"{key} must be a finite number, not {given[key]}.")
        moments[key] = given[key]
    shift = in_order(given, ["loc"])
    if shift:
        if name == "expon" and not alone:
            raise InputError("the std of expon is its mean less its loc. Give two of the three.")
        moments["mean"] = given["mean"] - given["loc"]
        if not np.all(moments["mean"] > 0):
            raise InputError(f"mean must be above loc, which is the least value that {name} can take.")
    for key, value in moments.items():
        if np.any(value <= 0) and (key == "std" or alone or name in POSITIVE_MEAN):
            raise InputError(f"{key} must be positive for {name}, not {np.min(value):g}.")
    try:
        return (MEAN_ALONE if alone else MEAN_AND_STD)[name](**moments) | shift
    except ArithmeticError:
        raise InputError(f"mean and std are too extreme for {name}. Change the units of this input.") from None

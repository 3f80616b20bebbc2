"""The ways to describe a family, each turned into SciPy's parameters. A value may be an array, one for each point."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from raydist.errors import InputError, suggestion
from raydist.inputs.marginals.moments import SHIFTED, from_moments, moment_names

Parameters = dict[str, Any]
ENDS = ("low", "high")

# The likeliest slips, where the nearest spelling would be no help or the wrong cure. "" stands for any family.
_HINTS = {
    ("lognorm", "mu sigma"): "If mu and sigma describe the logarithm, give s = sigma and scale = exp(mu).",
    ("lognorm", "median"): "The median is called scale, and goes with s, the standard deviation of the logarithm.",
    ("expon", "rate lambda lam"): "For a rate, give scale = 1 / rate.",
    ("gamma", "rate beta"): "For a rate, give scale = 1 / rate.",
    ("gamma", "shape k alpha"): "The shape is called a.",
    ("weibull_min", "shape k beta"): "The shape is called c.",
    ("pareto", "shape alpha"): "The shape is called b.",
    ("genextreme", "shape k"): "Give the textbook's shape as xi, which is positive for a heavy upper tail.",
    ("genpareto", "shape k"): "The shape is called xi.",
    ("triang", "peak median"): "Give low, mode and high.",
    ("", "min minimum lower lb"): "The lower end is called low.",
    ("", "max maximum upper ub"): "The upper end is called high.",
    ("", "cv"): "The coefficient of variation is called cov.",
    ("", "var variance"): "Give its square root as std.",
    ("", "median mode"): "It is not the mean unless the family is symmetric.",
}
_SIGN_OF_XI = {"genextreme": -1, "genpareto": 1}
_ON_A_RANGE: dict[str, list[list[str]]] = {
    "uniform": [[]],
    "beta": [["a", "b"], ["mean", "std"]],
    "triang": [["mode"], ["c"]],
}


class Described(NamedTuple):
    parameters: Parameters  # SciPy's
    low: Any = -math.inf  # where it is cut
    high: Any = math.inf


def described(name: str, native: list[str], given: Mapping[str, Any]) -> Described:
    """`native` are the names of SciPy's parameters."""
    forms = [form for form in (native, moment_names(name) + ["loc"] * (name in SHIFTED)) if form]
    forms += [["xi", "loc", "scale"]] * (name in _SIGN_OF_XI)
    forms += [[*form, *ENDS] for form in _ON_A_RANGE.get(name, ())]
    _check_names(name, list(given), forms)
    own = _with_std(dict(given))
    is_range = name in _ON_A_RANGE and any({*own} <= {*form, *ENDS} for form in _ON_A_RANGE[name])
    if is_range and own.keys() & {*ENDS, "mode"}:
        return _complete(name, native, forms, Described(_on_a_range(name, own)))
    cut = {} if "low" in native else {key: own.pop(key) for key in ENDS if key in own}
    _check_order(cut.get("low", -math.inf), cut.get("high", math.inf), is_strict="scale" in native)
    form = next((form for form in forms if {*own} <= {*form}), None)
    if form is None:
        raise InputError(f"{name} cannot take {' and '.join(given)} together. {_usage(forms)}")
    if "xi" in own:
        own["c"] = _SIGN_OF_XI[name] * own.pop("xi")
    elif form is not native:
        own = _shifted(name, own)
    return _complete(name, native, forms, Described(own, **cut))


def _complete(name: str, native: list[str], forms: list[list[str]], found: Described) -> Described:
    if missing := [key for key in native if key not in (*found.parameters, "loc", "scale")]:
        missing = ["xi"] if name in _SIGN_OF_XI else missing
        raise InputError(f"{name} needs {' and '.join(missing)}. {_usage(forms)}")
    return found


def _check_names(name: str, keys: list[str], forms: list[list[str]]) -> None:
    allowed = [*(key for form in forms for key in form), *ENDS]
    allowed += ["cov"] * ("std" in allowed)
    for key in (key for key in keys if key not in allowed):
        hints = [hint for (family, slips), hint in _HINTS.items() if family in (name, "") and key in slips.split()]
        guess = suggestion(key, allowed)
        cure = hints[:1] or [guess] * (guess.endswith("?") and key not in ("mean", "std", "cov"))
        raise InputError(" ".join([f"{name} has no parameter {key!r}.", *cure, _usage(forms)]))


def _usage(forms: list[list[str]]) -> str:
    return f"It takes {' or else '.join('(' + ', '.join(form) + ')' for form in forms)}."


def _with_std(given: Parameters) -> Parameters:
    if "cov" in given:
        if "std" in given or "mean" not in given:
            raise InputError("cov is std / mean, so it goes with mean and in place of std.")
        if not np.all(given["cov"] > 0) or not np.all(given["mean"]):
            raise InputError("cov must be positive, and needs a mean other than 0. Otherwise give std.")
        given["std"] = given.pop("cov") * abs(given["mean"])
    return given


def _shifted(name: str, moments: Parameters) -> Parameters:
    """The mean and std are those of the input itself."""
    if "loc" not in moments:
        return from_moments(name, moments)
    loc = moments.pop("loc")
    if name == "expon" and "std" in moments:
        raise InputError("the std of expon is its mean less its loc. Give two of the three.")
    if "mean" in moments and not np.all(moments["mean"] > loc):
        raise InputError(f"mean must be above loc, which is the least value that {name} can take.")
    return from_moments(name, moments | {"mean": moments["mean"] - loc} if "mean" in moments else moments) | {
        "loc": loc
    }


def _on_a_range(name: str, given: Parameters) -> Parameters:
    for key in (key for key in ENDS if key not in given):
        raise InputError(f"{name} needs both low and high. Add {key}.")
    low, high = map(given.pop, ENDS)
    _check_order(low, high, is_strict=True)
    for key in given.keys() & {"mean", "mode"}:
        if not np.all((low <= given[key]) & (given[key] <= high)):
            raise InputError(f"{key} must lie between low and high.")
    if "mode" in given:
        given = {"c": (given["mode"] - low) / (high - low)}
    elif given.keys() >= {"mean", "std"}:
        most = np.sqrt((given["mean"] - low) * (high - given["mean"]))
        if not np.all(given["std"] < most):
            raise InputError(f"std must be below {np.min(most):.6g} for a beta with this mean and range.")
        given = from_moments(name, {"mean": (given["mean"] - low) / (high - low), "std": given["std"] / (high - low)})
    elif given.keys() & {"mean", "std"} or (name == "triang" and not given):
        raise InputError(f"{name} on a range needs {'its mode' if name == 'triang' else 'both mean and std'}.")
    return given | {"loc": low, "scale": high - low}


def _check_order(low: Any, high: Any, is_strict: bool) -> None:
    if not np.all(low < high if is_strict else low <= high):
        low, high = (np.ravel(end)[np.argmax(np.ravel(low - high))] for end in np.broadcast_arrays(low, high))
        raise InputError(f"high must be above low, but low is {low:g} and high is {high:g}.")

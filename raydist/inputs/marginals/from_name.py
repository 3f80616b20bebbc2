"""Marginals from a family's name and named parameters, as a job file gives them."""

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

from raydist.errors import InputError, suggestion
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.build import build_marginal
from raydist.inputs.marginals.families import ALIASES, COMMON, DISCRETE
from raydist.inputs.marginals.from_scipy import shape_names
from raydist.inputs.marginals.moments import from_moments, moment_names

# The likeliest slips, where the nearest spelling would be no help or the wrong cure.
HINTS = {
    ("lognorm", "mu sigma"): "If mu and sigma describe the logarithm, give s = sigma and scale = exp(mu).",
    ("expon", "rate lambda lam"): "For a rate, give scale = 1 / rate.",
    ("gamma", "rate beta"): "For a rate, give scale = 1 / rate.",
    ("gamma", "shape k alpha"): "The shape is called a.",
    ("weibull_min", "shape k beta"): "The shape is called c.",
    ("pareto", "shape alpha"): "The shape is called b.",
    ("triang", "low high mode min max"): "Give loc = low, scale = high - low, c = (mode - low) / scale.",
    ("truncnorm", "low high mean std"): "Here a and b count units of scale from loc: a = (low - loc) / scale.",
}


def named_marginal(name: str, parameters: Mapping[str, float]) -> Marginal:
    """The `scipy.stats` family `name`, with SciPy's parameters or with `mean` and `std`."""
    name = _family_name(name)
    shapes, discrete = _signature(name)
    native = [*shapes, "loc"] if discrete else [*shapes, "loc", "scale"]
    forms = [form for form in (native, moment_names(name), ["low", "high"] * (name == "uniform")) if form]
    form = _chosen_form(name, list(parameters), forms)
    given = {key: _number(name, key, value) for key, value in parameters.items()}
    if form is not native:
        given = from_moments(name, given) if "mean" in form else _from_bounds(given)
    if missing := [key for key in shapes if key not in given]:
        raise InputError(f"{name} needs {' and '.join(missing)}. {_usage(forms)}")
    scale = None if discrete else given.get("scale", 1.0)
    return build_marginal(Law(name, {key: given[key] for key in shapes}, given.get("loc", 0.0), scale))


def _family_name(name: str) -> str:
    if not isinstance(name, str):
        raise InputError(f'dist must be the name of a distribution, such as "norm", not {name!r}.')
    key = _squeezed(name).removeprefix("scipy.").removeprefix("stats.")
    known = {_squeezed(family): family for family in COMMON} | ALIASES
    if key not in known:
        from scipy import stats

        kinds = (stats.rv_continuous, stats.rv_discrete)
        known |= {_squeezed(family): family for family, item in vars(stats).items() if isinstance(item, kinds)}
    if key not in known:
        choices = dict.fromkeys([*COMMON, *known.values(), *ALIASES])
        raise InputError(f"{name!r} is not a one-dimensional distribution. {suggestion(name.strip(), choices)}")
    return known[key]


def _squeezed(name: str) -> str:
    return re.sub(r"[\s_'-]", "", name.lower())


def _signature(name: str) -> tuple[list[str], bool]:
    """The family's shape parameters, and whether it is discrete."""
    if name in COMMON:
        return list(COMMON[name]), name in DISCRETE
    from scipy import stats

    family = getattr(stats, name)
    return shape_names(family), isinstance(family, stats.rv_discrete)


def _chosen_form(name: str, keys: list[str], forms: list[list[str]]) -> list[str]:
    """The one way of describing the family that all the keys belong to."""
    allowed = [key for form in forms for key in form]
    for key in keys:
        if key not in allowed:
            hints = [hint for (family, slips), hint in HINTS.items() if family == name and key in slips.split()]
            guess = suggestion(key, allowed)
            cure = hints or [guess] * guess.endswith("?")
            raise InputError(" ".join([f"{name} has no parameter {key!r}.", *cure, _usage(forms)]))
    for form in forms:
        if set(keys) <= set(form):
            return form
    raise InputError(f"{name} cannot take {' and '.join(keys)} together. {_usage(forms)}")


def _usage(forms: list[list[str]]) -> str:
    return f"It takes {' or else '.join('(' + ', '.join(form) + ')' for form in forms)}."


def _number(name: str, key: str, value: Any) -> Any:
    if (name, key) == ("poisson_binom", "p"):
        if not isinstance(value, list | tuple):
            raise InputError("poisson_binom needs a list of probabilities for p.")
        return [_number("", key, item) for item in value]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a number, not {value!r}.")
    return float(value)


def _from_bounds(bounds: dict[str, float]) -> dict[str, float]:
    if len(bounds) < 2:
        raise InputError(f"uniform needs both low and high. Add {'high' if 'low' in bounds else 'low'}.")
    if not bounds["low"] < bounds["high"]:
        raise InputError(f"high must be above low, but low is {bounds['low']:g} and high is {bounds['high']:g}.")
    return {"loc": bounds["low"], "scale": bounds["high"] - bounds["low"]}

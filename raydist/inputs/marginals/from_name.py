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
from raydist.inputs.marginals.parameters import Described, described


def named_marginal(name: str, parameters: Mapping[str, float]) -> Marginal:
    """The `scipy.stats` family `name`, with SciPy's parameters or any others that `described` knows."""
    name = family_name(name, parameters)
    given, low, high = describe(name, {key: _number(name, key, value) for key, value in parameters.items()})
    given = {key: value if isinstance(value, list) else float(value) for key, value in given.items()}
    shapes, discrete = _signature(name)
    scale = None if discrete else given.get("scale", 1.0)
    marginal = build_marginal(Law(name, {key: given[key] for key in shapes}, given.get("loc", 0.0), scale))
    marginal.is_by_moments = "std" in parameters or "cov" in parameters
    marginal.may_be_misread = "xi" not in parameters
    return marginal.cut(low, high)


def describe(name: str, given: Mapping[str, Any]) -> Described:
    shapes, discrete = _signature(name)
    return described(name, [*shapes, "loc", *["scale"] * (not discrete)], given)


def is_discrete(name: str) -> bool:
    return _signature(name)[1]


def family_name(name: str, parameters: Mapping[str, Any]) -> str:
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
    if known[key] == "truncnorm" and parameters.keys() & {"low", "high", "mean", "std", "cov"}:
        if parameters.keys() & {"a", "b"} or not parameters.keys() & {"low", "high"}:
            raise InputError("truncnorm takes low and high in the input's own units, in place of SciPy's a and b.")
        return "norm"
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


def _number(name: str, key: str, value: Any) -> Any:
    if (name, key) == ("poisson_binom", "p"):
        if not isinstance(value, list | tuple):
            raise InputError("poisson_binom needs a list of probabilities for p.")
        return [_number("", key, item) for item in value]
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{key} must be a number, not {value!r}.")
    return float(value)

"""Check a law's parameters, and choose the fastest marginal that is right for it.

Imports are inside the functions: a job pays for SciPy only if its families need it.
"""

import math
import warnings
from functools import lru_cache
from typing import Any

import numpy as np

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.continuous import Lognormal, Normal, Shape, Shaped
from raydist.inputs.marginals.discrete import Discrete, Steps
from raydist.inputs.marginals.families import COMMON, POSITIVE
from raydist.inputs.marginals.table import Tabulated


def build_marginal(law: Law) -> Marginal:
    try:
        _check(law)
        if law.scale is None:
            return Discrete(law, _steps(law))
        if law.custom_family is not None:
            return Shaped(law, _shape(law))
        if law.name in ("norm", "lognorm"):
            return Normal(law) if law.name == "norm" else Lognormal(law)
        return Shaped(law, _shared_shape(law.name, tuple(law.shapes.items())))
    except InputError as error:
        raise InputError(f"{law}: {error}") from None


def _check(law: Law) -> None:
    common = law.custom_family is None and law.name in COMMON
    ranges = {"scale": POSITIVE} | (COMMON[law.name] if common else {})
    for key, value in law.parameters.items():
        # Some shapes are bounds, such as truncnorm's, and may be infinite.
        if np.isnan(value).any() or ((common or key in ("loc", "scale")) and math.isinf(value)):
            raise InputError(f"{key} must be a finite number.")
        if key in ranges and not ranges[key].holds(value):
            raise InputError(f"{key} must be {ranges[key].description}.")
    if common and law.name == "randint" and law.shapes["low"] >= law.shapes["high"]:
        raise InputError("high must be above low; the values run from low to high - 1.")
    if not common:
        _check_with_scipy(law)


@np.errstate(all="ignore")
def _check_with_scipy(law: Law) -> None:
    if not np.isnan(law.family.support(*law.shapes.values())).any():
        return
    ranges = []
    for shape in law.family._shape_info() if law.custom_family is None else ():
        low, high = shape.endpoints
        has_low, has_high = shape.inclusive
        interval = f"{'[' if has_low else '('}{low:g}, {high:g}{']' if has_high else ')'}"
        ranges.append(f"{shape.name} {'a whole number ' if shape.integrality else ''}in {interval}")
    needs = f" It needs {', '.join(ranges)}, and what help(scipy.stats.{law.name}) adds." if ranges else ""
    raise InputError(f"the family is not defined for this {' and '.join(law.shapes)}.{needs}")


@lru_cache(maxsize=256)
def _shared_shape(name: str, shapes: tuple[tuple[str, float], ...]) -> Shape:
    return _shape(Law(name, dict(shapes), scale=1.0))


def _shape(law: Law) -> Shape:
    from raydist.inputs.marginals.closed_forms import FORMULAS, ClosedForm, Histogram
    from raydist.inputs.marginals.densities import DENSITIES
    from raydist.inputs.marginals.numeric import NumericShape, ScipyDensity

    shapes = tuple(law.shapes.values())
    if law.custom_family is None and law.name in FORMULAS:
        return Tabulated(ClosedForm(law.name, shapes))
    if law.custom_family is None and law.name in DENSITIES:
        return Tabulated(NumericShape(DENSITIES[law.name](*shapes)))
    if type(law.family).__name__ == "rv_histogram":
        edges = np.asarray(law.family._hbins, dtype=np.float64)
        return Histogram(edges, law.family.pdf((edges[:-1] + edges[1:]) / 2))
    return Tabulated(NumericShape(ScipyDensity(law)))


def _steps(law: Law) -> Steps:
    from raydist.inputs.marginals.densities import MASSES
    from raydist.inputs.marginals.lattice import Masses, lattice_steps, listed_steps

    shapes = tuple(law.shapes.values())
    if law.custom_family is None and law.name in MASSES:
        return lattice_steps(MASSES[law.name](*shapes))
    family = law.family
    if hasattr(family, "xk"):
        return listed_steps(np.asarray(family.xk, np.float64), np.asarray(family.pk, np.float64))

    def logpmf(k: Floats) -> Floats:
        return family.logpmf(k, *shapes)

    low, high = family.support(*shapes)
    with warnings.catch_warnings(action="ignore"):
        return lattice_steps(Masses(logpmf, (float(low), float(high)), lambda: _centre(family, shapes)))


def _centre(family: Any, shapes: tuple[Any, ...]) -> float:
    """The median or the mean, if the family has a formula: SciPy's stand-ins can exhaust the memory."""
    from scipy.stats import rv_discrete

    if type(family)._ppf is not rv_discrete._ppf:
        return float(family.median(*shapes))
    return float(family.mean(*shapes)) if type(family)._stats is not rv_discrete._stats else math.nan

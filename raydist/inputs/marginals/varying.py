"""The quantiles of a family whose parameters differ from point to point."""

from functools import lru_cache
from typing import Any

import numpy as np

from raydist.core import Array, Floats, Mask
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.bisection import least_integer
from raydist.inputs.marginals.build import KEPT_SHAPES, build_marginal

_FARTHEST = 37.0  # in z; past it a tail probability is no double
_MOST_DOUBLINGS = 60


@np.errstate(all="ignore")
def varying_quantiles(law: Law, low: Any, high: Any, z: Floats) -> Floats:
    """The law is cut at `low` and `high`."""
    if not np.all((law.scale > 0) & np.isfinite(law.scale + law.loc)):
        raise InputError("scale must be positive, and loc a finite number.")
    is_cut = np.any(np.isfinite(low) | np.isfinite(high))
    if not is_cut and not any(map(np.ndim, law.shapes.values())):
        return law.loc + law.scale * _standard(law.name, tuple(law.shapes.items()), law.discrete).from_normal(z)
    if np.isnan(law.family.support(**law.shapes)).any():
        raise InputError(f"{law.name} is not defined for this {' and '.join(law.shapes)}.")
    if is_cut:
        z = _cut(law, z, (low - law.loc) / law.scale, (high - law.loc) / law.scale)
    return (law.loc + law.scale * _standard_quantiles(law, z)).clip(low, high)


@lru_cache(maxsize=KEPT_SHAPES)
def _standard(name: str, shapes: tuple[tuple[str, float], ...], discrete: bool) -> Marginal:
    return build_marginal(Law.of(name, dict(shapes), discrete))


def _cut(law: Law, z: Floats, low: Any, high: Any) -> Floats:
    from raydist.inputs.marginals.normal import from_log_tails, within

    first, last = (
        from_log_tails(np.log(law.family.cdf(x, **law.shapes)), np.log(law.family.sf(x, **law.shapes)))
        for x in (np.ceil(low) - 1 if law.discrete else low, high)
    )
    if not np.all(first < last):
        raise InputError("there is no probability between low and high.")
    return within(z, first, last)


def _standard_quantiles(law: Law, z: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    if law.name in ("norm", "lognorm"):
        return np.exp(law.shapes["s"] * z) if law.shapes else z
    if law.name == "bernoulli":
        return (z > -ndtri(law.shapes["p"])).astype(float)
    tails = ndtr(-np.minimum(np.abs(z), _FARTHEST))
    x = np.empty(z.shape)
    for is_upper, inverse in ((False, law.family.ppf), (True, law.family.isf)):
        rows = (z > 0) == is_upper
        shapes = [np.broadcast_to(value, z.shape)[rows] for value in law.shapes.values()]
        if law.discrete:
            x[rows] = _whole_quantiles(law.family, shapes, tails[rows], is_upper)
        else:
            x[rows] = inverse(tails[rows], *shapes)
    return x


def _whole_quantiles(family: Any, shapes: list[Floats], tails: Floats, is_upper: bool) -> Array:
    """By bisection, since SciPy's own inverse of a discrete upper tail ends at 1e-16."""

    def is_enough(k: Array) -> Mask:
        return family.sf(k, *shapes) <= tails if is_upper else family.cdf(k, *shapes) >= tails

    low = np.full(len(tails), np.maximum(family.support(*shapes)[0], -(2 ** (_MOST_DOUBLINGS - 1)))).astype(int) - 1
    high = low + 1
    for doubling in range(_MOST_DOUBLINGS):
        if (enough := is_enough(high)).all():
            break
        low = np.where(enough, low, high)
        high = np.where(enough, high, high + 2**doubling)
    return least_integer(is_enough, low, high)

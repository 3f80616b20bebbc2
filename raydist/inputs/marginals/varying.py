"""The quantiles of a family whose parameters differ from point to point."""

from functools import lru_cache
from typing import Any

import numpy as np

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.build import build_marginal
from raydist.inputs.marginals.parameters import Described

_FARTHEST = 37.0  # in z; past it a tail probability is no double
_MOST_DOUBLINGS = 60


@np.errstate(all="ignore")
def varying_quantiles(name: str, is_discrete: bool, found: Described, z: Floats) -> Floats:
    shapes = dict(found.parameters)
    loc = shapes.pop("loc", 0.0)
    scale = shapes.pop("scale", 1.0)
    if not np.all((scale > 0) & np.isfinite(scale + loc)):
        raise InputError("scale must be positive, and loc a finite number.")
    law = Law(name, shapes, scale=None if is_discrete else 1.0)
    is_cut = np.isfinite(found.low).any() or np.isfinite(found.high).any()
    if is_cut or any(map(np.ndim, shapes.values())):
        if np.isnan(law.family.support(**shapes)).any():
            raise InputError(f"{name} is not defined for this {' and '.join(shapes)}.")
        z = _cut(law, z, (found.low - loc) / scale, (found.high - loc) / scale) if is_cut else z
        return (loc + scale * _standard_quantiles(law, z)).clip(found.low, found.high)
    return loc + scale * _standard(name, tuple(shapes.items()), is_discrete).from_normal(z)


@lru_cache(maxsize=256)
def _standard(name: str, shapes: tuple[tuple[str, float], ...], is_discrete: bool) -> Marginal:
    return build_marginal(Law(name, dict(shapes), scale=None if is_discrete else 1.0))


def _cut(law: Law, z: Floats, low: Any, high: Any) -> Floats:
    from scipy.special import ndtri

    from raydist.inputs.marginals.cut import within

    def to_normal(x: Any) -> Floats:
        below = law.family.cdf(x, **law.shapes)
        above = law.family.sf(x, **law.shapes)
        return np.where(below < above, ndtri(below), -ndtri(above))

    first = to_normal(low if law.scale else np.ceil(low) - 1)
    last = to_normal(high)
    if not np.all(first < last):
        raise InputError("there is no probability between low and high.")
    return within(z, first, last)


def _standard_quantiles(law: Law, z: Floats) -> Floats:
    from scipy.special import ndtr, ndtri

    if law.name in ("norm", "lognorm"):
        return np.exp(law.shapes["s"] * z) if law.shapes else z
    if law.name == "bernoulli":
        return (z > -ndtri(law.shapes["p"])).astype(float)
    family = law.family
    tails = ndtr(-np.minimum(np.abs(z), _FARTHEST))
    shapes = {key: np.broadcast_to(value, z.shape) for key, value in law.shapes.items()}
    x = np.empty(z.shape)
    for is_upper in (False, True):
        rows = (z > 0) == is_upper
        own = {key: value[rows] for key, value in shapes.items()}
        if law.scale:
            x[rows] = (family.isf if is_upper else family.ppf)(tails[rows], **own)
        elif rows.any():
            x[rows] = _whole_quantiles(family, own, tails[rows], is_upper)
    return x


def _whole_quantiles(family: Any, shapes: dict[str, Floats], tails: Floats, is_upper: bool) -> Floats:
    """By bisection, since SciPy's own inverse of a discrete upper tail ends at 1e-16."""

    def is_enough(k: Floats) -> Any:
        return family.sf(k, **shapes) <= tails if is_upper else family.cdf(k, **shapes) >= tails

    low = np.broadcast_to(np.maximum(family.support(**shapes)[0], -(2.0**50)) - 1, tails.shape)
    high = low + 1
    for doubling in range(_MOST_DOUBLINGS):
        if (enough := is_enough(high)).all():
            break
        low = np.where(enough, low, high)
        high = np.where(enough, high, high + 2.0**doubling)
    while np.any(high - low > 1):
        enough = is_enough(middle := np.ceil((low + high) / 2))
        low, high = np.where(enough, low, middle), np.where(enough | (high - low <= 1), middle, high)
    return high

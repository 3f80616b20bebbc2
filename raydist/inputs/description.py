"""The inputs as they were read, so that a user can see a slip before it becomes a wrong probability."""

import math
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from statistics import NormalDist
from typing import Any

import numpy as np

from raydist.core import Findings, Floats
from raydist.core.summary import InputRow
from raydist.errors import ModelError
from raydist.inputs.joint import Inputs
from raydist.inputs.marginals import Marginal
from raydist.inputs.marginals.statistics import grid_of

_MOST_ROWS = 60
_MOST_NOTES = 4
_POINTS = [0.01, 0.99]  # the probabilities below the two quantiles that are shown
_REACH = 9  # in z, of the quadrature
_DRAWS = 50_000
_MOST_NUMBERS = 2_000_000  # for inputs that depend on others
_ROUNDING = 1e-6  # of the standard deviation: what quadrature leaves of a mean of zero
_KEYS = ("mean", "std", "low", "high", "p01", "p99")


def description_of(inputs: Inputs) -> Findings:
    """As keys of a result."""
    notes = _reading_notes(inputs)
    return {"inputs": _rows(inputs), **({"remarks": notes} if notes else {})}


def _rows(inputs: Inputs) -> list[InputRow]:
    """A number is None where it is infinite or unknown."""
    rows: list[Any] = []
    drawn: dict[str, Floats] = {}
    for label, name, marginal in islice(_labelled(inputs), _MOST_ROWS):
        numbers: list[Any] = [None] * len(_KEYS)
        with suppress(ModelError), np.errstate(all="ignore"):
            if marginal:
                grid = grid_of(marginal, reach=_REACH)
                points = marginal.from_normal(np.array([NormalDist().inv_cdf(p) for p in _POINTS]))
                numbers = [grid.mean, grid.std, *marginal.support(), *points]
            else:
                n = min(_DRAWS, _MOST_NUMBERS // inputs.dimension)
                drawn = drawn or inputs.values(np.random.default_rng(0).standard_normal((n, inputs.dimension)))
                numbers = [drawn[name].mean(), drawn[name].std(), None, None, *np.quantile(drawn[name], _POINTS)]
        if numbers[1] and abs(numbers[0]) < _ROUNDING * numbers[1] and not (marginal and marginal.discrete):
            numbers[0] = 0.0
        finite = [float(f"{x:.6g}") if x is not None and math.isfinite(x) else None for x in numbers]
        about = {"name": label, "distribution": str(marginal or inputs.inputs[name]), "is_dependent": not marginal}
        rows.append(about | dict(zip(_KEYS, finite, strict=True)))
    return rows


def _reading_notes(inputs: Inputs) -> list[str]:
    """For parameters that SciPy reads in another way than most people mean them."""
    notes = (_note(label, marginal) for label, _, marginal in _labelled(inputs) if marginal)
    return list(islice(filter(None, notes), _MOST_NOTES))


def _labelled(inputs: Inputs) -> Iterator[tuple[str, str, Marginal | None]]:
    for name, item in inputs.inputs.items():
        if len(item.marginals) > 1:
            yield from ((f"{name}[{i}]", name, marginal) for i, marginal in enumerate(item.marginals))
        else:
            yield f"{name}[:{item.size}]" if item.size else name, name, item.by_component[0]


def _note(label: str, marginal: Marginal) -> str | None:
    marginal = getattr(marginal, "whole", marginal)
    law = marginal.law
    if not marginal.may_be_misread:
        return None
    if law.builtin == "truncnorm" and (law.loc, law.scale) != (0, 1):
        low, high = marginal.support()
        a, b = law.shapes.values()
        ends = ", ".join(f"{key} = {end:g}" for key, end in (("low", a), ("high", b)) if math.isfinite(end))
        return (
            f"{label} runs from {low:g} to {high:g}, since truncnorm counts a and b in units of scale from loc. To cut "
            f'in its own units, write dist = "norm" with {ends or "low and high"}.'
        )
    if law.builtin == "randint":
        return "{} takes the whole numbers from {:.0f} to {:.0f}, since high is left out.".format(
            label, *marginal.support()
        )
    if law.builtin == "genextreme" and (c := law.shapes["c"]):
        tail = f"an upper end at {marginal.support()[1]:g}" if c > 0 else "a heavy upper tail"
        return f"{label} has {tail}, since SciPy's c is minus the textbook's shape. For that shape, write xi = {c:g}."
    return None

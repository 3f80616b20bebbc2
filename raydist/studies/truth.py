"""The exact answers of a cell, from numbers, formulas of its values, or functions."""

import inspect
import math
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from raydist.errors import InputError, placed, suggestion
from raydist.files.paths import Paths
from raydist.inputs.formula import Formula
from raydist.phrases import shown
from raydist.scores.user_code import made_by
from raydist.studies.study_file import Values, describe

Truths = dict[str, list[float]]  # for each quantity a value, and the exponent of the power of ten that it is counted in


def truths_of(
    options: Mapping[str, Any],
    values: Values,
    quantities: list[str],
    paths: Paths | None,
    fixed: Callable[[Values], Values],
) -> Truths:
    """One truth is the headline's, which is the first of `quantities`; a table of them names its quantities.

    `fixed` gives the model's constants and its threshold, which a truth may use as it does the axes.
    """
    found: Truths = {}
    for key in ("truth", "log10_truth"):
        given = options.get(key)
        table = given if isinstance(given, Mapping) else {} if given is None else {quantities[0]: given}
        for written, rule in table.items():
            name = next((name for name in (written, f"E[{written}]", written.lower()) if name in quantities), None)
            if name is None:
                raise InputError(f"{key}.{written}: the job has no such quantity. {suggestion(written, quantities)}")
            if name in found:
                raise InputError(f"log10_truth: {name} has a truth already. Give one or the other.")
            with placed(f"{key}{f' of cell {describe(values)}' if values else ''}: "):
                if paths and isinstance(rule, str):
                    rule = paths.code(rule, name)
                is_computed = isinstance(rule, str) or callable(rule)
                number = _finite(_evaluate(rule, _named(values), fixed(values)) if is_computed else rule)
                if key == "truth" and number == 0 and table is not given:
                    raise InputError(
                        "it is 0, as any number below 1e-308 is. Give log10_truth for that; "
                        f"for an exact zero write truth = {{ {name} = 0 }}."
                    )
            found[name] = [number, 0] if key == "truth" else [10 ** (number % 1), math.floor(number)]
    return found


def _named(values: Values) -> Values:
    """The axis inputs.x.size is inputs_x_size, and also size if no other axis ends so."""
    endings = Counter(name.rpartition(".")[2] for name in values)
    short = {end: value for name, value in values.items() if endings[end := name.rpartition(".")[2]] == 1}
    return short | {name.replace(".", "_"): value for name, value in values.items()}


def _evaluate(rule: Any, axes: Values, fixed: Values) -> Any:
    values = fixed | axes
    if isinstance(rule, str):
        numbers = {name: np.array([float(x)]) for name, x in values.items() if isinstance(x, int | float)}
        return Formula(rule, dict.fromkeys(numbers))(numbers, 1)[0]
    parameters = inspect.signature(rule).parameters
    arguments = {name: values[name] for name in values.keys() & parameters}
    if any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        arguments |= axes
    misfit = f"the function takes more than the grid offers ({', '.join(values) or 'nothing'})"
    return made_by(rule, arguments, "the truth could not be computed", misfit)


def _finite(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if not isinstance(value, bool) and math.isfinite(float(value)):
            return float(value)
    raise InputError(f"{shown(value)} is not a finite number. Beyond 1e308, give log10_truth.")

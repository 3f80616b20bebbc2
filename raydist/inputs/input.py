"""One random input, from the way that a job or Python describes it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from raydist.core import Array
from raydist.errors import InputError, ModelError, placed
from raydist.inputs.formula import Formula, Scope
from raydist.inputs.marginals import Marginal, named_marginal, scipy_marginals
from raydist.inputs.marginals.from_name import describe, family_name, is_discrete
from raydist.inputs.marginals.from_table import TABLE_NAMES, listed_marginal, table_marginal
from raydist.inputs.marginals.parameters import ENDS
from raydist.inputs.marginals.varying import varying_quantiles

MAX_DIMENSION = 100_000

Values = Mapping[str, Array]


@dataclass(frozen=True)
class Input:
    """A scalar (`size` None), or a vector with one marginal for all components or one each."""

    marginals: Sequence[Marginal]
    size: int | None

    def from_normal(self, normals: Array, earlier: Values) -> Array:
        if len(self.marginals) == 1:
            return self.marginals[0].from_normal(normals)
        return np.column_stack([m.from_normal(z) for m, z in zip(self.marginals, normals.T, strict=True)])

    @property
    def is_continuous(self) -> bool:
        return not any(marginal.discrete or marginal.is_mixed for marginal in self.marginals)

    @property
    def by_component(self) -> list[Marginal | None]:
        marginals: list[Marginal | None] = [*self.marginals] or [None]
        return marginals * ((self.size or 1) // len(marginals))


@dataclass(frozen=True)
class DependentInput(Input):
    """Some of its parameters are formulas of earlier inputs, so it has no marginals that are known."""

    family: str
    parameters: Mapping[str, Any]

    def from_normal(self, normals: Array, earlier: Values) -> Array:
        given = {key: self._value(each, earlier, len(normals)) for key, each in self.parameters.items()}
        try:
            return self._quantiles(given, normals)
        except InputError as error:
            if len(normals) > 1:
                for rows in (slice(len(normals) // 2), slice(len(normals) // 2, None)):
                    self.from_normal(normals[rows], {name: x[rows] for name, x in earlier.items()})
            point = ", ".join(f"{key} = {np.ravel(x)[0]:.6g}" for key, x in given.items())
            cure = "Keep the formula in range with max or clip, or cut the inputs that it uses."
            raise ModelError(f"{self} came to {point}, but {error} {cure}") from None

    @property
    def is_continuous(self) -> bool:
        return not is_discrete(self.family)

    def __str__(self) -> str:
        shown = (f"{key}={getattr(each, 'text', each)}" for key, each in self.parameters.items())
        return f"{self.family}({', '.join(shown)})"

    def _value(self, parameter: Any, earlier: Values, n: int) -> Any:
        if not isinstance(parameter, Formula):
            return np.array(parameter, float) if np.ndim(parameter) else float(parameter)
        return parameter(earlier, n)[:, None] if self.size and parameter.size is None else parameter(earlier, n)

    @np.errstate(all="ignore")
    def _quantiles(self, given: Mapping[str, Any], normals: Array) -> Array:
        return varying_quantiles(self.family, is_discrete(self.family), describe(self.family, given), normals)


def constant_of(given: Any, scope: Scope, names: Sequence[str]) -> Any:
    """A number, an array of them, or a formula of constants; None for anything else."""
    if isinstance(given, str):
        with placed('a distribution is a table, as in { dist = "norm" }, and this is no formula of constants either. '):
            given = _worked_out(given, scope, names)
        if isinstance(given, Formula):
            raise InputError("a formula of random inputs goes under [model.define].")
    if isinstance(given, np.ndarray):
        given = given.tolist()
    numbers = given if isinstance(given, list) else [given]
    if not numbers or not all(isinstance(each, Real) and not isinstance(each, bool) for each in numbers):
        return None
    if np.isnan(numbers).any():
        raise InputError("a constant cannot be NaN. Give a number.")
    return np.array(given, float) if isinstance(given, list) else given


def read_input(given: Any, scope: Scope | None = None, names: Sequence[str] = ()) -> Input:
    """Read a SciPy distribution, a `(distribution, size)` pair, or a table as in a job file.

    Its parameters may be formulas of what `scope` holds. `names` are those of all inputs.
    """
    if isinstance(given, Real):
        raise InputError(f"this must be random. Give a distribution in place of {given}.")
    if isinstance(given, list):
        raise InputError(
            'an input is a distribution, as in { dist = "norm" }, or a constant of numbers. A key of [model], such as '
            "correlation, goes above the line [model.inputs]."
        )
    if isinstance(given, tuple) and len(given) == 2:
        given = {"dist": given[0], "size": given[1]}
    table = dict(given) if isinstance(given, Mapping) else {"dist": given}
    keys = {str(key).strip().lower(): key for key in table}
    if "dist" not in keys:
        raise InputError('the key "dist" is missing. Write, for example, { dist = "norm", size = 3 }.')
    dist = table.pop(keys["dist"])
    scope = scope or Scope({})
    in_percent = [name for name, key in keys.items() if isinstance(table.get(key), str) and "%" in table[key][-2:]]
    for key, value in table.items():
        with placed(f"{key}: "):
            table[key] = _worked_out(value, scope, names)
    if "std" in in_percent and "mean" not in in_percent and np.any(_size_of(table.get(keys.get("mean"), 0)) > 1):
        raise InputError("std: this percentage would not be one of the mean. For that, write cov in place of std.")
    size = table.pop(keys.get("size"), None)
    size = None if size is None else whole_size(size, "size")
    if isinstance(dist, str) and any(isinstance(value, Formula) for value in table.values()):
        return _dependent(dist, table, size)
    marginals = _marginals(dist, table, scope, names)
    if size is not None and len(marginals) not in (1, size):
        raise InputError(f"size is {size}, but the parameters list {len(marginals)} values. Make them agree.")
    return Input(marginals, size or (len(marginals) if len(marginals) > 1 else None))


def _size_of(mean: Any) -> Any:
    return np.inf if isinstance(mean, Formula) else np.abs(mean) if np.asarray(mean).dtype.kind in "if" else 0


def whole_size(size: Any, key: str) -> int:
    is_whole = isinstance(size, Integral) or (isinstance(size, float) and size.is_integer())
    if isinstance(size, bool) or not is_whole or not 1 <= size <= MAX_DIMENSION:
        raise InputError(f"{key} must be a whole number from 1 to {MAX_DIMENSION:,}, not {size!r}.")
    return int(size)


def _worked_out(value: Any, scope: Scope, names: Sequence[str]) -> Any:
    """Text as a number or a list of them, or as a formula if it uses a random input."""
    if isinstance(value, list) and any(isinstance(item, str) for item in value):
        value = f"[{', '.join(str(_worked_out(item, scope, names) if '%' in str(item) else item) for item in value)}]"
    if not isinstance(value, str):
        return value
    if percentage := re.fullmatch(r"\s*([-+]?\d*\.?\d+)\s*%\s*", value):
        return float(percentage[1]) / 100
    formula = Formula(value, scope, names)
    return formula if formula.names else formula({}, 1)[0].tolist()


def _marginals(dist: Any, table: dict[str, Any], scope: Scope, names: Sequence[str]) -> list[Marginal]:
    letters = "".join(filter(str.isalpha, dist.lower())) if isinstance(dist, str) else ""
    if isinstance(dist, str) and letters not in (*TABLE_NAMES, "mixture"):
        return [named_marginal(dist, each) for each in ([table] if letters == "poissonbinom" else _components(table))]
    ends = {key: table.pop(key) for key in ENDS if key in table}
    if letters:
        wholes = [_mixture(table, scope, names) if letters == "mixture" else table_marginal(table)]
    elif table:
        raise InputError(f"a SciPy distribution carries its own parameters; remove {', '.join(table)}.")
    else:
        wholes = scipy_marginals(dist)
    if not all(isinstance(end, Real) for end in ends.values()):
        raise InputError("low and high must be single numbers here.")
    return [whole.cut(**ends) for whole in wholes]


def _mixture(table: Mapping[str, Any], scope: Scope, names: Sequence[str]) -> Marginal:
    from raydist.inputs.marginals.mixture import USAGE, mixture_marginal

    if table.keys() != {"weights", "parts"} or not isinstance(table["parts"], list | tuple):
        raise InputError(f"a mixture takes a list of weights and a list of parts. {USAGE}")
    parts = []
    for number, given in enumerate(table["parts"]):
        with placed(f"parts[{number}]: "):
            if isinstance(given, Real):
                parts.append(listed_marginal(f"at {given:g}", np.array([given], float), np.ones(1)))
            elif (part := read_input(given, scope, names)).size is None and part.marginals:
                parts.append(part.marginals[0])
            else:
                raise InputError("a part is one number, with constant parameters. Give a size to the whole mixture.")
    return mixture_marginal(table["weights"], parts)


def _dependent(dist: str, table: Mapping[str, Any], size: int | None) -> DependentInput:
    if "".join(filter(str.isalpha, dist.lower())) in (*TABLE_NAMES, "mixture", "poissonbinom"):
        raise InputError(f"the parameters of {dist} must be constant. Choose among inputs with where(...) instead.")
    sizes = {size}
    for key, value in table.items():
        if not isinstance(value, Formula) and np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"{key} must be a number or a formula, not {value!r}.")
        sizes.add(value.size if isinstance(value, Formula) else len(value) if np.ndim(value) else None)
    if len(lengths := sorted(each for each in sizes if each)) > 1:
        raise InputError(f"size and the parameters give the lengths {lengths}. Make them agree.")
    return DependentInput((), lengths[0] if lengths else None, family_name(dist, table), table)


def _components(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = {key: value for key, value in parameters.items() if isinstance(value, list | tuple | np.ndarray)}
    lengths = {len(value) for value in lists.values()} or {1}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"the lists {', '.join(lists)} need one value for each component.")
    return [{**parameters, **{key: value[i] for key, value in lists.items()}} for i in range(lengths.pop())]

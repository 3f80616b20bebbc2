"""Named random inputs, as a map from independent standard normals."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np

from raydist.core import Array, Floats, arguments
from raydist.errors import InputError, suggestion
from raydist.inputs.marginals import Marginal, named_marginal, scipy_marginals
from raydist.inputs.marginals.from_table import TABLE_NAMES, table_marginal

MAX_DIMENSION = 100_000
MAX_CORRELATED = 5_000


@dataclass(frozen=True)
class Input:
    """One input: a scalar (`size` None), or a vector with one marginal for all components or one each."""

    marginals: Sequence[Marginal]
    size: int | None

    def from_normal(self, normals: Array) -> Array:
        if len(self.marginals) == 1:
            return self.marginals[0].from_normal(normals)
        return np.column_stack([m.from_normal(z) for m, z in zip(self.marginals, normals.T, strict=True)])


def read_input(given: Any) -> Input:
    """Read a SciPy distribution, a `(distribution, size)` pair, or a table as in a job file."""
    if isinstance(given, Real):
        raise InputError(f"an input is random. Write the constant {given} in the score, or give a distribution.")
    if isinstance(given, list):
        raise InputError(
            'an input is a distribution, as in { dist = "norm" }, not a list. A key of [model], such as '
            "correlation, goes above the line [model.inputs]."
        )
    if isinstance(given, tuple) and len(given) == 2:
        given = {"dist": given[0], "size": given[1]}
    table = dict(given) if isinstance(given, Mapping) else {"dist": given}
    keys = {str(key).strip().lower(): key for key in table}
    if "dist" not in keys:
        raise InputError('the key "dist" is missing. Write, for example, { dist = "norm", size = 3 }.')
    dist, size = table.pop(keys["dist"]), table.pop(keys.get("size"), None)
    if isinstance(dist, str):
        marginals = _named_marginals(dist, table)
    elif table:
        raise InputError(f"a SciPy distribution carries its own parameters; remove {', '.join(table)}.")
    else:
        marginals = scipy_marginals(dist)
    if size is None:
        return Input(marginals, len(marginals) if len(marginals) > 1 else None)
    size = whole_size(size, "size")
    if len(marginals) not in (1, size):
        raise InputError(f"size is {size}, but the parameters list {len(marginals)} values. Make them agree.")
    return Input(marginals, size)


def _named_marginals(name: str, parameters: Mapping[str, Any]) -> list[Marginal]:
    letters = "".join(filter(str.isalpha, name.lower()))
    if letters in TABLE_NAMES:
        return [table_marginal(parameters)]
    components = [parameters] if letters == "poissonbinom" else _per_component(parameters)
    return [named_marginal(name, each) for each in components]


def whole_size(size: Any, key: str) -> int:
    is_whole = isinstance(size, Integral) or (isinstance(size, float) and size.is_integer())
    if isinstance(size, bool) or not is_whole or not 1 <= size <= MAX_DIMENSION:
        raise InputError(f"{key} must be a whole number from 1 to {MAX_DIMENSION:,}, not {size!r}.")
    return int(size)


def _per_component(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    lists = {key: value for key, value in parameters.items() if isinstance(value, list | tuple | np.ndarray)}
    lengths = {len(value) for value in lists.values()} or {1}
    if len(lengths) > 1 or 0 in lengths:
        raise InputError(f"the lists {', '.join(lists)} need one value for each component.")
    return [{**parameters, **{key: value[i] for key, value in lists.items()}} for i in range(lengths.pop())]


class Inputs:
    """All inputs of a model, each owning some columns of a standard normal state, and their copula."""

    def __init__(self, given: Mapping[str, Any], correlation: Iterable[Sequence[Any]] = ()) -> None:
        if not isinstance(given, Mapping) or not given:
            raise InputError('inputs: name at least one input, as in x = { dist = "norm" }.')
        self.inputs: dict[str, Input] = {}
        self.columns: dict[str, int | slice] = {}
        self.dimension = 0
        for name, description in given.items():
            self._add(name, description)
        self.sizes = {name: item.size for name, item in self.inputs.items()}
        self._correlated, self._cholesky = self._copula(correlation)

    def values(self, states: Array) -> dict[str, Array]:
        if len(self._correlated):
            mixed = states[:, self._correlated] @ self._cholesky.T
            states = states.copy()
            states[:, self._correlated] = mixed
        return {name: item.from_normal(states[:, self.columns[name]]) for name, item in self.inputs.items()}

    def jumps(self) -> list[Floats | None]:
        """For each column, `Marginal.jumps` of its input; None if the copula mixes it with others."""
        jumps: list[Floats | None] = []
        for item in self.inputs.values():
            jumps += [marginal.jumps() for marginal in item.marginals] * ((item.size or 1) // len(item.marginals))
        for column in self._correlated:
            jumps[column] = None
        return jumps

    def _add(self, name: str, description: Any) -> None:
        try:
            item = self.inputs[name] = read_input(description)
        except InputError as error:
            raise InputError(f"inputs.{name}: {error}") from None
        start, self.dimension = self.dimension, self.dimension + (item.size or 1)
        self.columns[name] = start if item.size is None else slice(start, self.dimension)
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"inputs: a model can have at most {MAX_DIMENSION:,} random variables.")

    def _copula(self, correlation: Iterable[Sequence[Any]]) -> tuple[Array, Array]:
        """The correlated columns, and the Cholesky factor of their correlation matrix."""
        entries = [self._correlation_entry(entry) for entry in arguments.listed("correlation", correlation)]
        columns = np.unique([c for first, second, _ in entries for c in (*first, *second)]).astype(np.intp)
        if len(columns) > MAX_CORRELATED:
            raise InputError(f"correlation: at most {MAX_CORRELATED:,} variables can be correlated.")
        matrix = np.full((len(columns), len(columns)), np.nan)
        for first, second, value in entries:
            rows, across = np.searchsorted(columns, first), np.searchsorted(columns, second)
            earlier = matrix[np.ix_(rows, across)]
            if np.any(np.abs(earlier - value) > 0):
                raise InputError("correlation: one pair is given two different values. Keep one of them.")
            matrix[np.ix_(rows, across)] = matrix[np.ix_(across, rows)] = value
            np.fill_diagonal(matrix, np.nan)
        np.fill_diagonal(matrix, 1.0)
        try:
            return columns, np.linalg.cholesky(np.nan_to_num(matrix))
        except np.linalg.LinAlgError:
            raise InputError(
                "correlation: these values contradict each other (the matrix is not positive definite). "
                "Weaken some, or add the pairs that they imply."
            ) from None

    def _correlation_entry(self, entry: Sequence[Any]) -> tuple[range, range, float]:
        if isinstance(entry, str) or not isinstance(entry, Sequence) or len(entry) != 3:
            raise InputError(f'correlation: write a list of entries like [["a", "b", 0.3]], not {entry!r}.')
        first, second, value = self._components(entry[0]), self._components(entry[1]), entry[2]
        if not isinstance(value, Real) or not -1 < float(value) < 1:
            raise InputError(f"correlation: the value in {list(entry)} must lie strictly between -1 and 1.")
        if first == second and len(first) == 1:
            raise InputError(f"correlation: {list(entry)} pairs a variable with itself. Name two.")
        return first, second, float(value)

    def _components(self, reference: Any) -> range:
        """The columns that "x" or "x[2]" stands for."""
        match = re.fullmatch(r"(.+?)\[(\d+)\]", str(reference).strip())
        name = match[1] if match else str(reference).strip()
        if name not in self.inputs:
            raise InputError(f"correlation: {name!r} is not an input. {suggestion(name, self.inputs)}")
        place = self.columns[name]
        columns = range(place, place + 1) if isinstance(place, int) else range(place.start, place.stop)
        if match and int(match[2]) >= len(columns):
            raise InputError(f"correlation: {reference} is past the end; the last is {name}[{len(columns) - 1}].")
        return columns[int(match[2]) : int(match[2]) + 1] if match else columns

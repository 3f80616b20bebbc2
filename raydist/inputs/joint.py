"""Named random inputs and constants, as a map from independent standard normals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from raydist.core import Array, Floats, arguments
from raydist.errors import InputError, ModelError, placed, suggestion
from raydist.inputs.dependence import Copula
from raydist.inputs.dependence.gaussian import gaussian_copula
from raydist.inputs.formula import Scope
from raydist.inputs.input import MAX_DIMENSION, Input, constant_of, read_input
from raydist.inputs.marginals import Marginal


class Inputs:
    """All inputs of a model, each owning some columns of a standard normal state, and their copulas."""

    def __init__(
        self,
        given: Mapping[str, Any],
        correlation: Any = (),
        correlation_kind: str = "normal",
        copulas: Sequence[Mapping[str, Any]] = (),
    ) -> None:
        self.inputs: dict[str, Input] = {}
        self.columns: dict[str, int | slice] = {}
        self.dimension = 0
        self.scope = Scope({})
        self._sizes = dict[str, int | None]()
        self._constants = dict[str, Any]()
        for name, description in given.items() if isinstance(given, Mapping) else ():
            with placed(f"inputs.{name}: "):
                self._add(name, description, list(given))
        if not self.inputs:
            raise InputError('inputs: name at least one input that is random, as in x = { dist = "norm" }.')
        self.scope = Scope(self._sizes, self._constants)
        self._dependence = correlation, correlation_kind, arguments.listed("copulas", copulas)
        self.copulas = self.copulas_for(self.marginals())
        self._check_parameters()

    def values(self, states: Array) -> dict[str, Array]:
        normals = self.normals(states)
        values = dict[str, Array]()
        for name, item in self.inputs.items():
            values[name] = item.from_normal(normals[:, self.columns[name]], values)
        return values

    def normals(self, states: Array) -> Array:
        """The standard normals behind the inputs' values, which the copulas have joined."""
        joined = states.copy() if self.copulas else states
        for copula in self.copulas:
            joined[:, copula.columns] = copula.joined(states[:, copula.columns])
        return joined

    def marginals(self) -> list[Marginal | None]:
        """For each column; None where the parameters depend on other inputs."""
        return [marginal for item in self.inputs.values() for marginal in item.by_component]

    def labels(self) -> list[str]:
        """For each column, such as "R" or "x[2]"."""
        sizes = self._sizes.items()
        return [f"{name}[{i}]" if size else name for name, size in sizes for i in range(size or 1)]

    def jumps(self) -> list[Floats | None]:
        """For each column, `Marginal.jumps` of its input; None if a copula mixes it with others."""
        jumps: list[Floats | None] = []
        for item in self.inputs.values():
            own = [marginal.jumps() for marginal in item.marginals] or [None]
            jumps += own * ((item.size or 1) // len(own))
        for column in (column for copula in self.copulas for column in copula.columns):
            jumps[column] = None
        return jumps

    def components(self, reference: Any) -> range:
        """The columns that "x" or "x[2]" stands for."""
        match = re.fullmatch(r"(.+?)\[(\d+)\]", str(reference).strip())
        name = match[1] if match else str(reference).strip()
        if name in self._constants:
            raise InputError(f"{name} is a constant, and depends on nothing. Leave it out.")
        if name not in self.inputs:
            raise InputError(f"{name!r} is not an input. {suggestion(name, self.inputs)}")
        place = self.columns[name]
        columns = range(place, place + 1) if isinstance(place, int) else range(place.start, place.stop)
        if match and int(match[2]) >= len(columns):
            raise InputError(f"{reference} is past the end; the last is {name}[{len(columns) - 1}].")
        return columns[int(match[2]) : int(match[2]) + 1] if match else columns

    def copulas_for(self, marginals: Sequence[Marginal | None]) -> list[Copula]:
        """As the job states them. What a Pearson correlation means in normal space depends on the marginals."""
        correlation, kind, tables = self._dependence
        found: list[Copula] = [*gaussian_copula(correlation, kind, self.components, self.labels(), marginals)]
        is_kind_unused = not found and str(kind).strip().lower() != "normal"
        for number, table in enumerate(tables):
            from raydist.inputs.dependence.families import Student, read_copula

            with placed(f"copulas[{number}]: "):
                found.append(read_copula(table, self.components))
                if is_kind_unused and isinstance(found[-1], Student):
                    raise InputError(
                        "correlation_kind does not apply to a t copula. Remove it; for Kendall's tau, give the "
                        "correlation sin(pi * tau / 2)."
                    )
                columns = np.concatenate([copula.columns for copula in found])
                if np.bincount(columns).max() > 1:
                    label = self.labels()[np.bincount(columns).argmax()]
                    raise InputError(f"{label} is joined twice. An input can be in one copula, or in `correlation`.")
        return found

    def _add(self, name: str, description: Any, names: Sequence[str]) -> None:
        scope = Scope(self._sizes, self._constants) if _has_text(description) else self.scope
        if (constant := constant_of(description, scope, names)) is not None:
            self._constants[name] = constant
            return
        item = self.inputs[name] = read_input(description, scope, names)
        start = self.dimension
        self.dimension = self.dimension + (item.size or 1)
        self.columns[name] = start if item.size is None else slice(start, self.dimension)
        self._sizes[name] = item.size
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"a model can have at most {MAX_DIMENSION:,} random variables.")

    def _check_parameters(self) -> None:
        """Those that are formulas, at the medians."""
        values = dict[str, Array]()
        for name, item in self.inputs.items() if not all(item.marginals for item in self.inputs.values()) else ():
            try:
                values[name] = item.from_normal(np.zeros((1, self.dimension))[:, self.columns[name]], values)
            except ModelError as error:
                raise InputError(f"inputs.{name}: at the medians, {error}") from None


def _has_text(description: Any) -> bool:
    """Whether it may hold a formula. A scope for each of thousands of inputs would be slow to make."""
    if isinstance(description, Mapping):
        return any(_has_text(value) for key, value in description.items() if key != "dist")
    return any(map(_has_text, description)) if isinstance(description, list) else isinstance(description, str)

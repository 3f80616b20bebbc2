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
        self._ranges: dict[str, range] = {}
        self.dimension = 0
        self.scope = Scope({})
        given = given if isinstance(given, Mapping) else {}
        self.scope.later = set(given)
        for name, description in given.items():
            with placed(f"inputs.{name}: "):
                self._add(name, description)
        if not self.inputs:
            raise InputError('inputs: name at least one input that is random, as in x = { dist = "norm" }.')
        self._dependence = correlation, correlation_kind, arguments.listed("copulas", copulas)
        self.copulas = self.copulas_for(self.marginals())
        if not all(item.marginals for item in self.inputs.values()):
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
        sizes = self.scope.variables.items()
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
        name, index = re.findall(r"(?s)(.*?)(?:\[(\d+)\])?\Z", str(reference).strip())[0]
        if name in self.scope.constants:
            raise InputError(f"{name} is a constant, and depends on nothing. Leave it out.")
        if name not in self.inputs:
            raise InputError(f"{name!r} is not an input. {suggestion(name, self.inputs)}")
        columns = self._ranges[name]
        if index and not columns[int(index) :]:
            raise InputError(f"{reference} is past the end; the last is {name}[{len(columns) - 1}].")
        return columns[int(index) :][:1] if index else columns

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

    def _add(self, name: str, description: Any) -> None:
        if (constant := constant_of(description, self.scope)) is not None:
            self.scope.add_constant(name, constant)
            return
        item = self.inputs[name] = read_input(description, self.scope)
        self.scope.add_variable(name, item.size)
        start = self.dimension
        self.dimension += item.size or 1
        self.columns[name] = slice(start, self.dimension) if item.size else start
        self._ranges[name] = range(start, self.dimension)
        if self.dimension > MAX_DIMENSION:
            raise InputError(f"a model can have at most {MAX_DIMENSION:,} random variables.")

    def _check_parameters(self) -> None:
        """Those that are formulas, at the medians."""
        values = dict[str, Array]()
        medians = np.zeros((1, self.dimension))
        for name, item in self.inputs.items():
            try:
                values[name] = item.from_normal(medians[:, self.columns[name]], values)
            except ModelError as error:
                raise InputError(f"inputs.{name}: at the medians, {error}") from None

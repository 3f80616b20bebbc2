"""The names that a formula or a function may use: inputs, constants, and formulas of those."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from raydist.core import Array
from raydist.errors import InputError, placed
from raydist.inputs.formula.graph import Named, constant
from raydist.inputs.formula.parser import Parser
from raydist.inputs.formula.program import Program
from raydist.inputs.formula.vectors import fixed

Sizes = Mapping[str, int | None]  # None for a scalar, else the length of the vector


class Scope(dict[str, int | None]):
    """The size of each name. A constant or a definition stands in a formula as if it were written out there."""

    def __init__(
        self, variables: Sizes, constants: Mapping[str, Any] | None = None, definitions: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(variables)
        self.variables = dict(variables)
        self.constants = dict(constants or {})
        self.definitions: dict[str, str] = {}
        self.named = {name: Named(constant(value), frozenset()) for name, value in self.constants.items()}
        self.update({name: each.node.size for name, each in self.named.items()})
        self._programs: dict[str, Program] = {}
        if not isinstance(definitions or {}, Mapping):
            raise InputError('define: give a name for each formula, as in stress = "load / area".')
        for name, text in (definitions or {}).items():
            with placed(f"define.{name}: "):
                self._define(name, text, list(definitions or ()))

    def __reduce__(self) -> tuple[Any, ...]:
        return Scope, (self.variables, self.constants, self.definitions)

    def needs(self, names: Iterable[str]) -> set[str]:
        """The variables behind some names."""
        return {each for name in names for each in (self.named[name].needs if name in self.named else [name])}

    @property
    def shown(self) -> list[str]:
        """The definitions that have a value of a fixed size at each point."""
        return [name for name in self.definitions if self.named[name].node.length is None]

    def completed(self, values: Mapping[str, Array], names: Iterable[str], n: int) -> dict[str, Array]:
        """The values of n points, with those of the names that are constants or definitions."""
        for name in (wanted := [name for name in names if name in self.named]):
            if name not in self._programs:
                self._programs[name] = Program(fixed(self.named[name].node))
        with np.errstate(all="ignore"):
            return {**values, **{name: self._programs[name].run(values, n) for name in wanted}}

    def _define(self, name: str, text: Any, all_names: list[str]) -> None:
        if name in self:
            raise InputError("an input or an output has this name already. Choose another.")
        if isinstance(text, bool) or not isinstance(text, str | int | float | np.number):
            raise InputError(f'give a formula in quotes, as in "load / area", not {repr(text)[:60]}.')
        parser = Parser(str(text), self, later=all_names)
        node = parser.parse()
        self.definitions[name] = str(text)
        self.named[name] = Named(node, frozenset(parser.inputs))
        self[name] = node.size

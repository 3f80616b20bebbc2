"""A formula, checked once and then evaluated on blocks of points."""

from typing import Any

from raydist.inputs.formula.program import Program
from raydist.inputs.formula.scope import Scope, Sizes


class Formula(Program):
    """Arithmetic on named inputs. Whatever is wrong with the text raises InputError at construction.

    `sizes` gives the length of each vector input, and None for each scalar one. It may be a `Scope`.
    """

    def __init__(self, text: str, sizes: Sizes) -> None:
        self.text = text
        self._scope = sizes if isinstance(sizes, Scope) else Scope(sizes)
        super().__init__(self._scope.parse(text))

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._scope)

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"

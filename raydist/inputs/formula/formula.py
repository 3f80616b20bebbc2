"""A formula, checked once and then evaluated on blocks of points."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from raydist.core import Array, Floats
from raydist.inputs.formula.parser import Parser
from raydist.inputs.formula.program import Program
from raydist.inputs.formula.vectors import fixed


class Formula:
    """Arithmetic on named inputs. Whatever is wrong with the text raises InputError at construction.

    `sizes` gives the length of each vector input, and None for each scalar one. `names` holds the
    inputs that the text uses, and `size` is the length of the result, or None for one number a point.
    """

    def __init__(self, text: str, sizes: Mapping[str, int | None], later: Collection[str] = ()) -> None:
        parser = Parser(text, sizes, later)
        root = fixed(parser.parse())
        self.text = text
        self.names = frozenset(parser.inputs)
        self.size = root.size
        self._sizes = sizes if getattr(sizes, "named", None) else {name: sizes[name] for name in parser.inputs}
        self._program = Program(root)

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Array], n: int) -> Floats:
        """A new C-ordered array shaped (n,) or (n, size), from inputs shaped likewise."""
        return self._program.run(values, n)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.text, self._sizes)

    def __repr__(self) -> str:
        return f"Formula({self.text!r}, {self._sizes!r})"

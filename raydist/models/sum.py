"""The tail of a sum of independent, identically distributed terms."""

from collections.abc import Mapping
from typing import Any

from raydist.arrays import Array, Floats
from raydist.errors import InputError
from raydist.event import Event
from raydist.kernels.base import Kernel
from raydist.kernels.sum_sweep import SumSweep, sum_rows
from raydist.models.inputs import read_input, whole_size
from raydist.models.normal_space import NormalSpaceModel
from raydist.models.user_code import without_nan


class SumModel(NormalSpaceModel):
    """The event that the sum of `n` draws of `term` passes a threshold. The terms are the vector `x`."""

    def __init__(self, term: Any, n: int, event: str | Event) -> None:
        self.event = Event.parse(event)
        try:
            given = read_input(term)
        except InputError as error:
            raise InputError(f"term: {error}") from None
        if given.size is not None:
            raise InputError("term: a term is one number. Give the number of terms as n.")
        self.term = given.marginals[0]
        super().__init__(whole_size(n, "n"))
        self.move_seconds, self.width = 6e-8 * (self.dimension + 1), 2048

    def score(self, states: Array) -> Floats:
        return without_nan(sum_rows(self.term.from_normal(states)), "the sum", lambda: self.values(states))

    def values(self, states: Array) -> Mapping[str, Array]:
        return {"x": self.term.from_normal(states)}

    def kernels(self) -> Mapping[str, Kernel]:
        return {
            **super().kernels(),
            "gibbs": SumSweep(self.term, self.dimension, exact=True, random_order=False),
            "random-gibbs": SumSweep(self.term, self.dimension, exact=True, random_order=True),
            "coordinate": SumSweep(self.term, self.dimension, exact=False, random_order=False),
            "random-coordinate": SumSweep(self.term, self.dimension, exact=False, random_order=True),
        }

    def default_kernels(self) -> tuple[str, ...]:
        return ("gibbs",)

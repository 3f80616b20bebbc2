"""The probability that a function of random inputs passes a threshold."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from raydist.core import Array, BaseModel, Event, Floats, arguments
from raydist.inputs.formula import Formula
from raydist.inputs.joint import Inputs
from raydist.models.function.modes import mode_formulas
from raydist.models.normal_space import NormalSpaceModel
from raydist.scores.user_code import UserFunction


class FunctionModel(NormalSpaceModel):
    """The event `score(inputs) <comparison> threshold`.

    Args:
        inputs: for each name a SciPy distribution, a `(distribution, size)` pair for a vector, or a
            table as in a job file.
        score: a formula, or a function that takes inputs by name, shaped (n,) or (n, size).
        event: such as "<= 0".
        correlation: entries `(name, name, value)` of a Gaussian copula.
        vectorized: False if the function takes one point at a time.
        seconds_per_call: roughly what one point costs, if that is a millisecond or more.
    """

    def __init__(
        self,
        inputs: Mapping[str, Any],
        score: str | Callable[..., Any],
        event: str | Event,
        *,
        correlation: Iterable[Sequence[Any]] = (),
        vectorized: bool = True,
        seconds_per_call: float | None = None,
    ) -> None:
        self.event = Event.parse(event)
        self.vectorized = arguments.flag("vectorized", vectorized)
        self._inputs = Inputs(inputs, correlation)
        self._score = UserFunction(score, self._inputs.sizes, "score", vectorized)
        super().__init__(self._inputs.dimension, vectorized or isinstance(score, str), seconds_per_call)

    def score(self, states: Array) -> Floats:
        return self._score(self.values(states), len(states))

    def values(self, states: Array) -> Mapping[str, Array]:
        return self._inputs.values(states)

    def jumps(self) -> Sequence[Floats | None]:
        return self._inputs.jumps()

    def modes(self) -> Mapping[str, BaseModel]:
        formula, modes = self._score.function, {}
        for text in mode_formulas(formula.text, self.event) if isinstance(formula, Formula) else ():
            mode = modes[text] = copy.copy(self)
            mode._score = UserFunction(text, self._inputs.sizes, "score")
        return modes

"""The probability that a function of random inputs passes a threshold."""

import copy
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from raydist.core import Array, BaseModel, Event, Floats, arguments
from raydist.errors import InputError, ModelError
from raydist.inputs.formula import Formula
from raydist.inputs.joint import Inputs
from raydist.models.function.modes import mode_formulas
from raydist.models.scored import ScoredModel
from raydist.scores.program import Program
from raydist.scores.scorer import Scorer
from raydist.scores.user_code import UserFunction


class FunctionModel(ScoredModel):
    """The event `score(inputs) <comparison> threshold`.

    Args:
        inputs: for each name a SciPy distribution, a `(distribution, size)` pair for a vector, or a
            table as in a job file.
        score: a formula, or a function that takes inputs by name, shaped (n,) or (n, size), and
            `rng` if it needs random numbers of its own.
        event: such as "<= 0".
        correlation: entries `(name, name, value)` of a Gaussian copula.
        vectorized: False if the function takes one point at a time.
        seconds_per_call: roughly what one point costs. Without it, the first few calls are timed.
        program: an external program, whose outputs the score may name as it does inputs.
        on_failure: "stop" at a point where the score fails, or count the point as "event" or as "safe".
        timeout: the seconds after which a call has failed.
    """

    is_function = True

    def __init__(
        self,
        inputs: Mapping[str, Any],
        score: str | Callable[..., Any],
        event: str | Event,
        *,
        correlation: Iterable[Sequence[Any]] = (),
        vectorized: bool = True,
        seconds_per_call: float | None = None,
        program: Program | None = None,
        on_failure: str = "stop",
        timeout: float | None = None,
    ) -> None:
        self.event = Event.parse(event)
        self.vectorized = arguments.flag("vectorized", vectorized)
        joint = Inputs(inputs, correlation)
        options: dict[str, Any] = {"on_failure": on_failure, "timeout": timeout, "seconds_per_call": seconds_per_call}
        super().__init__(joint, Scorer(score, joint.sizes, "score", vectorized, program, **options), joint.dimension)

    def score(self, states: Array) -> Floats:
        return self._by_policy(self.scorer(states, self.values(states)))

    def score_if_defined(self, states: Array) -> Floats:
        try:
            values = self.values(states)
        except ModelError:  # a state is past what is known of an input's tail
            if len(states) == 1:
                return np.array([np.nan])
            return np.concatenate([self.score_if_defined(half) for half in np.array_split(states, 2)])
        return self._by_policy(self.scorer(states, values, is_trial=True))

    def modes(self) -> Mapping[str, BaseModel]:
        modes = {}
        for text in () if self.scorer.is_logged else self._arguments(self.event.sign):
            mode = modes[text] = copy.copy(self)
            mode.scorer = Scorer(text, self._inputs.sizes, "score", True, **self.scorer.options())
        return modes

    @property
    def needs_all_terms(self) -> bool:  # type: ignore[override]
        return bool(self._arguments(-self.event.sign))

    def terms(self, states: Array, scores: Floats) -> Floats:
        texts, rows = self._arguments(1) or self._arguments(-1), np.isfinite(scores)
        terms = scores[:, None].repeat(len(texts) or 1, axis=1)
        if texts and rows.any():
            values = self.values(states[rows])
            values = {**values, **self.scorer.outputs(states[rows], values)}
            sizes = {**self._inputs.sizes, **dict.fromkeys(self.scorer.output_names)}
            for column, text in enumerate(texts):
                terms[rows, column] = UserFunction(text, sizes, "score", True).attempt(values, int(rows.sum()))
        return terms

    def _arguments(self, sign: int) -> list[str]:
        formula = self.scorer.function.function
        return mode_formulas(formula.text, sign) if isinstance(formula, Formula) else []

    def _size_for(self, scorer: Scorer, dimension: int) -> None:
        if scorer.on_failure == "event" and self.event.probability is not None:
            raise InputError('on_failure: "event" needs a threshold, since a failed point has no score to rank.')
        super()._size_for(scorer, dimension)

    def _by_policy(self, scores: Floats) -> Floats:
        if self.scorer.on_failure != "stop":
            scores[np.isnan(scores)] = self.event.sign * (np.inf if self.scorer.on_failure == "event" else -np.inf)
        return scores

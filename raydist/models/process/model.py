"""A Markov process, for classical splitting (section 2 of Botev and Kroese, 2012)."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Effort, Event, Floats, Kernel, Moves, Particles, Shares, arguments
from raydist.errors import InputError, ModelError
from raydist.models.process.level_search import PathLevelSearch
from raydist.scores.calls import show_point
from raydist.scores.meter import current_meter
from raydist.scores.user_code import checked_numbers, checked_states, guarded

_PROBING_STEPS = 50_000


class ProcessModel(BaseModel):
    """The probability that a process's importance reaches `event` before it comes back to `returns`.

    Args:
        start: one state, or a function `(n, rng)` that draws n. The start itself never counts as a return.
        step: a function `(states, rng)` that gives the next state for each row.
        importance: a function of the states that gives one number for each.
        event: such as ">= 50".
        returns: when a path ends without the event, by default "<= 0", and ">= 0" for an event below the start.
        max_steps: a path that takes this many steps between two levels is an error.
    """

    level_search = PathLevelSearch
    runs_user_code = True

    def __init__(
        self,
        start: Any,
        step: Callable[[Array, Generator], Array],
        importance: Callable[[Array], Array],
        event: str | Event,
        returns: str | Event | None = None,
        *,
        max_steps: int = 1_000_000,
    ) -> None:
        self.event = Event.parse(event)
        self.returns = Event("<=" if self.event.sign > 0 else ">=", 0.0) if returns is None else Event.parse(returns)
        if self.event.probability is not None:
            raise InputError("event: a process needs a threshold; it cannot be asked for a quantile.")
        self.opening_level = self.event.at(-self.event.sign * math.inf)
        self._start, self._max_steps = start, arguments.whole("max_steps", max_steps, 1)
        self._step, self._importance = arguments.function("step", step), arguments.function("importance", importance)
        self.dimension = self.draw(2, np.random.default_rng(0))[0].size
        if returns is None and self.event.sign < 0 and self.event.threshold >= 0:
            raise InputError(f'returns: say when a path ends without the event {self.event}, as in returns=">= 20".')
        self.move_seconds = 3e-7 * self.dimension

    def draw(self, n: int, rng: Generator) -> Array:
        if callable(self._start):
            return checked_states(guarded("start", self._start, n, rng), n, "start")
        return checked_states(np.repeat(np.asarray(self._start)[None], n, axis=0), n, "start")

    def score(self, states: Array) -> Floats:
        current_meter().count(len(states))
        returned = guarded("importance", self._importance, states.copy())
        return checked_numbers(returned, len(states), "importance", False, lambda: self.values(states))

    def kernels(self) -> Mapping[str, Kernel]:
        return {}

    def branch(
        self,
        parents: Particles,
        shares: Shares,
        level: Event,
        goal: Event,
        moves: Moves,
        rng: Generator,
        effort: Effort,
    ) -> Iterator[Particles]:
        """Copies of each entrance state, run until they reach `goal` or return."""
        copies = parents.copies(shares)
        copies.states, copies.scores, steps = self._run_to(copies.states, copies.scores, goal, rng)
        effort.score_calls += steps
        yield copies

    def dynamics(self, states: Array, rng: Generator) -> Sequence[float]:
        many = states.repeat(max(_PROBING_STEPS // states.size, 1), axis=0)  # a rare branch of `step` shows too
        stepped = checked_states(guarded("step", self._step, many, rng), len(many), "step")
        return [self.returns.threshold, self.returns.strict, *np.sum(stepped, axis=0, dtype=float).ravel()]

    def branches_at_once(self, parents: int) -> int:
        return 1  # a branch is many paths already

    def _run_to(self, states: Array, scores: Floats, level: Event, rng: Generator) -> tuple[Array, Floats, int]:
        """Run each path until it reaches `level` or returns.

        Gives the states at which they stopped, the furthest importance of each, and the steps taken in all.
        A path that has returned did not get any further by that last step.
        """
        stopped, furthest = states.copy(), scores.copy()
        further = np.maximum if level.sign > 0 else np.minimum
        running, steps = (~level.holds(scores)).nonzero()[0], 0
        current = states[running]
        for _ in range(self._max_steps):
            if not len(running):
                return stopped, furthest, steps
            current = checked_states(guarded("step", self._step, current, rng), len(running), "step")
            if current.shape[1:] != stopped.shape[1:]:
                raise ModelError(f"step turned states of shape {stopped.shape[1:]} into {current.shape[1:]}.")
            stopped = stopped.astype(np.result_type(stopped, current), copy=False)
            importance, steps = self.score(current), steps + len(running)
            returned = self.returns.holds(importance) & ~self.event.holds(importance)
            importance[returned] = -level.sign * math.inf
            furthest[running] = further(furthest[running], importance)
            done = returned | level.holds(importance)
            stopped[running[done]] = current[done]
            running, current = running[~done], current[~done]
        raise ModelError(
            f"after {self._max_steps:,} steps a path, now at {show_point(self.values(current), 0)}, has neither "
            f"reached {level} nor returned to {self.returns}. Check `returns`, or raise `max_steps`."
        )

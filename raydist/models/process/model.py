"""A Markov process, for classical splitting (section 2 of Botev and Kroese, 2012)."""

import copy
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Effort, Event, Floats, Kernel, Mask, Particles, Plan, Shares, arguments
from raydist.errors import InputError, ModelError
from raydist.models.process.endings import Horizon, OfStates, have_returned, read_returns
from raydist.models.process.guide import Guide
from raydist.models.process.level_search import PathLevelSearch
from raydist.models.process.noise import PathNoise
from raydist.models.process.planning import process_plan
from raydist.models.process.starts import draw_starts, draw_wide_starts, has_cut_fractions
from raydist.models.process.twins import Twins
from raydist.scores.calls import show_point
from raydist.scores.meter import current_meter
from raydist.scores.user_code import as_numbers, checked_states, guarded, without_nan

_PROBING_STEPS = 50_000
_COPIES_A_BRANCH = 64
_MOST_NUMBERS = 2**22  # in the paths that run together


class Look(NamedTuple):
    """At states as the user knows them."""

    importance: Floats
    times: Floats
    is_late: Mask  # for the event
    is_spent: Mask  # so that it takes no further step


class ProcessModel(BaseModel):
    """The probability that a process's importance reaches `event` before it returns, and within any horizon.

    Args:
        start: one state, a SciPy distribution, or a function `(n, rng)` that draws n. It never counts as a return.
        step: a function `(states, rng)` that gives the next state for each row.
        importance: a function of the states that gives one number for each.
        event: such as ">= 50".
        returns: when a path ends without the event: a comparison for the importance, or a function of the states
            that gives True for those. Without a horizon the default is "<= 0", and ">= 0" for an event below the start.
        horizon: the most steps, or the latest `time`, at which the event counts.
        time: a function of the states that gives the process's own time.
        max_steps: a path that takes this many steps between two levels is an error.
    """

    level_search = PathLevelSearch
    runs_user_code = True
    # What the pilot has learned.
    guide: Guide | None = None  # an importance that is the score short of the event
    start_normals = 0  # behind a start
    twin_direction: Sequence[float] = ()  # in the normals behind a step, if steps have twins

    def __init__(
        self,
        start: Any,
        step: Callable[[Array, Generator], Array],
        importance: OfStates,
        event: str | Event,
        returns: str | Event | OfStates | None = None,
        *,
        horizon: float | None = None,
        time: OfStates | None = None,
        max_steps: int = 1_000_000,
    ) -> None:
        self.event = Event.parse(event)
        if self.event.probability is not None:
            raise InputError("event: a process needs a threshold; it cannot be asked for a quantile.")
        self.horizon = None if horizon is None and time is None else Horizon(horizon, time)
        self.returns = read_returns(returns, self.event, bool(self.horizon))
        self.opening_level = self.event.at(-self.event.sign * math.inf)
        self.start = start
        self._max_steps = arguments.whole("max_steps", max_steps, 1)
        self._step = arguments.function("step", step)
        self._importance = arguments.function("importance", importance)
        self._counts_steps = bool(self.horizon and self.horizon.counts_steps)
        example = draw_starts(self.start, 2, np.random.default_rng(0))
        self._shape = example.shape[1:]
        self._dtype = example.dtype
        self.dimension = example[0].size
        if self._counts_steps:
            self._dtype = np.result_type(example, self.stepped(example.copy(), np.random.default_rng(0)))
        self.move_seconds = 3e-7 * self.dimension

    @cached_property
    def advice(self) -> str:
        if not has_cut_fractions(self.start, self.stepped):
            return ""
        return (
            "The states are whole numbers, so the fractions that the step puts into them are cut off. If that is not "
            "meant, the estimate is wrong: write the start with decimal points, as in [0.0, 0.0]."
        )

    @property
    def event_text(self) -> str:
        within = f" within {self.horizon.length:.12g}{' steps' * self._counts_steps}" if self.horizon else ""
        return super().event_text + within

    def draw(self, n: int, rng: Generator) -> Array:
        return self.packed(draw_starts(self.start, n, rng), np.zeros(n, np.int64))

    def draw_weighted(self, n: int, rng: Generator) -> tuple[Array, Floats | None]:
        if not self.start_normals:
            return super().draw_weighted(n, rng)
        starts, weights = draw_wide_starts(self.start, self.start_normals, n, rng)
        return self.packed(starts, np.zeros(n, np.int64)), weights

    def score(self, states: Array) -> Floats:
        own, steps = self.unpacked(states)
        return self._scores(own, self.look(own, steps))

    def values(self, states: Array) -> Mapping[str, Array]:
        own, steps = self.unpacked(states)
        clock = {"steps" if self._counts_steps else "time": self.horizon.times(own, steps)} if self.horizon else {}
        return {**super().values(own), **clock}

    def kernels(self) -> Mapping[str, Kernel]:
        return {}

    def own_plan(self, pilot: Any, split: Any, importance: Any) -> Plan | None:
        return None if pilot.settings.splitting_factor else process_plan(pilot, split, importance)

    def as_learned(self, learned: Mapping[str, Any]) -> BaseModel:
        if "path_normals" in learned:
            return PathNoise(self, *learned["path_normals"])
        other = copy.copy(self)
        other.guide = Guide(*learned["guide"]) if "guide" in learned else None
        (other.start_normals,) = learned.get("start_normals", [0])
        other.twin_direction = learned.get("twin_direction", ())
        return other

    def observed(self, states: Array) -> tuple[Array, Look]:
        """What a guide may depend on, with a row for each state."""
        own, steps = self.unpacked(states)
        look = self.look(own, steps)
        return self._observed(own, look), look

    def branch(
        self, parents: Particles, shares: Shares, level: Event, goal: Event, *others: Any
    ) -> Iterator[Particles]:
        """Copies of each entrance state, run until they reach `goal` or end."""
        _, rng, effort = others
        if parents.weights is None and not self.guide:
            yield self.run_to(parents.copies(shares), goal, rng, effort)
            return
        # A weight becomes that many paths, unless its state has passed already and has no step to take.
        wanted = np.full(len(parents), float(shares[0]))
        wanted[shares[1]] += 1
        wanted *= parents.weight_array()
        has_passed = goal.holds(parents.scores)
        each = max(wanted[~has_passed].sum() * self.dimension / _MOST_NUMBERS, 1.0)
        counts = np.where(has_passed, wanted > 0, np.minimum(wanted / each, _MOST_NUMBERS) + rng.random(len(parents)))
        paths = replace(parents, weights=np.where(has_passed, wanted, each)).repeat(counts.astype(np.intp))
        yield self.run_to(paths, goal, rng, effort) if len(paths) else paths

    def dynamics(self, states: Array, rng: Generator) -> Sequence[float]:
        many = self.unpacked(states)[0].repeat(max(_PROBING_STEPS // states.size, 1), axis=0)  # a rare branch shows too
        stepped = self.stepped(many, rng)
        if isinstance(self.returns, Event):
            endings = [self.returns.threshold, self.returns.strict]
        else:
            starts = self.stepped(draw_starts(self.start, len(many), rng), rng)
            endings = [have_returned(self.returns, each, np.empty(0)).sum() for each in (stepped, starts)]
        endings += [self.horizon.length] if self.horizon else []
        return [*endings, *np.sum(stepped, axis=0, dtype=float).ravel()]

    def branches_at_once(self, parents: int) -> int:
        return max(4 * self.width // (_COPIES_A_BRANCH * parents), 1)

    def run_to(self, paths: Particles, level: Event, rng: Generator, effort: Effort, cut_after: int = 0) -> Particles:
        """The states at which they stopped, with the furthest score of each. A return gets a path no further.

        Under a guide, paths that fall far back play Russian roulette, and one that survives and arrives weighs more.
        Twins that have arrived come after the paths. Any that are cut short keep the states that they began with.
        """
        stopped, steps = self.unpacked(paths.states)
        furthest = paths.scores
        further = _further(level)
        is_over = level.holds(furthest) | (self.look(stopped, steps).is_spent if self.horizon else False)
        running = (~is_over).nonzero()[0]
        roulette = self.guide and self.guide.roulette(furthest)
        current = stopped[running]
        twins = Twins(self, paths, rng) if self.twin_direction else None
        most_steps = max(self._max_steps, round(self.horizon.length) if self._counts_steps and self.horizon else 0)
        for _ in range(cut_after or most_steps):
            if not (n := len(running)):
                break
            if self._counts_steps:
                steps[running] += 1
            with np.errstate(all="ignore" if twins else None):
                current, owners = twins.stepped(current, running) if twins else (self.stepped(current, rng), running)
                look = self.look(current, steps[owners] if self._counts_steps else steps, n)
            effort.score_calls += len(current)
            stopped = stopped.astype(np.result_type(stopped, current), copy=False)
            # The last step of a horizon counts for the tail curve, but a guide would only be misled by it.
            is_lost = have_returned(self.returns, current, look.importance) | (look.is_spent & bool(self.guide))
            is_lost = look.is_late | (is_lost & ~self.event.holds(look.importance))
            scores = np.where(is_lost, -level.sign * math.inf, self._scores(current, look))
            is_done = is_lost | look.is_spent | (has_arrived := level.holds(scores))
            if twins:
                twins.weigh(has_arrived, current, steps, scores, roulette.weights if roulette else None)
                current = current[:n]
                scores = scores[:n]
                is_done = is_done[:n]
            furthest[running] = further(furthest[running], scores)
            if roulette:
                is_done |= roulette.kills(running, scores, rng)
            if is_done.any():
                stopped[running[is_done]] = current[is_done]
                running = running[~is_done]
                current = current[~is_done]
        if len(running) and not cut_after:
            raise ModelError(
                f"after {self._max_steps:,} steps a path, now at {show_point(super().values(current), 0)}, has neither "
                f"reached the next level nor ended. Check `{'time' if self.horizon else 'returns'}`, or raise "
                "`max_steps`."
            )
        paths.states = self.packed(stopped, steps)
        if roulette:
            paths.weights = paths.weight_array() * np.where(level.holds(furthest), roulette.weights, 1)
        return Particles.join([paths, twins.arrivals()]) if twins else paths

    def look(self, states: Array, steps: Array, plain: int | None = None) -> Look:
        """The states after the `plain` ones have had wide noise. One of those without an importance has no chance."""
        current_meter().count(len(states))
        returned = guarded("importance", self._importance, states.copy())
        values = partial(BaseModel.values, self, states)
        is_late = np.zeros(len(states), bool)
        importance = as_numbers(returned, len(states), "importance", False, values)
        if plain is not None and plain < len(states):
            is_late[plain:] = np.isnan(importance[plain:])
            importance[is_late] = -self.event.sign * np.finfo(float).max
        without_nan(importance, "importance", values)
        if not self.horizon:
            return Look(importance, steps, is_late, is_late)
        times = self.horizon.times(states, steps)
        return Look(importance, times, is_late | (times > self.horizon.length), self.horizon.is_spent(times))

    def _scores(self, states: Array, look: Look) -> Floats:
        scores = look.importance
        if self.guide:
            scores = np.where(self.event.holds(scores), scores, self.guide.scores(self._observed(states, look)))
        return np.where(look.is_late, -self.event.sign * np.finfo(float).max, scores) if self.horizon else scores

    def _observed(self, states: Array, look: Look) -> Array:
        gaps = self.event.sign * (self.event.threshold - look.importance)
        return Guide.observed(states, gaps, 1 - look.times / self.horizon.length if self.horizon else None)

    def stepped(self, states: Array, rng: Generator) -> Array:
        stepped = checked_states(guarded("step", self._step, states, rng), len(states), "step")
        if stepped.shape[1:] != self._shape:
            raise ModelError(f"step turned states of shape {self._shape} into {stepped.shape[1:]}.")
        return stepped

    def packed(self, states: Array, steps: Array) -> Array:
        """A horizon in steps makes their count one more column of the state."""
        return np.column_stack([states.reshape(len(states), self.dimension), steps]) if self._counts_steps else states

    def unpacked(self, states: Array) -> tuple[Array, Array]:
        if not self._counts_steps:
            return states, np.zeros(len(states), np.int64)
        own = states[:, :-1].reshape(-1, *self._shape)
        is_plain = states.dtype == np.result_type(self._dtype, np.int64)
        return own.astype(self._dtype if is_plain else states.dtype), states[:, -1].astype(np.int64)


def _further(level: Event) -> Any:
    return np.maximum if level.sign > 0 else np.minimum

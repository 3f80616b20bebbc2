"""The pilot's one SMC loop: select the particles that pass a level, resample them, and move them.

It is ADAM (Algorithm 4.1 of Botev and Kroese, 2012), and it also tunes the kernels. What a level means is up to the
model: a value of the score, a width of the inputs, a bound on an integrand, or an importance that paths must reach.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeVar

import numpy as np

from raydist.core import LOG_10, Best, Event, Moves, Particles, Stage, Unreached, better
from raydist.pilot.pilot import SAMPLE, SHARE_OF_CALLS, SMALLEST_SIZE, Pilot
from raydist.pilot.tuning import Tuner
from raydist.sampling.chains import even_shares
from raydist.sampling.levels import next_level, tail_marks

QUANTILE_MARGIN = 5.0  # the last level is this much more likely than the quantile that is sought
LEVEL_FRACTION = 0.12  # that passes a level, unless the job says otherwise
GROWTH = 4  # of a population that has proved too small; so survivors may be this many times fewer than planned

_LEVELS_IN_HAND = 12  # moves of each particle that the calls left must allow
_DEEPEST = -1500 * LOG_10  # the log of the smallest probability that a pilot goes on to
_WINDOW = 20  # levels over which progress is judged
_SEARCH_SECONDS = 0.5  # spent on leaving a plateau, for each `SAMPLE` particles
_SEARCH_POPULATIONS = 30  # or this many populations' worth of tries, if that is more
_MOST_LEVELS = 50_000
_STEADY_FRACTION = 200  # particles past a level that give its fraction to 7%; fewer do in a small population
_QUANTILE_SLACK = 0.1, 0.5  # in logs: how far the last level may be short of its aim, and past it
_MARKS = 3  # of the tail curve between two levels; the first stage spans the whole bulk, and gets three times as many
_BEST_PACE = 3  # times that of the latest levels, which slowing ones are not expected to beat

Found = TypeVar("Found")


@dataclass
class PilotRun:
    """What a pilot has found so far."""

    size: int
    stages: list[Stage] = field(default_factory=list)
    log_probability: float = 0.0
    best: Best | None = None
    hits: Particles | None = None
    has_ties: bool = False
    beyond: tuple[Event, Particles, float] | None = None  # a level past the last, those that passed, and their share


class Budget(NamedTuple):
    """When a search gives up early, because the event can be reached in another way."""

    log_floor: float = -math.inf  # the log of the smallest probability worth going on to
    calls: float = math.inf


class LevelSearch:
    """Unlike ADAM as an estimator, it keeps searching when few or no particles pass a level."""

    def __init__(
        self, pilot: Pilot, tuner: Tuner, fraction: float, levels: Sequence[Event] = (), budget: Budget | None = None
    ) -> None:
        self.pilot = pilot
        self.model = pilot.model
        self.tuner = tuner
        self.fraction = fraction
        self.levels = levels
        self.budget = budget
        self._calls_before = pilot.score_calls

    def search(self, size: int) -> PilotRun:
        run = PilotRun(size)
        return run if self._pass_level(run, self.pilot.draw(size), Moves()) else self.carry_on(run)

    def carry_on(self, run: PilotRun) -> PilotRun:
        """From the hits of a run that has passed at least one level."""
        while True:
            assert run.hits is not None
            # An event that lies deeper than was reckoned is better reached by few than not at all.
            run.size = round(min(run.size, max(self.pilot.calls_left / _LEVELS_IN_HAND, SMALLEST_SIZE)))
            moves = self.tuner.moves_for(self.pilot, run.hits, run.stages[-1].level, run.size)
            if self._pass_level(run, self._regrow(run.hits, run.stages[-1].level, moves, run.size), moves):
                return run

    def _pass_level(self, run: PilotRun, population: Particles, moves: Moves) -> bool:
        """Add a stage, and say whether it is the last."""
        level, is_last = self._choose_level(run, population, moves)
        acceptance = self.pilot.acceptance if run.stages else None
        passed, tried = self._enough_passing(run, population, level, moves)
        if not self.levels and len(passed) and self.model.event.holds(passed.scores).all():
            level = self.model.event
            is_last = True
        self._record(run, population, Stage(level, len(passed) / tried, moves, acceptance), passed)
        if self.budget:
            is_spent = not is_last and self.pilot.score_calls - self._calls_before > self.budget.calls
            if is_spent or run.log_probability < self.budget.log_floor or len(passed) < self._enough(run.size):
                raise Unreached("the search for it was cut short", tuple(run.stages), run.best)
        return is_last

    def _choose_level(self, run: PilotRun, population: Particles, moves: Moves) -> tuple[Event, bool]:
        event = self.model.event
        if self.levels:
            return self.levels[len(run.stages)], len(run.stages) == len(self.levels) - 1
        if event.probability is None:
            level = next_level(population.scores, event, self.fraction)
            return level, level == event
        log_remaining = math.log(QUANTILE_MARGIN * event.probability) - run.log_probability
        level = next_level(population.scores, event, max(math.exp(min(log_remaining, 0.0)), self.fraction))
        passed, tried = self._enough_passing(run, population, level, moves)
        passing = len(passed) / tried
        if passing > 0 and math.log(passing) >= log_remaining + _QUANTILE_SLACK[0]:
            return level, False
        if passing > 0 and math.log(passing) >= log_remaining - _QUANTILE_SLACK[1] and log_remaining < 0:
            return level, True
        # The next level would pass the quantile by, so the last one takes in the whole population.
        run.beyond = (level, passed, passing)
        return run.stages[-1].level if run.stages else event.at(-event.sign * math.inf), True

    def _enough_passing(
        self, run: PilotRun, population: Particles, level: Event, moves: Moves
    ) -> tuple[Particles, int]:
        """The particles that pass, and how many were tried. If they are few, more are tried."""
        found = [population.passing(level)]
        tried = len(population)
        enough = self._enough(run.size)
        seconds = 0.0 if self.budget else _SEARCH_SECONDS * min(max(run.size / SAMPLE, 1), 2 * GROWTH)
        tries = max(_SEARCH_POPULATIONS * run.size, seconds / (self.model.move_seconds * moves.repeats))
        tries = min(tries, max(SHARE_OF_CALLS * self.pilot.calls_left, GROWTH * tried))
        while sum(map(len, found)) < enough and tried < tries:
            steps = tried // len(population)
            found.append(self._try_more(run, population, steps, level, moves))
            tried += steps * len(population)
        return Particles.join(found), tried

    def _enough(self, size: int) -> float:
        return min(self.fraction * size / GROWTH, _STEADY_FRACTION)

    def _try_more(self, run: PilotRun, population: Particles, steps: int, level: Event, moves: Moves) -> Particles:
        if not run.stages:
            return self.pilot.draw(steps * len(population), keep=level)
        # Long enough to diffuse across a plateau, and wide enough to be worth a call.
        branches = max(min(self.model.width // len(population), steps), 1)
        shares = even_shares(steps * len(population), branches * len(population), self.pilot.rng)
        return self.pilot.offspring(population.repeat(branches), shares, run.stages[-1].level, moves, level)

    def _record(self, run: PilotRun, population: Particles, stage: Stage, passed: Particles) -> None:
        furthest = passed if len(passed) else population
        run.best = better(run.best, self.model.best_of(furthest), self.model.event)
        if not stage.fraction:
            raise Unreached(f"no state had a score {stage.level}", tuple(run.stages), run.best)
        marks = tail_marks(population.scores, stage.level, _MARKS if run.stages else 3 * _MARKS)
        run.stages.append(replace(stage, marks=marks))
        run.log_probability += math.log(stage.fraction)
        run.hits = passed
        run.has_ties = run.has_ties or has_ties(population)
        if stage.level != self.model.event and not self.levels and self._is_hopeless(run):
            raise Unreached("the levels were no longer closing in on it", tuple(run.stages), run.best)

    def _is_hopeless(self, run: PilotRun) -> bool:
        """Whether the levels are slowing down, and would fall short even at a far better pace."""
        event = self.model.event
        if run.log_probability < _DEEPEST or len(run.stages) > _MOST_LEVELS:
            return True
        if len(run.stages) <= 2 * _WINDOW or event.probability is not None:
            return False
        older, old, now = (event.sign * run.stages[-1 - back * _WINDOW].level.threshold for back in (2, 1, 0))
        windows_left = (_DEEPEST - run.log_probability) / (run.log_probability / len(run.stages) * _WINDOW)
        return now - old <= old - older and now + _BEST_PACE * windows_left * (now - old) < event.sign * event.threshold

    def _regrow(self, passed: Particles, level: Event, moves: Moves, size: int) -> Particles:
        """A population of `size` again. Few survivors start several chains each, to keep the calls wide."""
        chains = passed.repeat(max(int(self.fraction * size / GROWTH) // len(passed), 1))
        return self.pilot.offspring(chains, even_shares(size, len(chains), self.pilot.rng), level, moves)


def unless_unreached(search: Callable[[], Found]) -> Found | None:
    """None if the search does not get to the event. One that the user's limit cuts short still ends the pilot."""
    try:
        return search()
    except Unreached as why:
        if why.ran_out:
            raise
        return None


def has_ties(population: Particles) -> bool:
    """Whether unrelated particles share a score. Related ones do anyway, whenever a move is refused."""
    few = slice(None, None, 2 * len(population) // SAMPLE + 1)
    order = np.argsort(population.scores[few])
    scores = population.scores[few][order]
    roots = population.roots[few][order]
    return bool(np.any((scores[1:] == scores[:-1]) & (roots[1:] != roots[:-1])))

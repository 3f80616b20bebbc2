"""The pilot: one ADAM run (Algorithm 4.1 of Botev and Kroese, 2012) that finds levels and tunes the kernels."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from raydist.event import Event
from raydist.methods.best import best_of, better
from raydist.methods.chains import even_shares
from raydist.methods.levels import next_level, tail_marks
from raydist.methods.particles import Particles
from raydist.methods.plan import Best, Moves, Stage, Unreached
from raydist.methods.spread import Spread
from raydist.methods.tuning import Trial, Tuner

QUANTILE_MARGIN = 5.0  # the last level is this much more likely than the quantile that is sought

_DEEPEST = -1500 * math.log(10)  # the log of the smallest probability that a pilot goes on to
_WINDOW = 20  # levels over which progress is judged
_SEARCH_SECONDS = 0.5  # spent on leaving a plateau, for each 2,000 particles
_NO_MOVES = Moves()


@dataclass
class Climb:
    """What a pilot has found so far."""

    size: int
    stages: list[Stage] = field(default_factory=list)
    log_probability: float = 0.0
    best: Best | None = None
    hits: Particles | None = None
    has_ties: bool = False
    beyond: tuple[Event, Particles, float] | None = None  # a level past the last, those that passed, and their share


class Pilot:
    """Unlike ADAM as an estimator, it keeps searching when few or no particles pass a level."""

    def __init__(self, spread: Spread, tuner: Tuner, fraction: float, levels: Sequence[Event] = ()) -> None:
        self.spread, self.model, self.tuner = spread, spread.model, tuner
        self.fraction, self.levels = fraction, levels

    def climb(self, size: int) -> Climb:
        climb, moves, event = Climb(size), _NO_MOVES, self.model.event
        population = self.spread.draw(size)
        while True:
            level, is_last = self._choose_level(climb, population, moves)
            acceptance = self.spread.acceptance if climb.stages else None
            passed, tried = self._enough_passing(climb, population, level, moves)
            if not self.levels and len(passed) and event.holds(passed.scores).all():
                level, is_last = event, True
            self._record(climb, population, Stage(level, len(passed) / tried, moves, acceptance), passed)
            if is_last:
                return climb
            moves = self._tune(passed, level, size)
            population = self._regrow(passed, level, moves, size)

    def _choose_level(self, climb: Climb, population: Particles, moves: Moves) -> tuple[Event, bool]:
        event = self.model.event
        if self.levels:
            return self.levels[len(climb.stages)], len(climb.stages) == len(self.levels) - 1
        if event.probability is None:
            level = next_level(population.scores, event, self.fraction)
            return level, level == event
        log_remaining = math.log(QUANTILE_MARGIN * event.probability) - climb.log_probability
        level = next_level(population.scores, event, max(math.exp(min(log_remaining, 0.0)), self.fraction))
        passed, tried = self._enough_passing(climb, population, level, moves)
        passing = len(passed) / tried
        if passing > 0 and math.log(passing) >= log_remaining + 0.1:
            return level, False
        if passing > 0 and math.log(passing) >= log_remaining - 0.5 and log_remaining < 0:
            return level, True
        # The next level would pass the quantile by, so the last one takes in the whole population.
        climb.beyond = (level, passed, passing)
        return climb.stages[-1].level if climb.stages else event.at(-event.sign * math.inf), True

    def _enough_passing(self, climb: Climb, population: Particles, level: Event, moves: Moves) -> tuple[Particles, int]:
        """The particles that pass, and how many were tried. If they are few, more are tried."""
        found, tried = [population.passing(level)], len(population)
        enough = min(self.fraction * climb.size / 4, 200)
        seconds = _SEARCH_SECONDS * min(max(climb.size / 2000, 1), 8)
        budget = max(30 * climb.size, seconds / (self.model.move_seconds * moves.repeats))
        while sum(map(len, found)) < enough and tried < budget:
            steps = tried // len(population)
            found.append(self._try_more(climb, population, steps, level, moves))
            tried += steps * len(population)
        return Particles.join(found), tried

    def _try_more(self, climb: Climb, population: Particles, steps: int, level: Event, moves: Moves) -> Particles:
        if not climb.stages:
            return self.spread.draw(steps * len(population), keep=level)
        # Long enough to diffuse across a plateau, and wide enough to be worth a call.
        branches = max(min(self.model.width // len(population), steps), 1)
        shares = even_shares(steps * len(population), branches * len(population), self.spread.rng)
        return self.spread.offspring(population.repeat(branches), shares, climb.stages[-1].level, moves, level)

    def _record(self, climb: Climb, population: Particles, stage: Stage, passed: Particles) -> None:
        leaders = passed if len(passed) else population
        climb.best = better(climb.best, best_of(self.model, leaders), self.model.event)
        if not stage.fraction:
            raise Unreached(f"no state had a score {stage.level}", tuple(climb.stages), climb.best)
        marks = tail_marks(population.scores, stage.level, 3 if climb.stages else 8)
        climb.stages.append(replace(stage, marks=marks))
        climb.log_probability += math.log(stage.fraction)
        climb.hits, climb.has_ties = passed, climb.has_ties or _has_ties(population)
        if stage.level != self.model.event and not self.levels and self._is_hopeless(climb):
            raise Unreached("the levels were no longer closing in on it", tuple(climb.stages), climb.best)

    def _is_hopeless(self, climb: Climb) -> bool:
        """Whether the levels are slowing down, and would fall short even at three times their pace."""
        event = self.model.event
        if climb.log_probability < _DEEPEST or len(climb.stages) > 50_000:
            return True
        if len(climb.stages) <= 2 * _WINDOW or event.probability is not None:
            return False
        older, old, now = (event.sign * climb.stages[-1 - back * _WINDOW].level.threshold for back in (2, 1, 0))
        windows_left = (_DEEPEST - climb.log_probability) / (climb.log_probability / len(climb.stages) * _WINDOW)
        return now - old <= old - older and now + 3 * windows_left * (now - old) < event.sign * event.threshold

    def _tune(self, passed: Particles, level: Event, size: int) -> Moves:
        few = passed.take(self.spread.rng.integers(len(passed), size=min(max(size // 10, 16), 400)))

        def try_move(kernel: str, step: float) -> Trial:
            moved = self.spread.offspring(few, (1, np.empty(0, np.intp)), level, Moves((kernel,), (step,)))
            return Trial(self.spread.acceptance, few.scores, moved.scores)

        return self.tuner.choose(try_move)

    def _regrow(self, passed: Particles, level: Event, moves: Moves, size: int) -> Particles:
        """A population of `size` again. Few survivors start several chains each, to keep the calls wide."""
        chains = passed.repeat(max(int(self.fraction * size / 4) // len(passed), 1))
        return self.spread.offspring(chains, even_shares(size, len(chains), self.spread.rng), level, moves)


def _has_ties(population: Particles) -> bool:
    """Whether unrelated particles share a score. Related ones do anyway, whenever a move is refused."""
    few = slice(None, None, len(population) // 1000 + 1)
    order = np.argsort(population.scores[few])
    scores, roots = population.scores[few][order], population.roots[few][order]
    return bool(np.any((scores[1:] == scores[:-1]) & (roots[1:] != roots[:-1])))

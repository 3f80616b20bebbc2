"""The search for the levels of classical splitting.

It is fixed effort (Garvels, 2000): at each level, a fixed number of paths start from the entrance states. A few scouts
go first and run to their end, and the next level is a quantile of how far they get.
"""

import math
from dataclasses import dataclass, field, replace
from itertools import takewhile
from typing import NamedTuple, cast

import numpy as np
from numpy.random import Generator

from raydist.core import ONE_EACH, Array, Event, Floats, Mask, Moves, Particles, Stage, Unreached, resampled_rows
from raydist.models.process.guide import FAR
from raydist.models.process.paths import Process
from raydist.pilot.level_search import LevelSearch, PilotRun
from raydist.sampling.levels import next_level

WIDE_CALL = 2**19  # numbers in the paths that it is worth running together

_SCOUTS = 0.3  # of the population: the paths that show where the next level should lie
_STEPS_ON_A_BUDGET = 2e6  # for one level
_MOST_STEPS = 5e7
_LEAST_ROUNDS = 8  # populations that try a level before those limits count
_USUAL = 0.75  # the weight of an arrival whose noise was nothing out of the ordinary
_SOME_WEIGHT = 0.5  # of one plain arrival
_IDLE_LEVELS = 8  # of a guide, in a row, that bring the importance itself no further


class Leg(NamedTuple):
    """The paths from one level to the next."""

    starts: Array
    tries: Floats  # from each, on average
    arrivals: Particles  # whose roots are the rows of their starts
    steps: float  # of the mean path
    has_stepped: Mask  # for each arrival; the others had passed the level at their start

    @property
    def fraction(self) -> float:
        return min(float(self.arrivals.weight_array().sum() / self.tries.sum()), 1.0)

    def sampled_starts(self, count: int, rng: Generator) -> Array:
        return self.starts[resampled_rows(self.tries, count, rng)]


class Variances(NamedTuple):
    """What each leg adds to the relative variance of a climb."""

    least: Floats  # if no path leapt over a level
    without_twins: Floats
    as_run: Floats
    by_usual_noise: Floats  # from arrivals that twins have not made lighter


@dataclass
class Climb(PilotRun):
    legs: list[Leg] = field(default_factory=list)
    failure: Unreached | None = None

    def factors_of(self, scores: Floats, number: int) -> Floats:
        """That splitting gives to these scores for the levels that they pass, from that of leg `number` on."""
        factors = np.ones(len(scores))
        for stage, leg in zip(self.stages[number + 1 :], self.legs[number:], strict=True):
            factors[stage.level.holds(scores)] /= leg.fraction
        return factors

    def variances(self) -> Variances:
        rows = []
        for number, leg in enumerate(self.legs, 1):
            factors = self.factors_of(leg.arrivals.scores, number)
            weights = leg.arrivals.weight_array()
            shares = weights * factors * leg.has_stepped / (total := weights @ factors)
            kinds = [np.ones(len(factors)), factors, np.minimum(weights, 1) * factors, (weights > _USUAL) * factors]
            rows.append(np.array(kinds) @ shares / total)
        return Variances(*np.reshape(rows, (-1, len(Variances._fields))).T)

    def excess_of_leaps(self, *, with_twins: bool) -> float:
        """The variance of a run, over what it would be if no path leapt."""
        variances = self.variances()
        leaping = variances.by_usual_noise if with_twins else variances.without_twins
        return leaping.sum() / (variances.least.sum() or 1)


class PathLevelSearch(LevelSearch):
    """With `budget`, it gives up sooner on a level that hardly any path reaches."""

    def search(self, size: int) -> PilotRun:
        run = self.climb(size)
        if run.failure:
            raise run.failure
        return run

    def climb(self, size: int) -> Climb:
        """As far as it gets."""
        model = cast(Process, self.model)
        event = model.event
        entrances = self.pilot.draw(size)
        importances = list[float]()
        run = Climb(size, [Stage(model.opening_level, 1.0)], best=model.best_of(entrances))
        while run.stages[-1].level != event:
            level = self.levels[len(run.stages) - 1] if self.levels else self._next_level(entrances, size)
            leg = self._run_leg(entrances, level, size)
            if not leg.fraction:
                return _failed(run, f"no path reached an importance {level}")
            entrances = replace(leg.arrivals, roots=entrances.roots[leg.arrivals.roots])
            run.legs.append(leg)
            run.stages.append(Stage(level, leg.fraction))
            run.log_probability += math.log(leg.fraction)
            run.hits = entrances
            run.best = model.best_of(entrances)
            run.has_ties |= len(np.unique(entrances.scores)) < len(entrances)
            if model.guide:
                seen = event.sign * model.look(*model.unpacked(entrances.states)).importance
                importances.append(np.average(seen.clip(-FAR, FAR), weights=entrances.weights))
            is_idle = len(importances) > _IDLE_LEVELS and importances[-1] <= importances[-1 - _IDLE_LEVELS]
            if level != event and (is_idle or self._is_hopeless(run)):
                return _failed(run, "the levels were no longer closing in on it")
        return run

    def _next_level(self, entrances: Particles, size: int) -> Event:
        count = math.ceil(_SCOUTS * size)
        scouts = self.pilot.offspring(_sharing(entrances, count), ONE_EACH, self.model.event, Moves())
        return next_level(scouts.resampled(count, self.pilot.rng).scores, self.model.event, self.fraction)

    def _run_leg(self, entrances: Particles, level: Event, size: int) -> Leg:
        """While few paths arrive, ever more are tried."""
        pilot = self.pilot
        arrivals = entrances.empty()
        tried = 0
        calls_before = self.pilot.score_calls
        budget = min(_STEPS_ON_A_BUDGET if self.budget else _MOST_STEPS, pilot.calls_left / 2)
        while _worth(arrivals.weight_array()) < self._enough(size):
            if tried >= _LEAST_ROUNDS * size and pilot.score_calls - calls_before + tried > budget:
                break
            count = max(min(tried, WIDE_CALL // self.model.dimension), size)
            more = pilot.offspring(_sharing(entrances, count), ONE_EACH, level, Moves(), keep=level)
            arrivals = Particles.join([arrivals, more])
            tried += count
        steps = (pilot.score_calls - calls_before) / tried
        has_stepped = ~level.holds(entrances.scores[arrivals.roots])
        return Leg(entrances.states, _sharing(entrances, tried).weight_array(), arrivals, steps, has_stepped)


def _worth(weights: Floats) -> float:
    """Of arrivals, as a number of plain ones. Twins are light, but many."""
    return weights.sum() * max(weights.sum() / (weights @ weights or 1), 1)


def _sharing(entrances: Particles, paths: int) -> Particles:
    """With their rows as roots, and their shares of so many paths as weights."""
    weights = entrances.weight_array()
    return replace(entrances, roots=np.arange(len(entrances)), weights=weights * (paths / weights.sum()))


def _failed(run: Climb, reason: str) -> Climb:
    """Twins alone can go far up a dead end, where nothing is to be learnt. So those legs are left out."""
    legs = list(takewhile(lambda leg: leg.arrivals.weight_array().sum() > _SOME_WEIGHT, run.legs))
    failure = Unreached(reason, tuple(run.stages), run.best)
    return replace(run, stages=run.stages[: len(legs) + 1], legs=legs, failure=failure)

"""Methods whose replicate is one whole run of a population of fixed size.

M is that run's estimate of the probability, over the plan's scale; its final particles share M equally.
"""

import bisect
import math
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Effort, Event, Particles, Plan, Replicates, Stage
from raydist.errors import RunWarning
from raydist.sampling.chains import draw_roots
from raydist.sampling.levels import next_level
from raydist.stats.tally import Tally

Regrow = Callable[[BaseModel, Particles, int, Event, Stage, Generator, Effort], Particles]

_NEGLIGIBLE = -700.0  # a run that has fallen this far below the pilot's estimate, in logs, adds nothing to M


def adaptive_runs(regrow: Regrow, model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    effort = Effort()
    runs = []
    goal = plan.stages[-1].level
    for root in range(n):
        population = draw_population(model, plan, rng, effort)
        log_estimate = 0.0
        while True:
            level = next_level(population.scores, goal, plan.level_fraction)
            passed = population.passing(level)
            log_estimate += log_fraction(passed, plan)
            if level == goal or log_estimate < plan.log_scale + _NEGLIGIBLE:
                break
            population = regrow(model, passed, plan.population, level, _stage_near(level, plan), rng, effort)
        runs.append(as_replicate(passed.passing(goal), root, log_estimate, plan))
    return Replicates(n, Particles.join(runs), effort.score_calls)


def _stage_near(level: Event, plan: Plan) -> Stage:
    """The pilot's stage from its nearest level, for the moves that it tuned there."""
    below = bisect.bisect_left(plan.stages, level.sign * level.threshold, key=lambda s: level.sign * s.level.threshold)
    return plan.stages[min(below + 1, len(plan.stages) - 1)]


def draw_population(model: BaseModel, plan: Plan, rng: Generator, effort: Effort) -> Particles:
    return Particles.join(list(draw_roots(model, plan.population, rng, effort)))


def log_fraction(passed: Particles, plan: Plan) -> float:
    return math.log(len(passed) / plan.population) if len(passed) else -math.inf


def as_replicate(hits: Particles, root: int, log_estimate: float, plan: Plan) -> Particles:
    weight = math.exp(log_estimate - plan.log_scale) / max(len(hits), 1)
    return Particles(hits.states, hits.scores, np.full(len(hits), root), np.full(len(hits), weight))


def bias_warnings(plan: Plan, tally: Tally, *_: object) -> Iterator[RunWarning]:
    if tally.moments.hits:
        yield RunWarning(
            "biased_method",
            f"Method {plan.method} is biased at a finite population ({plan.population:,} here), and the interval "
            "does not allow for that. Method gs is unbiased.",
        )

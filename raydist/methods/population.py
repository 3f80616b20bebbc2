"""Methods whose replicate is one whole run of a population of fixed size.

M is that run's estimate of the probability, over the plan's scale; its final particles share M equally.
"""

import bisect
import math
from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from raydist.event import Event
from raydist.methods.chains import draw_roots, even_shares, restart_chains, run_chains, run_copies
from raydist.methods.ledger import Effort, Ledger
from raydist.methods.levels import next_level
from raydist.methods.particles import Particles, Replicates
from raydist.methods.plan import Moves, Plan
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel

Regrow = Callable[[BaseModel, Particles, int, Event, Moves, Generator, Effort], Particles]

_NEGLIGIBLE = -700.0  # a run that has fallen this far below the pilot's estimate, in logs, adds nothing to M


def fixed_effort(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    """Algorithm 5.1 of Botev and Kroese (2012), or classical fixed effort for a process. It is unbiased."""
    ledger, runs = Ledger(plan.stages), []
    for root in range(n):
        passed = ledger.sift(0, _draw(model, plan, rng, ledger.efforts[0]))
        log_estimate = _log_fraction(passed, plan)
        for t, stage in enumerate(plan.stages[1:], 1):
            if not len(passed):
                break
            shares, effort = even_shares(plan.population, len(passed), rng), ledger.efforts[t]
            if isinstance(model, ProcessModel):
                offspring = run_copies(model, passed, shares, stage.level, rng, effort)
            else:
                offspring = restart_chains(model, passed, shares, plan.stages[t - 1].level, stage.moves, rng, effort)
            passed = ledger.sift(t, offspring)
            log_estimate += _log_fraction(passed, plan)
        runs.append(_as_replicate(passed, root, log_estimate, plan))
    return ledger.close(n, Particles.join(runs))


def adam(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    """Algorithm 4.1 of Botev and Kroese (2012). Its bias falls like 1 / population."""
    return _adaptive_runs(model, plan, rng, n, _regrow_by_chains)


def median(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    """Algorithm 2 of Gao and Goodman, with the observed fractions in place of 1/2, which ties would break."""
    return _adaptive_runs(model, plan, rng, n, _regrow_by_resampling)


def _adaptive_runs(model: BaseModel, plan: Plan, rng: Generator, n: int, regrow: Regrow) -> Replicates:
    effort, runs, goal = Effort(), [], plan.stages[-1].level
    for root in range(n):
        population, log_estimate = _draw(model, plan, rng, effort), 0.0
        while True:
            level = next_level(population.scores, goal, plan.level_fraction)
            passed = population.passing(level)
            log_estimate += _log_fraction(passed, plan)
            if level == goal or log_estimate < plan.log_scale + _NEGLIGIBLE:
                break
            population = regrow(model, passed, plan.population, level, _moves_near(level, plan), rng, effort)
        runs.append(_as_replicate(passed.passing(goal), root, log_estimate, plan))
    return Replicates(n, Particles.join(runs), effort.score_calls)


def _regrow_by_chains(
    model: BaseModel, passed: Particles, size: int, level: Event, moves: Moves, rng: Generator, effort: Effort
) -> Particles:
    visited = run_chains(model, passed, even_shares(size, len(passed), rng), level, moves, rng, effort)
    return Particles.join([states.copy() for states in visited])


def _regrow_by_resampling(
    model: BaseModel, passed: Particles, size: int, level: Event, moves: Moves, rng: Generator, effort: Effort
) -> Particles:
    resampled = passed.take(rng.integers(len(passed), size=size))
    return restart_chains(model, resampled, (1, np.empty(0, np.intp)), level, moves, rng, effort)


def _moves_near(level: Event, plan: Plan) -> Moves:
    """The moves that the pilot tuned at its nearest level."""
    below = bisect.bisect_left(plan.stages, level.sign * level.threshold, key=lambda s: level.sign * s.level.threshold)
    return plan.stages[min(below + 1, len(plan.stages) - 1)].moves


def _draw(model: BaseModel, plan: Plan, rng: Generator, effort: Effort) -> Particles:
    return Particles.join(list(draw_roots(model, plan.population, rng, effort)))


def _log_fraction(passed: Particles, plan: Plan) -> float:
    return math.log(len(passed) / plan.population) if len(passed) else -math.inf


def _as_replicate(hits: Particles, root: int, log_estimate: float, plan: Plan) -> Particles:
    weight = math.exp(log_estimate - plan.log_scale) / max(len(hits), 1)
    return Particles(hits.states, hits.scores, np.full(len(hits), root), np.full(len(hits), weight))

"""From a pilot's findings to the frozen plan of each method."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from raydist.errors import InputError
from raydist.methods.importance_pilot import plan_importance
from raydist.methods.pilot import Climb
from raydist.methods.plan import Plan, Reference
from raydist.methods.quantile_grid import quantile_grid
from raydist.methods.registry import POPULATION_METHODS
from raydist.methods.scouting import level_fraction, scout
from raydist.methods.spread import Spread
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel
from raydist.settings import Settings

_SMALL_FRACTION = 0.05
_LONGEST_CHAIN = 64
_CHUNK_SECONDS = 5.0
_LEAST_SECONDS = 0.2  # of a first batch: so little time is well spent on the chance of a hidden mode
_CHUNK_BYTES = 2**24


def make_plan(spread: Spread, settings: Settings) -> Plan:
    model = spread.model
    climb = scout(spread, settings)
    if settings.method in POPULATION_METHODS:
        plan = _population_plan(model, climb, settings)
    elif settings.method == "sampler":
        plan = _sampler_plan(model, climb, settings)
    else:
        plan = _splitting_plan(model, climb, settings)
    plan = replace(plan, best=climb.best, has_ties=climb.has_ties, is_signed=model.is_signed)
    if climb.hits is not None:
        error = 1 / math.sqrt(climb.hits.effective_roots())
        plan = replace(plan, reference=Reference(climb.log_probability, error))
        if plan.method == "gs" and settings.target_error:
            expected = climb.size * (error / settings.target_error) ** 2
            plan = replace(
                plan, first_batch=round(max(2 * expected, climb.size, _LEAST_SECONDS / plan.replicate_seconds))
            )
        if model.event.probability is not None:
            grid, grain = quantile_grid(model.event, climb)
            plan = replace(plan, quantile_grid=grid, quantile_grain=grain)
    if settings.method == "gs-is":
        return plan_importance(spread, plan, climb.hits, settings)
    return plan


def _splitting_plan(model: BaseModel, climb: Climb, settings: Settings) -> Plan:
    fractions = _fractions(model, climb, settings)
    if settings.splitting_factor:
        factors = [float(settings.splitting_factor)] * (len(fractions) - 1)
    elif settings.fractions:
        factors = [1 / fraction for fraction in fractions[1:]]
    else:
        efforts = [_effort(fraction) for fraction in fractions]
        factors = [later / (effort * f) for f, effort, later in zip(fractions, efforts, efforts[1:], strict=False)]
    if isinstance(model, ProcessModel):
        factors[0] = 1.0  # a root is one path from the start
    is_textbook = bool(settings.splitting_factor or settings.fractions)
    stages = [climb.stages[0]] + [
        replace(stage, factor=factor, branches=1 if is_textbook else math.ceil(factor / _LONGEST_CHAIN))
        for stage, factor in zip(climb.stages[1:], factors, strict=True)
    ]
    log_entrances = np.cumsum(np.log(fractions) + np.log([1.0, *factors]))  # for each root
    if log_entrances.max() > 100:
        raise InputError("the population would explode: these factors are far too large for these levels.")
    entrances = np.exp(log_entrances)
    moves = 1 + sum(
        count * stage.factor * stage.moves.repeats for count, stage in zip(entrances, stages[1:], strict=False)
    )
    return Plan(
        "crude" if settings.method == "crude" else "gs",
        tuple(stages),
        -sum(map(math.log, factors)),
        _chunk(model, float(entrances.max()), float(moves)),
        float(moves) * model.move_seconds,
    )


def _effort(fraction: float) -> float:
    """Steps worth spending on a level, relative to the others.

    1 / fraction keeps the population steady. But a level's variance is least, for its cost, with steps in
    proportion to the root of that, and on a level that ties have made very small the difference is large.
    """
    return 1 / fraction if fraction >= _SMALL_FRACTION else 1 / math.sqrt(fraction * _SMALL_FRACTION)


def _sampler_plan(model: BaseModel, climb: Climb, settings: Settings) -> Plan:
    fractions = _fractions(model, climb, settings)
    # The paper's 1 / fraction loses a third of the attempts at every level, and nearly all on a long climb.
    surplus = 1.0 if settings.fractions else 1 + math.log(len(fractions))
    factors = [settings.splitting_factor or math.ceil(surplus / fraction - 1e-9) for fraction in fractions[1:]]
    stages = [
        climb.stages[0],
        *(replace(s, factor=f) for s, f in zip(climb.stages[1:], factors, strict=True)),
    ]
    moves = 1 + fractions[0] * sum(stage.factor * stage.moves.repeats for stage in stages[1:])
    chunk = _chunk(model, fractions[0] * max(factors, default=1), moves)
    return Plan("sampler", tuple(stages), sum(map(math.log, fractions[1:])), chunk, moves * model.move_seconds)


def _population_plan(model: BaseModel, climb: Climb, settings: Settings) -> Plan:
    # Whatever is fixed must carry a few survivors past the smallest fraction, or runs die out.
    smallest = min(stage.fraction or 1.0 for stage in climb.stages)
    population = settings.population or max(climb.size, min(round(20 / smallest), 16 * climb.size))
    moves = population * sum(max(stage.moves.repeats, 1) for stage in climb.stages)
    return Plan(
        settings.method,
        tuple(climb.stages),
        climb.log_probability,
        chunk=max(min(4 * model.width // population, 64), 1),
        replicate_seconds=moves * model.move_seconds + 1e-4 * len(climb.stages),
        population=population,
        level_fraction=level_fraction(settings),
    )


def _fractions(model: BaseModel, climb: Climb, settings: Settings) -> Sequence[float]:
    if settings.fractions:
        return [1.0] * isinstance(model, ProcessModel) + list(settings.fractions)
    return [stage.fraction or 1 / (settings.splitting_factor or 1) for stage in climb.stages]


def _chunk(model: BaseModel, chains: float, moves: float) -> int:
    """Roots to advance together, given the chains and moves of each: wide enough, yet small and short."""
    row_bytes = model.draw(1, np.random.default_rng(0)).nbytes + 16
    fitting = min(model.width, _CHUNK_BYTES / row_bytes) / chains
    return max(round(min(fitting, _CHUNK_SECONDS / (moves * model.move_seconds), 2**22)), 1)

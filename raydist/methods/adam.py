"""ADAM: Algorithm 4.1 of Botev and Kroese (2012). Its bias falls like 1 / population."""

from functools import partial

from numpy.random import Generator

from raydist.core import BaseModel, Effort, Event, Particles, Stage
from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.chains import even_shares
from raydist.sampling.population import adaptive_runs, bias_warnings


def _regrow(
    model: BaseModel, passed: Particles, size: int, level: Event, stage: Stage, rng: Generator, effort: Effort
) -> Particles:
    visited = model.branch(passed, even_shares(size, len(passed), rng), level, stage.level, stage.moves, rng, effort)
    return Particles.join([states.copy() for states in visited])


METHOD = Method(
    "adam",
    "One population run that finds its own levels.",
    partial(population_plan, restarts=False),
    partial(adaptive_runs, _regrow),
    settings=("kernel", "moves", "population", "level_fraction"),
    needs=("kernel",),
    warnings=bias_warnings,
)

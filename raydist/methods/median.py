"""Algorithm 2 of Gao and Goodman, with the observed fractions in place of 1/2, which ties would break."""

from functools import partial

from numpy.random import Generator

from raydist.core import ONE_EACH, BaseModel, Effort, Event, Particles, Stage
from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.chains import restart_chains
from raydist.sampling.population import adaptive_runs, bias_warnings


def _regrow(
    model: BaseModel, passed: Particles, size: int, level: Event, stage: Stage, rng: Generator, effort: Effort
) -> Particles:
    return restart_chains(model, passed.take(rng.integers(len(passed), size=size)), ONE_EACH, level, stage, rng, effort)


METHOD = Method(
    "median",
    "The same as adam, with median levels and resampling.",
    partial(population_plan, restarts=True, fraction=0.5),
    partial(adaptive_runs, _regrow),
    settings=("kernel", "moves", "population"),
    needs=("kernel",),
    warnings=bias_warnings,
)

"""Algorithm 5.1 of Botev and Kroese (2012), or classical fixed effort for a process. It is unbiased."""

from functools import partial

from numpy.random import Generator

from raydist.core import BaseModel, Particles, Plan, Replicates
from raydist.methods import Method
from raydist.pilot.planning import population_plan
from raydist.sampling.chains import even_shares, restart_chains
from raydist.sampling.ledger import Ledger
from raydist.sampling.population import as_replicate, draw_population, log_fraction


def fixed_effort(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    ledger = Ledger(plan.stages)
    runs = []
    for root in range(n):
        passed = ledger.sift(0, draw_population(model, plan, rng, ledger.efforts[0]))
        log_estimate = log_fraction(passed, plan)
        for t, stage in enumerate(plan.stages[1:], 1):
            if not len(passed):
                break
            shares = even_shares(plan.population, len(passed), rng)
            effort = ledger.efforts[t]
            passed = ledger.sift(t, restart_chains(model, passed, shares, plan.stages[t - 1].level, stage, rng, effort))
            log_estimate += log_fraction(passed, plan)
        runs.append(as_replicate(passed, root, log_estimate, plan))
    return ledger.close(n, Particles.join(runs))


METHOD = Method(
    "fixed-effort",
    "One population run on fixed levels.",
    partial(population_plan, restarts=True),
    fixed_effort,
    settings=("kernel", "moves", "population", "level_fraction", "levels"),
)

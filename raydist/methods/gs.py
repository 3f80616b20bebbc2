"""Generalized splitting, for many roots at once.

With a whole factor s this is Algorithm 1 of L'Ecuyer, Botev and Kroese (2018); with the factors 1 / rho_t
it is Algorithm 3.1 of Botev and Kroese (2012). Crude Monte Carlo is the case of a single level.
"""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from raydist.event import Event
from raydist.methods.chains import draw_roots, random_shares, run_chains, run_copies
from raydist.methods.ledger import Effort, Ledger
from raydist.methods.particles import Particles, Replicates
from raydist.methods.plan import Plan, Stage
from raydist.methods.thinning import gather, room_for
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel


def generalized_splitting(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    ledger = Ledger(plan.stages)

    # Y_1: the roots that pass the first level.
    roots = draw_roots(model, n, rng, ledger.efforts[0])
    reached = Particles.join([ledger.sift(0, block) for block in roots])
    ledger.note_families(0, reached)
    nobody, room = reached.take(np.empty(0, np.intp)), max(room_for(reached), 2 * len(reached))

    for t in range(1, len(plan.stages)):
        if not len(reached):
            break
        # From each state of Y_{t-1}, s steps of a chain that keeps level t - 1 ...
        visited = _split(model, reached, plan.stages[t - 1].level, plan.stages[t], rng, ledger.efforts[t])
        # ... and Y_t is every state visited that passes level t.
        reached = gather((ledger.sift(t, states) for states in visited), nobody, room, rng, ledger)
        ledger.note_families(t, reached)

    return ledger.close(n, reached)


def _split(
    model: BaseModel, entrances: Particles, level: Event, stage: Stage, rng: Generator, effort: Effort
) -> Iterator[Particles]:
    if isinstance(model, ProcessModel):
        for _ in range(stage.branches):
            shares = random_shares(stage.factor / stage.branches, len(entrances), rng)
            yield run_copies(model, entrances, shares, stage.level, rng, effort)
        return
    at_once = max(min(4 * model.width // len(entrances), stage.branches), 1)
    for done in range(0, stage.branches, at_once):
        chains = entrances if stage.branches == 1 else entrances.repeat(min(at_once, stage.branches - done))
        shares = random_shares(stage.factor / stage.branches, len(chains), rng)
        yield from run_chains(model, chains, shares, level, stage.moves, rng, effort)

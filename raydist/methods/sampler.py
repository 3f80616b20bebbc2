"""The splitting sampler (Algorithm 7.1 of Botev and Kroese, 2012).

A replicate is one attempt, which ends with one state or none. The paper takes those states as they are,
and relies on its chi-square test to object. Here each also carries the product of the fractions seen on
its way as its weight M, which makes estimates and samples right whatever the test says.
"""

import numpy as np
from numpy.random import Generator

from raydist.methods.chains import draw_roots, restart_chains
from raydist.methods.ledger import Ledger
from raydist.methods.particles import Particles, Replicates
from raydist.methods.plan import Plan
from raydist.models.base import BaseModel
from raydist.stats.stationarity import stationarity_sums


def splitting_sampler(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    ledger = Ledger(plan.stages)
    walkers = Particles.join([ledger.sift(0, block) for block in draw_roots(model, n, rng, ledger.efforts[0])])
    log_fractions = np.zeros((len(walkers), len(plan.stages) - 1))  # the matrix C of Algorithm 7.2
    for t, stage in enumerate(plan.stages[1:], 1):
        if not len(walkers):
            break
        shares = (int(stage.factor), np.empty(0, np.intp))
        tried = restart_chains(model, walkers, shares, plan.stages[t - 1].level, stage.moves, rng, ledger.efforts[t])
        passed = ledger.sift(t, tried)
        # A walker's offspring are exchangeable, so the first that passed is a uniform pick among them.
        roots, firsts, counts = np.unique(passed.roots, return_index=True, return_counts=True)
        log_fractions = log_fractions[walkers.roots.searchsorted(roots)]
        log_fractions[:, t - 1] = np.log(counts / shares[0])
        walkers = passed.take(firsts)
    walkers.weights = np.exp(log_fractions.sum(axis=1) - plan.log_scale)
    replicates = ledger.close(n, walkers)
    replicates.sums |= stationarity_sums(log_fractions)
    return replicates

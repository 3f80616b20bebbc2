"""Methods whose replicate is one whole run of a population of fixed size.

At each level, the particles that pass are resampled and moved until the population is whole again (sections 4 and 5 of
Botev and Kroese, 2012). M is the product of the fractions that passed, over the plan's scale, and the final particles
share it equally.
"""

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Particles, Plan, Replicates
from raydist.errors import RunWarning
from raydist.sampling.chains import draw_roots, even_shares, restart_chains
from raydist.sampling.ledger import Ledger
from raydist.sampling.levels import next_level
from raydist.stats.tally import Tally

_NEGLIGIBLE = math.log(np.finfo(float).tiny)  # a run whose weight has fallen this far adds nothing to M


def population_runs(
    model: BaseModel, plan: Plan, rng: Generator, n: int, *, adapts: bool, restarts: bool, at_random: bool = False
) -> Replicates:
    """n independent runs.

    Args:
        adapts: whether each run finds its own levels, and takes the moves of the plan's nearest.
        restarts: whether each offspring takes one step from its parent. If not, a parent's offspring are one chain.
        at_random: whether parents are drawn with replacement. If not, they get even shares.
    """
    ledger = Ledger(plan.stages)
    goal = plan.stages[-1].level
    heights = [goal.sign * stage.level.threshold for stage in plan.stages]
    last = len(heights) - 1
    size = plan.population
    runs = []
    for root in range(n):
        population = Particles.join(list(draw_roots(model, size, rng, ledger.efforts[0])))
        log_weight = -plan.log_scale
        t = 0
        while True:
            if adapts:
                level = next_level(population.scores, goal, plan.level_fraction)
                passed = population.passing(level)
                t = last if level == goal else min(bisect.bisect_left(heights, goal.sign * level.threshold), last - 1)
            else:
                level = plan.stages[t].level
                passed = ledger.sift(t, population)
            if t == last or not len(passed) or log_weight < _NEGLIGIBLE:
                break
            log_weight += math.log(len(passed) / size)
            t += 1
            parents = passed.take(rng.integers(len(passed), size=size)) if at_random else passed
            shares = even_shares(size, len(parents), rng)
            stage = plan.stages[t]
            if restarts:
                population = restart_chains(model, parents, shares, level, stage, rng, ledger.efforts[t])
            else:
                steps = model.branch(parents, shares, level, stage.level, stage.moves, rng, ledger.efforts[t])
                population = Particles.join([states.copy() for states in steps])
        hits = passed.passing(goal)
        weights = np.exp(np.full(len(hits), log_weight)) / size
        runs.append(replace(hits, roots=np.full(len(hits), root), weights=weights))
    replicates = ledger.close(n, Particles.join(runs))
    return replace(replicates, sums={}) if adapts else replicates


def bias_warnings(plan: Plan, tally: Tally, *_: object) -> Iterator[RunWarning]:
    if tally.moments.hits:
        yield RunWarning(
            "biased_method",
            f"Method {plan.method} is biased at a finite population ({plan.population:,} here), and the interval "
            "does not allow for that. Method gs is unbiased.",
        )

"""The splitting sampler (Algorithm 7.1 of Botev and Kroese, 2012).

A replicate is one attempt, which ends with one state or none. The paper takes those states as they are,
and relies on its chi-square test to object. Here each also carries the product of the fractions seen on
its way as its weight M, which makes estimates and samples right whatever the test says.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Floats, Particles, Plan, Replicates
from raydist.errors import RunWarning
from raydist.methods import Method
from raydist.pilot.pilot import Pilot
from raydist.pilot.planning import chunk_size, fractions_of, with_findings
from raydist.pilot.survey import survey, with_doubt
from raydist.sampling.chains import draw_roots, restart_chains
from raydist.sampling.ledger import Ledger
from raydist.stats.tally import Tally

_SIGNIFICANCE = 0.01
_ROUNDING = 1e-9


def splitting_sampler(model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    ledger = Ledger(plan.stages)
    walkers = Particles.join([ledger.sift(0, block) for block in draw_roots(model, n, rng, ledger.efforts[0])])
    log_fractions = np.zeros((len(walkers), len(plan.stages) - 1))  # the matrix C of Algorithm 7.2
    for t, stage in enumerate(plan.stages[1:], 1):
        if not len(walkers):
            break
        shares = (int(stage.factor), np.empty(0, np.intp))
        tried = restart_chains(model, walkers, shares, plan.stages[t - 1].level, stage, rng, ledger.efforts[t])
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


def stationarity_sums(log_fractions: Floats) -> dict[str, Floats]:
    """What the chi-square test (Algorithm 7.2) needs of some rows of the matrix C. It adds up over batches."""
    row_totals = log_fractions.sum(axis=1)
    return {
        "stationarity_rows": np.array([len(row_totals), row_totals.sum(), (row_totals**2).sum()]),
        "stationarity_columns": np.array([log_fractions.sum(axis=0), (log_fractions**2).sum(axis=0)]),
    }


def stationarity_test(sums: Mapping[str, Floats]) -> dict[str, float] | None:
    """Whether the rows of C differ more than independent columns would make them. None without two of each."""
    from scipy.special import chdtrc

    rows, total, squares = sums["stationarity_rows"]
    column_totals, column_squares = sums["stationarity_columns"]
    within_columns = column_squares - column_totals**2 / max(rows, 1)
    if np.count_nonzero(within_columns > _ROUNDING * rows) < 2:
        return None
    degrees = int(rows) - 1
    # SSTR / SSE of the paper; the factors (T - 1)^2 of the two cancel.
    statistic = float((squares - total**2 / rows) * degrees / within_columns.sum())
    return {"statistic": statistic, "degrees_of_freedom": degrees, "p_value": float(chdtrc(degrees, statistic))}


def _plan(pilot: Pilot) -> Plan:
    model = pilot.model
    settings = pilot.settings
    found = survey(pilot, settings.population, is_free=False, restarts=True, largest=settings.replicates)
    run = found.run
    assert run
    fractions = fractions_of(pilot, run)
    # The paper's 1 / fraction loses a third of the attempts at every level, and nearly all on a long way.
    surplus = 1.0 if settings.fractions else 1 + math.log(len(fractions))
    factors = [settings.splitting_factor or math.ceil(surplus / fraction - _ROUNDING) for fraction in fractions[1:]]
    stages = (run.stages[0], *(replace(stage, factor=f) for stage, f in zip(run.stages[1:], factors, strict=True)))
    moves = 1 + fractions[0] * sum(stage.factor * stage.moves.repeats for stage in stages[1:])
    chunk = chunk_size(model, fractions[0] * max(factors, default=1), moves)
    plan = Plan("sampler", stages, sum(map(math.log, fractions[1:])), chunk, moves * model.move_seconds)
    return with_doubt(with_findings(plan, model, run), found)


def _warnings(plan: Plan, tally: Tally, *_: object) -> Iterator[RunWarning]:
    if (test := stationarity_test(tally.sums)) and test["p_value"] < _SIGNIFICANCE:
        yield RunWarning(
            "not_stationary",
            f"The chi-square test finds that the chains mix poorly (p = {test['p_value']:.2g}). The weights "
            "correct for it, at a cost in precision. Try more moves.",
        )


METHOD = Method(
    "sampler",
    "One attempt of the splitting sampler, weighted.",
    _plan,
    splitting_sampler,
    needs=("kernel", "reversible kernel"),
    findings=lambda plan, tally, _: {"stationarity": stationarity_test(tally.sums)},
    warnings=_warnings,
)

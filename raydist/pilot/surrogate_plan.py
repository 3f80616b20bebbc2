"""From a learnt surrogate to a plan; and what runs where none will do."""

import math
from dataclasses import replace

import numpy as np

from raydist.core import Array, Floats, Particles, Plan, Stage, resampled_rows
from raydist.pilot.adaptive_importance import adaptive_importance_plan
from raydist.pilot.learning import GUARD, QUANTILE_LEAD, Learner, NoSurrogate, round_size
from raydist.pilot.level_search import PilotRun
from raydist.pilot.pilot import Pilot
from raydist.pilot.quantile_grid import quantile_grid
from raydist.pilot.score_steps import choose_plan
from raydist.pilot.surrogate_search import Region, refined
from raydist.sampling.chains import Replicate
from raydist.sampling.screening import all_calls, log_chances
from raydist.sampling.weights import effective_size

MOST_INPUTS = 250  # a fit needs about twice as many calls, and its time grows with their cube

_REVISIONS = 2
_HEAVIEST = 10.0  # times the mean weight
_ENOUGH_HITS = 30  # their weights are nearly equal
_PLANNED_SHARE = 0.7  # of the replicates that the pilot expects, which a run makes in any case
_COARSEST = 0.2  # error that a plan is made for
_LIKELY = 0.5  # an event this likely gains nothing from a surrogate
_CHEAP_VARIANCE = 0.05  # of the guard, that the mean weight of a replicate's candidates may add to its variance
_CANDIDATES = 1000, 8000
_REFINEMENTS = 3
_GRID_STATES = 2000
_NO_AUDIT = (
    "no_second_look",
    "`max_calls` left no room to audit the surrogate, so a part of the event may be unseen. Allow more calls.",
)


def surrogate_plan(pilot: Pilot, split: Replicate) -> Plan:
    """`split` is the engine of GS."""
    if pilot.model.dimension > MOST_INPUTS:
        return _without_surrogate(pilot, split, f"there are more than {MOST_INPUTS} inputs")
    _fit_error_to_limit(pilot)
    pilot.announce_rounds(round_size(pilot), 120 + 3 * pilot.model.dimension + GUARD / pilot.asked_error)
    return _learnt(pilot, split, Learner(pilot), 0)


def revised_plan(pilot: Pilot, split: Replicate, plan: Plan, noted: Floats) -> Plan:
    """For a count in which a weight has shown the surrogate wrong. `noted` are the calls of that count."""
    if pilot.attempt > _REVISIONS:
        return _without_surrogate(pilot, split, "the main run kept showing it wrong")
    _fit_error_to_limit(pilot)
    pilot.notify("The calls have shown the surrogate wrong. Learning again, and starting a new count.")
    learner = Learner(pilot, (*all_calls(plan, noted), plan.stages[-1].level))
    return _learnt(pilot, split, learner, plan.surrogate["rounds"][0])


def _fit_error_to_limit(pilot: Pilot) -> None:
    """A plan for a finer error than `max_calls` allows would have too few calls outside the region."""
    pilot.asked_error = max(pilot.asked_error, min(GUARD / max(pilot.calls_left / 2, 1), _COARSEST))


def _learnt(pilot: Pilot, split: Replicate, learner: Learner, rounds_before: int) -> Plan:
    try:
        region = learner.learn()
    except NoSurrogate as why:
        return _without_surrogate(pilot, split, str(why), None if learner.has_hidden_part else learner.hits)
    model = pilot.model
    probability = math.exp(region.log_scale) * region.hit_share
    if probability > _LIKELY and not model.event.probability:
        stages = (Stage(model.event, min(probability, 1.0)),)
        rel_variance = max(1 / probability - 1, 0.01)
        return Plan("crude", stages, 0.0, 16, model.move_seconds, rel_variance=rel_variance)
    plan = _frozen(pilot, learner, region)
    plan.surrogate["rounds"] = [rounds_before + learner.rounds, round_size(pilot), pilot.attempt]
    return plan if learner.is_audited else replace(plan, warnings=(_NO_AUDIT,))


def _without_surrogate(pilot: Pilot, split: Replicate, reason: str, leads: Array | None = None) -> Plan:
    """`leads` are the calls in the event, if the score is only rough. One that hides a part needs the second look."""
    remark = f"No surrogate was used, because {reason}."
    pilot.notify(f"{remark} Carrying on without one, which takes thousands of calls or more.")
    plan = None if leads is None or pilot.model.event.probability else adaptive_importance_plan(pilot, leads)
    plan = plan or choose_plan(pilot, split, "auto")
    return replace(plan, remarks=(remark, *plan.remarks))


def _frozen(pilot: Pilot, learner: Learner, region: Region) -> Plan:
    model = pilot.model
    error = pilot.asked_error
    for _ in range(_REFINEMENTS):
        region = refined(learner.surrogate, region, pilot.rng)
    guard = min(GUARD * error, 1.0) * (1 + pilot.attempt)
    softness = _softness(region, guard)
    weights = np.exp(region.log_weights - region.log_scale + log_chances(region.predicted.least, softness))
    candidates = np.clip(len(weights) / effective_size(weights) / (_CHEAP_VARIANCE * guard), *_CANDIDATES)
    arrays = learner.surrogate.arrays() | learner.calls._asdict() | {"predicted": learner.predicted}
    arrays["screen"] = np.array([softness, round(candidates)])
    share = region.hit_share / (QUANTILE_LEAD if model.event.probability else 1.0)
    rel_variance = (1 + guard) / share - 1
    plan = Plan(
        "surrogate",
        (Stage(learner.event),),
        region.log_scale + math.log(region.hit_share),
        chunk=8,
        replicate_seconds=model.move_seconds,
        # A run that could stop on a lucky start would run high.
        least_replicates=math.ceil(max(GUARD / error, _PLANNED_SHARE * rel_variance / error**2)),
        rel_variance=rel_variance,
        enough_hits=_ENOUGH_HITS,
        heaviest=_HEAVIEST * (pilot.calls_left > len(learner.calls.scores)),
        proposal={name: array.tolist() for name, array in region.proposal.parameters().items()},
        surrogate={name: array.tolist() for name, array in arrays.items()},
        best=model.best_of(learner.calls.particles()),
    )
    return _with_grid(plan, pilot, learner, region) if model.event.probability else plan


def _softness(region: Region, guard: float) -> float:
    """At which the calls outside the region are `guard` times as many as those inside."""
    is_outside = region.predicted.least > 0
    margins = region.predicted.least[is_outside]
    log_weights = region.log_weights[is_outside] - region.log_scale
    tried = np.geomspace(1e-9, 1.0, 400)
    logs = np.array([np.logaddexp.reduce(log_weights + log_chances(margins, softness)) for softness in tried])
    return float(tried[max(int(logs.searchsorted(math.log(guard * len(region.states)))) - 1, 0)])


def _with_grid(plan: Plan, pilot: Pilot, learner: Learner, region: Region) -> Plan:
    rows = resampled_rows(region.weights * (region.predicted.margins <= 0), _GRID_STATES, pilot.rng)
    sample = Particles(region.states[rows], learner.surrogate.scores(region.states[rows]), rows)
    grid, _ = quantile_grid(pilot.model.event, PilotRun(len(sample), [], plan.log_scale, hits=sample))
    return replace(plan, quantile_grid=grid)

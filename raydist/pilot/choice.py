"""Choosing how to count the event, from what a survey of it found."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from raydist.core import Particles, Plan, Stage, Unreached, better
from raydist.pilot.hidden_tail import hidden_tail
from raydist.pilot.level_search import PilotRun, has_ties
from raydist.pilot.modes import Mode, log_total, merged, within
from raydist.pilot.pilot import Pilot
from raydist.pilot.planning import splitting_plan
from raydist.pilot.proposal import FEWEST_TEST_ROOTS, ProposalFitter
from raydist.pilot.quantile_grid import quantile_grid
from raydist.pilot.second_look import WIDE_DRAWS, SecondLook
from raydist.pilot.splitter import Splitter, joined
from raydist.pilot.survey import MATTERS, Survey, doubted, survey, with_doubt
from raydist.sampling.chains import Replicate
from raydist.sampling.importance import Target
from raydist.sampling.widening import widened_splitting

Importance = Literal["if needed", "if cheaper", "if sound"]  # when importance sampling is to run in place of GS

_LIKELY = 0.5  # an event this likely gains nothing from a proposal
_WORTH_A_FIT = 2.0  # times the cost of the pilot so far, that GS would take
_SEEN = 0.2  # of a mode's probability; both figures are rough
_TEST_SHARE = 0.08  # of what GS would take, for one test of a proposal
_WIDENED_TEST_CALLS = 15_000  # times the error: enough for the test at 1e-10, and a limit for far rarer events
_MOST_WIDENED_LEVELS = 25  # past about 1e-20, the search's fractions are too rough to split by
_FIT_SECONDS = 0.03  # that a fit takes whatever the score costs
_GRID_STATES = 2000  # enough to place the 40 points of a quantile's grid


def choose_plan(pilot: Pilot, split: Replicate, importance: Importance) -> Plan:
    """`split` is the engine of GS."""
    settings = pilot.settings
    is_free = not (settings.levels or settings.kernel)
    own = pilot.model.own_plan(pilot, split, importance) if is_free else None
    if isinstance(own, Plan):
        return own
    # A pilot larger than the run would outweigh it.
    largest = settings.replicates if importance == "if needed" else None
    is_thrifty = importance != "if needed" and pilot.model.is_normal_space
    found = survey(pilot, settings.population, is_free=is_free, largest=largest, thrifty=is_thrifty)
    if found.hidden_share and is_free:
        return _plan_for_hidden(pilot, found, split)
    assert found.run
    plan = with_doubt(splitting_plan("gs", pilot, found.run), found)
    if importance == "if needed" or (importance == "if cheaper" and not _is_worth_a_fit(pilot, plan, found.run)):
        return plan
    outcome = own or _try_importance(pilot, plan, found, split, importance)
    if isinstance(outcome, Plan):
        return outcome
    return set_aside(plan, outcome) if importance == "if sound" else plan


def _is_worth_a_fit(pilot: Pilot, plan: Plan, run: PilotRun) -> bool:
    error = plan.reference.rel_error if plan.reference else 1.0
    seconds = run.size * (error / pilot.asked_error) ** 2 * plan.replicate_seconds
    is_out_of_reach = seconds > pilot.calls_left * pilot.model.move_seconds
    return is_out_of_reach or seconds > _FIT_SECONDS + _WORTH_A_FIT * run.size * plan.replicate_seconds


def _try_importance(pilot: Pilot, plan: Plan, found: Survey, split: Replicate, importance: Importance) -> Plan | str:
    if pilot.model.proposal_family is None:
        return "this model has no density to fit"
    if len(plan.stages) == 1 and (plan.stages[0].fraction or 0) > _LIKELY:
        return "the event is too likely to gain from it"
    seen_twice = found.modes * bool(found.look and found.look.run)
    fitter = ProposalFitter(Splitter(pilot, plan, split), seen_twice, False)
    if importance == "if cheaper":  # GS itself needs 1 / error^2 roots, and may well be what runs
        fitter.roots_to_test = min(fitter.roots_to_test, max(_TEST_SHARE / pilot.asked_error**2, FEWEST_TEST_ROOTS))
    outcome = fitter.plan(found.run.hits if found.run else None)
    if fitter.found_more and isinstance(outcome, Plan):
        return replace(outcome, remarks=("Importance sampling found more of the event than GS does, and counts it.",))
    if fitter.found_more:
        found_more = f"Importance sampling found more of the event than GS does, but {outcome}."
        return doubted(plan, f"{found_more} Run again with a larger population, or try method scaled-sigma.")
    if isinstance(outcome, Plan) and not outcome.reference:
        untested = "There were too few calls to test the proposal on states of GS, so it may miss a part of the event."
        return replace(outcome, warnings=(*outcome.warnings, ("untested_precision", untested)))
    if isinstance(outcome, Plan):
        return replace(outcome, fallback=set_aside(plan, "the main run failed its checks against GS"))
    return outcome


def set_aside(plan: Plan, reason: str) -> Plan:
    warning = ("importance_rejected", f"Importance sampling was set aside, because {reason}. Plain GS ran instead.")
    return replace(plan, warnings=(*plan.warnings, warning))


def widened_plan(pilot: Pilot, look: SecondLook, stages: tuple[Stage, ...]) -> Plan:
    assert look.run
    model: Any = look.wide.model
    inner = replace(splitting_plan("gs", look.wide, look.run), best=None)
    costs = inner.chunk, inner.replicate_seconds, inner.first_batch
    plan = Plan("scaled-sigma", stages, inner.log_scale + model.log_range, *costs, widest=look.widest, widened=inner)
    return replace(plan, is_signed=pilot.model.is_signed, rel_variance=inner.rel_variance)


def with_sample(plan: Plan, pilot: Pilot, hits: Particles, log_probability: float) -> Plan:
    """The plan with what a weighted sample of the event shows: its best state, its ties and a quantile's grid."""
    sample = hits.resampled(max(len(hits), _GRID_STATES), pilot.rng)
    event = pilot.model.event
    run = PilotRun(len(sample), [], log_probability, hits=sample)
    grid, grain = quantile_grid(event, run) if event.probability else ((), 0.0)
    best = better(plan.best, pilot.model.best_of(hits), event)
    return replace(plan, best=best, has_ties=plan.has_ties or has_ties(hits), quantile_grid=grid, quantile_grain=grain)


def _plan_for_hidden(pilot: Pilot, found: Survey, split: Replicate) -> Plan:
    """Importance sampling that covers every mode; failing that, splitting on the width; failing that, a doubt."""
    assert found.look
    level = found.pilot.model.event
    gs_plan = splitting_plan("gs", found.pilot, found.run) if found.run else None
    stages = gs_plan.stages if gs_plan else (Stage(level),)
    calls = _WIDENED_TEST_CALLS / pilot.asked_error
    if found.look.run and len(found.look.run.stages) <= _MOST_WIDENED_LEVELS and calls < pilot.calls_left:
        engine = partial(widened_splitting, split)
        splitter = Splitter(pilot, widened_plan(pilot, found.look, stages), engine, calls)
    else:  # the proposal is tested on the states of the modes alone
        plain = Plan("gs", (Stage(level),), log_total(found.modes), 1, pilot.model.move_seconds)
        splitter = Splitter(pilot, gs_plan or plain, split, most_calls=1)
    fitter = ProposalFitter(splitter, found.modes, True)
    fitter.anchors.add(found.cut_sets)
    outcome = fitter.plan(None)
    if isinstance(outcome, Plan):
        tail = hidden_tail(found, Target(fitter.proposal, level, outcome.log_scale), gs_plan, split)
        remark = f"{found.finding()}, so importance sampling ran, with a proposal that covers all that was found."
        plan = replace(outcome, stages=stages, tail=tail, remarks=(remark,))
        return with_sample(plan, pilot, fitter.trial.hits, outcome.log_scale)
    plan = splitter.plan
    if not plan.widened or _blind_share(found, splitter) > MATTERS * pilot.asked_error:
        cure = "Run each way of failing as a job of its own, or put their margins on one scale."
        if plan.widened is None and gs_plan is None:
            raise Unreached(f"its parts could not be counted together. {cure.removesuffix('.')}", (), None)
        plan = doubted(plan, f"{found.finding()}, but no one method could count all of it. {cure}")
    if plan.widened:
        plan = replace(plan, remarks=(f"{found.finding()}, so splitting ran on the width of the inputs.",))
    return with_sample(plan, pilot, merged(found.modes), log_total(found.modes))


def _blind_share(found: Survey, splitter: Splitter) -> float:
    """Of the event, in modes that were found in another way and of which splitting on the width sees too little."""
    n, hits = joined(splitter.runs)

    def is_unseen(mode: Mode) -> bool:
        seen = hits.weight_array()[within([mode], hits.states)].sum() / n
        return bool(seen < _SEEN * math.exp(min(mode.log_probability - splitter.plan.log_scale, 700)))

    unseen = [mode for mode in found.modes if mode.source != WIDE_DRAWS and is_unseen(mode)]
    return math.exp(log_total(unseen) - log_total(found.modes))

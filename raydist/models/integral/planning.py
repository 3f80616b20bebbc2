"""The pilot of an integral: climb, look again for what that missed, and choose between splitting and a proposal."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from raydist.core import Plan, Reference, Stage, Unreached, better
from raydist.models.integral.climb import Climb, Climber
from raydist.models.integral.nested import ANY, NONE, Nested, to_learned
from raydist.models.integral.peaks import find_peaks, laplace
from raydist.models.integral.proposal import PosteriorFit
from raydist.pilot.level_search import PilotRun
from raydist.pilot.levels import first_size
from raydist.pilot.pilot import Pilot
from raydist.pilot.planning import splitting_plan
from raydist.pilot.steps import MATTERS, doubted, set_aside
from raydist.stats.headline import DISAGREEMENT

_WIDE = 3.0  # the spread of the second climb
_SPREADS = 1.0, _WIDE, 1 / 3, 10.0, 0.1, 1.0  # the others serve while the integrand has been zero at every point
_CALLS_A_PARTICLE = 300
_FEWEST_A_DIMENSION = 15  # under a limit; fewer particles would shrink to a point
_PARTICLES_A_DIMENSION = 100
_SIZES = (1500, 5000)
_LEFT_TO_THE_TOP_BAND = 0.1  # times the error asked for: a share of the integral that needs no levels of its own
_SLOW_CALLS = 3e7
_SLOW_SECONDS = 60.0
_PATIENCE = 30  # times the cost of splitting, that a proposal may take if splitting would miss a part
_MOST_NUMBERS = 300_000  # in the shapes of a plan that is only a fallback
_SPARE_DRAWS = 20_000  # that a cheap run makes for a steady error
_FEWEST_DRAWS = 4000, 300  # for a cheap score, enough to draw the posterior; and for a costly one


def integral_plan(pilot: Pilot, importance: str) -> Plan:
    climbs, has_looked = _climbs(pilot)
    first = climbs[0]
    view = pilot.on(partial(Nested, furthest=max(climb.furthest for climb in climbs)))
    fit = PosteriorFit(view, climbs)
    best = np.array([sample.states[sample.scores.argmax()] for sample in fit.samples])
    if has_looked and len(peaks := find_peaks(view, best)):
        fit.add_peaks(laplace(peaks, view.model.dimension), peaks.scores)
    fit.refine()
    plan = _choose(pilot, importance, fit, _splitting(pilot, first))
    for climb in climbs:
        plan = replace(plan, best=better(plan.best, climb.best, NONE))
    if has_looked:
        return plan
    warning = "`max_calls` left no room for a second look, so a mode that is small or far out may be missing."
    return replace(plan, warnings=(*plan.warnings, ("no_second_look", warning)))


def _climbs(pilot: Pilot) -> tuple[list[Climb], bool]:
    """One from the prior, and one from wider draws, which finds what lies far out; and whether calls allowed both."""
    size = first_size(pilot, is_rough=True)
    wanted = _PARTICLES_A_DIMENSION * pilot.model.dimension
    size = size if pilot.model.is_costly else max(size, int(np.clip(wanted, *_SIZES)))
    size = round(
        min(size, max(pilot.calls_left / _CALLS_A_PARTICLE, _FEWEST_A_DIMENSION * (pilot.model.dimension + 2)))
    )
    size = pilot.settings.population or size
    climbs = list[Climb]()
    for number, spread in enumerate(_SPREADS):
        if climbs and spread != _WIDE:
            break
        if climbs and pilot.calls_left < 2 * climbs[0].calls:
            return climbs, False
        try:
            climbs.append(Climber(pilot, spread, is_patient=number == len(_SPREADS) - 1).search(size))
        except Unreached as why:
            if why.ran_out:
                raise
    if not climbs:
        raise Unreached("the integrand was zero at every point that was tried", (), None)
    return climbs, True


def _splitting(pilot: Pilot, climb: Climb) -> Plan:
    count = int(np.count_nonzero(climb.shares_above > _LEFT_TO_THE_TOP_BAND * pilot.asked_error))
    stages = [*climb.stages[: count - 1], replace(climb.stages[count - 1], level=NONE, fraction=None)]
    plan = splitting_plan("gs", pilot, PilotRun(climb.size, stages, best=climb.best))
    rel_variance = climb.rel_variance
    learned = to_learned(climb.spread, climb.shapes[: count - 1])
    reference = Reference(climb.log_probability, climb.rel_error, rel_variance * plan.replicate_seconds)
    return replace(
        plan,
        log_scale=climb.log_probability,
        first_batch=max(round(rel_variance / pilot.asked_error**2 / 4), climb.size),
        rel_variance=rel_variance,
        learned=learned,
        has_learned_score=True,
        tail=climb.tail(),
        reference=reference,
    )


def _choose(pilot: Pilot, importance: str, fit: PosteriorFit, splitting: Plan) -> Plan:
    assert splitting.reference
    error = pilot.asked_error
    call_seconds = pilot.model.move_seconds
    calls = splitting.reference.seconds_to_unit_error / error**2 / call_seconds
    draws = fit.needs.draws_to(error)
    gaps = [(fit.log_scale - x.log_probability) / math.hypot(x.rel_error, error) for x in fit.climbs]
    is_short = max(gaps) < -DISAGREEMENT
    if fit.share_unseen_by_first() > MATTERS * error or gaps[0] > 2 * DISAGREEMENT:
        found = "A second look found a part of the integral that the levels do not lead to"
        if draws > _PATIENCE * max(calls, error**-2):
            return doubted(splitting, f"{found}, and no proposal covers it well. Run again with a larger population.")
        remark = f"{found}, so importance sampling ran, with a proposal that covers all that was found."
        return replace(_importance(pilot, fit, splitting), reference=None, remarks=(remark,))
    if is_short or draws > max(calls, _SPARE_DRAWS):
        reason = "its trial found less than splitting" if is_short else "it would be slower than splitting"
        return set_aside(splitting, reason) if importance == "gs-is" else splitting
    is_slow = calls > min(_SLOW_CALLS, _SLOW_SECONDS / call_seconds, pilot.calls_left)
    if importance == "gs" and not (is_slow and not pilot.settings.given().keys() & {"method", "replicates"}):
        return splitting
    plan = _importance(pilot, fit, splitting)
    if sum(shape.factors.size for _, shape in fit.climbs[0].shapes) <= _MOST_NUMBERS:
        plan = replace(plan, fallback=set_aside(splitting, "the main run failed its checks against GS"))
    remark = f"Splitting would take some {calls:.0e} calls, and the job names no method, so importance sampling ran."
    return replace(plan, remarks=(remark,) * (importance == "gs"))


def _importance(pilot: Pilot, fit: PosteriorFit, splitting: Plan) -> Plan:
    model = pilot.model
    mixture = fit.proposal.mixture
    rel_variance, least_draws, steady_draws = fit.needs
    fewest = _FEWEST_DRAWS[model.is_costly]
    least_draws = math.ceil(max(least_draws, 0 if model.is_costly else min(steady_draws, _SPARE_DRAWS)))
    return replace(
        splitting,
        method="gs-is",
        stages=(Stage(ANY),),
        log_scale=fit.log_scale,
        chunk=max(min(4 * model.width, 2**22 // mixture.means.size), 16),
        replicate_seconds=model.move_seconds + 1e-8 * mixture.means.size,
        first_batch=round(max(least_draws, 1.2 * rel_variance / pilot.asked_error**2, fewest)),
        least_replicates=least_draws,
        rel_variance=rel_variance,
        proposal=fit.proposal.parameters(),
        learned=to_learned(1.0, (), max(climb.furthest for climb in fit.climbs)),
    )

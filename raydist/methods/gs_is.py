"""Importance sampling from a mixture that is fitted to a GS sample, and tested on another."""

from collections.abc import Iterator

from raydist.core import BaseModel, Plan
from raydist.errors import RunWarning
from raydist.methods import Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.pilot import Pilot
from raydist.pilot.score_steps import choose_plan
from raydist.sampling.importance import Target, importance_sampling
from raydist.sampling.tail import pilots_tail
from raydist.settings import Settings
from raydist.stats.headline import Headline
from raydist.stats.tally import Tally

_UNTESTED = 0.15  # of the share of the event that one effective GS root stands for


def _plan(pilot: Pilot) -> Plan:
    return choose_plan(pilot, generalized_splitting, "gs-is")


def _unpack(model: BaseModel, plan: Plan) -> Target:
    return Target(model.proposal_of(plan.proposal), plan.stages[-1].level, plan.log_scale)


def _warnings(plan: Plan, tally: Tally, headline: Headline, settings: Settings) -> Iterator[RunWarning]:
    if tally.moments.hits and (headline.is_unsteady(tally) or headline.n < plan.least_replicates):
        message = "A few large weights carry the error, which may be too small. Run longer, or use gs."
        yield RunWarning("heavy_weights", message)
    error = max(headline.rel_error, settings.target_error or 0)
    if plan.reference and not plan.has_learned_score and error < _UNTESTED * plan.reference.rel_error**2:
        yield RunWarning(
            "untested_precision",
            f"The proposal was tested on GS states worth {plan.reference.rel_error**-2:,.0f} independent ones, which "
            f"could miss a part of the event larger than this error. Start a new run with rel_error = {error:.2g}.",
        )


METHOD = Method(
    "gs-is",
    "One weighted draw from a mixture fitted to a GS sample.",
    _plan,
    importance_sampling,
    usual_deviation=1.5,
    takes_own_steps=True,
    unpack=_unpack,
    findings=pilots_tail,
    warnings=_warnings,
)

"""Splitting on the width of the inputs. It asks of the score only whether a point is in the event."""

from functools import partial

from raydist.core import Plan, Stage, Unreached
from raydist.methods import Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.modes import log_total, merged
from raydist.pilot.pilot import Pilot
from raydist.pilot.score_steps import widened_plan, with_sample
from raydist.pilot.searches.wide_draws import SecondLook
from raydist.sampling.tail import pilots_tail
from raydist.sampling.widening import widened_splitting


def _plan(pilot: Pilot) -> Plan:
    look = SecondLook(pilot)
    modes = look.first_modes()
    if not modes:
        raise Unreached("no wider draw led to it", (), None)
    plan = widened_plan(pilot, look, (Stage(pilot.model.event),))
    return with_sample(plan, pilot, merged(modes), log_total(modes))


METHOD = Method(
    "scaled-sigma",
    "One draw of wider inputs, split as they narrow to their own width.",
    _plan,
    partial(widened_splitting, generalized_splitting),
    settings=(),
    needs=("threshold", "random inputs"),
    usual_deviation=30.0,
    findings=pilots_tail,
)

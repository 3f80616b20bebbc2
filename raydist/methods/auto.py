"""The method that reaches the error asked for at the least cost, as the pilot reckons it."""

from raydist.core import Plan
from raydist.methods import Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.pilot import Pilot
from raydist.pilot.score_steps import choose_plan
from raydist.pilot.surrogate.budget import is_quicker_than_sampling
from raydist.pilot.surrogate.steps import surrogate_plan
from raydist.settings import TUNING


def _plan(pilot: Pilot) -> Plan:
    if pilot.model.is_function and (pilot.settings.round_size or is_quicker_than_sampling(pilot)):
        return surrogate_plan(pilot, generalized_splitting)
    return choose_plan(pilot, generalized_splitting, "auto")


METHOD = Method(
    "auto",
    "One of gs, gs-is, scaled-sigma or surrogate, whichever is the cheapest.",
    _plan,
    generalized_splitting,
    settings=TUNING,
    usual_deviation=3.0,
    takes_own_steps=True,
)

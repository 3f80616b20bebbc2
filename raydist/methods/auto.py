"""The method that reaches the error asked for at the least cost, as the pilot reckons it."""

from raydist.core import Plan
from raydist.methods import SPLITTING, Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.pilot import Pilot
from raydist.pilot.score_steps import choose_plan
from raydist.pilot.surrogate_plan import surrogate_plan
from raydist.settings import TUNING

_WORTH_A_SURROGATE = 0.01  # seconds a call; about what the surrogate itself takes for each


def _plan(pilot: Pilot) -> Plan:
    model = pilot.model
    is_tuned = bool(pilot.settings.given().keys() & {*SPLITTING})
    is_costly = model.move_seconds >= _WORTH_A_SURROGATE or model.runs_a_program
    if model.is_function and not is_tuned and (is_costly or pilot.settings.round_size):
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

"""The method that reaches the error asked for at the least cost, as the pilot reckons it."""

from raydist.methods import Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.choice import choose_plan

METHOD = Method(
    "auto",
    "One of gs, gs-is or scaled-sigma, whichever is the cheapest.",
    lambda pilot: choose_plan(pilot, generalized_splitting, "if cheaper"),
    generalized_splitting,
    usual_deviation=3.0,
)

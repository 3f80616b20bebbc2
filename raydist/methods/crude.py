"""Crude Monte Carlo: draw states from the model, and count those in the event.

It is generalized splitting with a single level, so it needs no pilot and no kernel.
"""

from raydist.methods import Method, gs
from raydist.pilot.levels import given_levels
from raydist.pilot.planning import splitting_plan

METHOD = Method(
    "crude",
    "One plain draw; its hits are exact, independent samples.",
    lambda pilot: splitting_plan("crude", pilot, given_levels(pilot, [pilot.model.event])),
    gs.generalized_splitting,
    settings=(),
    needs=("threshold",),
    findings=gs.METHOD.findings,
    cure_for_no_hits="Use method gs.",
)

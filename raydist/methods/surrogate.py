"""For a costly score: a surrogate says where to call it, and the calls alone make the estimate."""

from collections.abc import Iterator

from raydist.core import Findings, Plan
from raydist.errors import RunWarning
from raydist.methods import Method
from raydist.methods.gs import generalized_splitting
from raydist.pilot.surrogate_plan import revised_plan, surrogate_plan
from raydist.sampling.screening import Screen, screened_sampling
from raydist.sampling.tail import pilots_tail
from raydist.settings import Settings
from raydist.stats.headline import Headline, is_misled
from raydist.stats.tally import Tally


def _findings(plan: Plan, tally: Tally, settings: Settings) -> Findings:
    rounds, round_size, revisions = plan.surrogate["rounds"]
    calls = len(plan.surrogate["scores"])
    again = f" It was shown wrong and learnt again {'once' if revisions == 1 else 'twice'}." * bool(revisions)
    return pilots_tail(plan, tally) | {
        "surrogate": {"calls": calls, "rounds": rounds, "round_size": round_size, "revisions": revisions},
        "remarks": [f"A surrogate was learnt from {calls:,} calls, in {rounds} rounds of {round_size}.{again}"],
    }


def _warnings(plan: Plan, tally: Tally, headline: Headline, settings: Settings) -> Iterator[RunWarning]:
    is_uneven = headline.is_unsteady(tally) and tally.moments.effective_hits < 0.9 * tally.moments.hits
    if tally.moments.hits and (is_uneven or is_misled(tally, headline, plan, settings)):
        message = "Calls found the event where the surrogate predicted none, so the error may be too small."
        yield RunWarning("heavy_weights", f"{message} Resume the run with a larger limit or to a smaller error.")


METHOD = Method(
    "surrogate",
    "One true call, at a draw that a surrogate has picked from many.",
    lambda pilot: surrogate_plan(pilot, generalized_splitting),
    screened_sampling,
    settings=("round_size",),
    needs=("function",),
    usual_deviation=0.7,
    unpack=Screen.of,
    revise=lambda pilot, plan, tally: revised_plan(pilot, generalized_splitting, plan, tally.noted),
    findings=_findings,
    warnings=_warnings,
    cure_for_no_hits="Run more replicates, or use method gs.",
)

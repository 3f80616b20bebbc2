"""The steps for any model with a score: splitting on the score, importance sampling, and splitting on the width.

Splitting on the score is always proposed. Importance sampling is proposed unless the job asks for `gs` and the score
leads to all that was found. Splitting on the width of the inputs is the last resort for a part that the score hides.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

from raydist.core import Particles, Plan, Search, Stage, better
from raydist.pilot.hidden_tail import hidden_tail
from raydist.pilot.level_search import PilotRun, has_ties
from raydist.pilot.modes import Mode, log_total, merged, share_of, within
from raydist.pilot.pilot import SAMPLE, Pilot
from raydist.pilot.planning import splitting_plan
from raydist.pilot.proposal import FEWEST_TEST_ROOTS, ProposalFitter
from raydist.pilot.quantile_grid import quantile_grid
from raydist.pilot.searches.wide_draws import WIDE_DRAWS, SecondLook
from raydist.pilot.splitter import Splitter, joined
from raydist.pilot.steps import MATTERS, ONE_AT_A_TIME, Candidate, Steps, Verdict, make_plan
from raydist.pilot.survey import Survey, survey
from raydist.sampling.chains import Replicate
from raydist.sampling.importance import Target
from raydist.sampling.widening import widened_splitting

SPLITTING = "splitting"
IMPORTANCE = "importance sampling"

_SEEN = 0.2  # of a mode's probability; both figures are rough
_TEST_SHARE = 0.08  # of what GS would take, for one test of a proposal
_WIDENED_TEST_CALLS = 15_000  # times the error: enough for the test at 1e-10, and a limit for far rarer events
_MOST_WIDENED_LEVELS = 25  # past about 1e-20, the search's fractions are too rough to split by
_FIT_SECONDS = 0.03  # that a fit takes whatever the score costs


def choose_plan(pilot: Pilot, split: Replicate, wanted: str, first: Sequence[type[Steps]] = ()) -> Plan:
    """The plan for a job that asks for the method `wanted`.

    Args:
        split: the engine of GS.
        first: steps to take before those of the kind of model, and those that follow the score.
    """
    own = pilot.model.own_plan(pilot, split, wanted) if _is_free(pilot) else None
    if isinstance(own, Plan):
        return own
    own_steps = pilot.model.own_steps() if _is_free(pilot) else ()
    return make_plan(pilot, split, wanted, [*first, *own_steps, ScoreSteps])


def _is_free(pilot: Pilot) -> bool:
    """Whether the job leaves it to the pilot how to get to the event."""
    return not (pilot.settings.levels or pilot.settings.kernel)


class ScoreSteps(Steps):
    def explore(self) -> Sequence[Search]:
        pilot = self.pilot
        self.found = survey(
            pilot,
            pilot.settings.population,
            is_free=_is_free(pilot),
            largest=pilot.settings.replicates if self.wanted == "gs" else None,  # lest the pilot outweigh the run
            is_rough=self.wanted != "gs" and pilot.model.is_normal_space,
        )
        return self.found.searches

    def propose(self) -> Iterator[Candidate]:
        run = self.found.run
        plan = splitting_plan("gs", self.pilot, run) if run else None
        if self.found.hidden_share and _is_free(self.pilot):
            yield from self._for_hidden_part(plan)
        else:
            assert run and plan
            yield from self._for_score(plan, run)

    def _for_score(self, plan: Plan, run: PilotRun) -> Iterator[Candidate]:
        pilot = self.pilot
        seconds = plan.rel_variance / pilot.asked_error**2 * plan.replicate_seconds if plan.reference else math.inf
        splitting = Verdict(plan, seconds, self.found.missed_share, self.found.doubt())
        yield Candidate(SPLITTING, "gs", lambda: splitting)
        if self.wanted == "gs" or not pilot.model.proposal_family:
            return
        if len(plan.stages) == 1 and (plan.stages[0].fraction or 0) > 0.5:
            yield Candidate(IMPORTANCE, "gs-is", lambda: Verdict(objection="the event is too likely to gain from it"))
            return
        look = self.found.look
        fitter = ProposalFitter(
            Splitter(pilot, plan, self.split), self.found.modes if look and look.run else [], is_hidden=False
        )
        if self.wanted != "gs-is":  # GS itself needs 1 / error^2 roots, and may well be what runs
            fitter.roots_to_test = min(fitter.roots_to_test, max(_TEST_SHARE / pilot.asked_error**2, FEWEST_TEST_ROOTS))
        is_out_of_reach = seconds > pilot.calls_left * pilot.model.move_seconds
        test_seconds = 0.0 if is_out_of_reach else _FIT_SECONDS + 2 * run.size * plan.replicate_seconds
        yield Candidate(
            IMPORTANCE,
            "gs-is",
            lambda: fitter.validate(run.hits)._replace(missed=splitting.missed, doubt=splitting.doubt),
            test_seconds,
        )
        if fitter.splitter.runs:  # the test has run splitting too, and knows more of it
            tested = splitting._replace(seconds=fitter.splitting_seconds)
            doubt = "Importance sampling found more of the event than GS does, but failed its own test. "
            doubt += "Run again with a larger population, or try method scaled-sigma."
            if fitter.surplus > splitting.missed:
                tested = tested._replace(missed=fitter.surplus, doubt=doubt)
            yield Candidate(SPLITTING, "gs", lambda: tested)

    def _for_hidden_part(self, plan: Plan | None) -> Iterator[Candidate]:
        pilot = self.pilot
        found = self.found
        level = found.pilot.model.event
        stages = plan.stages if plan else (Stage(level),)
        splitter = self._independent_splitter(plan, stages)
        fitter = ProposalFitter(splitter, found.modes, found.cut_sets, is_hidden=True)

        def importance() -> Verdict:
            verdict = fitter.validate(None)
            if not verdict.plan:
                return verdict
            tail = hidden_tail(found, Target(fitter.proposal, level, verdict.plan.log_scale), plan, self.split)
            remark = f"{found.finding()}, so importance sampling ran, with a proposal that covers all that was found."
            covering = replace(verdict.plan, stages=stages, tail=tail, remarks=(remark,))
            return verdict._replace(plan=with_sample(covering, pilot, fitter.trial.hits, covering.log_scale))

        def on_width() -> Verdict:
            remark = f"{found.finding()}, so splitting ran on the width of the inputs."
            widened = replace(splitter.plan, remarks=(remark,))
            widened = with_sample(widened, pilot, merged(found.modes), log_total(found.modes))
            doubt = f"{found.finding()}, but no one method could count all of it. {ONE_AT_A_TIME}"
            return Verdict(widened, missed=_blind_share(found, splitter), doubt=doubt)

        if plan:
            doubt = found.doubt(ONE_AT_A_TIME)
            yield Candidate(SPLITTING, "gs", partial(Verdict, plan, missed=found.hidden_share, doubt=doubt))
        yield Candidate(IMPORTANCE, "gs-is", importance)
        if splitter.plan.widened:
            yield Candidate("splitting on the width", "scaled-sigma", on_width, math.inf)

    def _independent_splitter(self, plan: Plan | None, stages: tuple[Stage, ...]) -> Splitter:
        """Fresh states of the event to test a proposal on, by a way that does not follow the score."""
        pilot = self.pilot
        look = self.found.look
        calls = _WIDENED_TEST_CALLS / pilot.asked_error
        if look and look.run and len(look.run.stages) <= _MOST_WIDENED_LEVELS and calls < pilot.calls_left:
            return Splitter(pilot, widened_plan(pilot, look, stages), partial(widened_splitting, self.split), calls)
        # The proposal is tested on the states of the modes alone.
        plain = Plan("gs", stages, log_total(self.found.modes), 1, pilot.model.move_seconds)
        return Splitter(pilot, plan or plain, self.split, most_calls=1)


def widened_plan(pilot: Pilot, look: SecondLook, stages: tuple[Stage, ...]) -> Plan:
    assert look.run
    model: Any = look.wide.model
    inner = replace(splitting_plan("gs", look.wide, look.run), best=None)
    costs = inner.chunk, inner.replicate_seconds, inner.first_batch
    plan = Plan("scaled-sigma", stages, inner.log_scale + model.log_range, *costs, widest=look.widest, widened=inner)
    return replace(plan, is_signed=pilot.model.is_signed, rel_variance=inner.rel_variance)


def with_sample(plan: Plan, pilot: Pilot, hits: Particles, log_probability: float) -> Plan:
    """The plan with what a weighted sample of the event shows: its best state, its ties and a quantile's grid."""
    sample = hits.resampled(max(len(hits), SAMPLE), pilot.rng)
    event = pilot.model.event
    run = PilotRun(len(sample), [], log_probability, hits=sample)
    grid, grain = quantile_grid(event, run) if event.probability else ((), 0.0)
    best = better(plan.best, pilot.model.best_of(hits), event)
    return replace(plan, best=best, has_ties=plan.has_ties or has_ties(hits), quantile_grid=grid, quantile_grain=grain)


def _blind_share(found: Survey, splitter: Splitter) -> float:
    """Of the event, in modes that were found in another way and of which splitting on the width sees too little."""
    n, hits = joined(splitter.runs)

    def is_unseen(mode: Mode) -> bool:
        seen = hits.weight_array()[within([mode], hits.states)].sum() / n
        return not seen or math.log(seen / _SEEN) + splitter.plan.log_scale < mode.log_probability

    unseen = [mode for mode in found.modes if mode.source != WIDE_DRAWS and is_unseen(mode)]
    return share_of(unseen, found.modes, MATTERS * found.pilot.asked_error)

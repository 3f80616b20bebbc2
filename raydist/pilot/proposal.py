"""The pilot of `gs-is`: GS samples the event, a mixture is fitted, and fresh GS states put it to the test.

A proposal's own draws cannot show what it misses. States of the event that GS found independently can:
one with a huge weight stands for mass that importance sampling would not see in the whole run.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from raydist.core import Particles, Plan, Proposal, Reference
from raydist.pilot.anchors import Anchors
from raydist.pilot.modes import MANY_DIMENSIONS, MANY_MODES, Mode, merged
from raydist.pilot.splitter import Sample, Splitter, joined
from raydist.pilot.steps import Verdict
from raydist.proposals.cells import cell_edges
from raydist.sampling.importance import Target, importance_sampling
from raydist.stats.headline import DISAGREEMENT, STEADY_VARIANCE

_ROUNDS = 3  # of fitting and testing
_REFITS = 6  # to the proposal's own weighted draws, in each round
_NEGLIGIBLE = 0.25  # of the error asked for
_WORTH_A_REFIT = 3  # trials that the main run would take
_KEPT_GAIN = 0.9
_FURTHER_GAIN = 1.2  # of a refit: to be kept, as it rests on more states; to be worth another
_WORTH_A_ROUND = 4  # times the cost of the GS samples so far, that the main run would take
_MOST_TESTED = 20_000  # states, enough to show a share of the event that is negligible at 0.02%
_TEST_ROOTS = 100
FEWEST_TEST_ROOTS = 10  # effective ones in a test sample
_PATIENCE_CALLS = 20_000  # times the square of the error: a few times what splitting needs where it is slow
_TELLING_ROOTS = 3  # effective ones; fewer can neither test a proposal nor show what splitting costs
_FIRST_DRAWS = 2000
_COSTLY_TRIAL = 400  # the fewest that a fit and an error can rest on
_SPARE_SECONDS = 0.1  # of draws beyond those needed, which go unnoticed after the pilot
_TEST_ROOTS_BY_ERROR = 0.5
_TEST_SHARE = 0.25  # times the error; and at most this share of the roots of a run of GS
_STATES_BY_ERROR = 200  # times the error, that a thrifty fit takes
_ROUGH_ERROR = 0.02
_TRIAL_SIZE = 4  # for a finer error, a trial has this many times the states of a fit
_FIRST_BATCH = 1.5  # times the draws that the trial expects, so that most runs need one batch


class Needs(NamedTuple):
    rel_variance: float
    least_draws: float  # to see all of the event
    steady_draws: float  # for a steady error

    def draws_to(self, rel_error: float) -> float:
        return max(self.rel_variance / rel_error**2, self.least_draws)


class ProposalFitter:
    """`modes` are those that a second look found. If some are hidden, `splitter` may not be relied on to see all."""

    def __init__(self, splitter: Splitter, modes: Sequence[Mode], *, is_hidden: bool) -> None:
        self.splitter = splitter
        self.pilot = splitter.pilot
        self.model = splitter.pilot.model
        self.rel_error = self.pilot.asked_error
        self.is_hidden = is_hidden
        self._has_rough_shares = is_hidden and (
            len({mode.source for mode in modes}) > 1 or self.model.dimension > MANY_DIMENSIONS
        )
        self.known = merged(modes) if modes else None
        has_cells = cell_edges(self.model.jumps()) is not None  # which tell modes apart by themselves
        is_hard_to_fit = 1 < len(modes) <= MANY_MODES and self.model.dimension > MANY_DIMENSIONS and not has_cells
        self.centres = Anchors(modes if is_hidden or is_hard_to_fit else [])
        # A share of the event that all of so many roots miss is hardly larger than the error asked for. Where a
        # second look has seen the event too, fewer will do.
        enough = min(_TEST_ROOTS, 1 / self.rel_error) if modes else _TEST_ROOTS
        most = _TEST_SHARE / self.rel_error**2 + 2 * FEWEST_TEST_ROOTS
        self.roots_to_test = min(max(_TEST_ROOTS_BY_ERROR / self.rel_error, enough, FEWEST_TEST_ROOTS), most)
        self.is_thrifty = bool(modes)
        self._is_hopeless = False
        self.surplus = 0.0  # the share of what the proposal's own draws show that splitting does not

    def validate(self, seeds: Particles | None) -> Verdict:
        """An importance-sampling plan that has passed its test, or else what is wrong with it."""
        self._seeds = seeds
        first = self.known
        if not self.is_thrifty and not self.pilot.settings.max_calls:
            first = self.splitter.sample(self.roots_to_test / 2).hits
        pool = [part for part in (seeds, first) if part]
        if not pool:
            return Verdict(objection="GS found no state of the event to fit it to")
        for rounds_left in reversed(range(_ROUNDS)):
            self.proposal, self.trial = self.fit(pool)
            fresh = self.splitter.sample(self.roots_to_test)
            outcome = self.test(self.proposal, self.trial, fresh)
            plan = outcome.plan
            seconds = plan.least_replicates * plan.replicate_seconds if plan else self._rival_seconds()
            # Another round pays if the flaws that the test has shown would cost far more than learning from them.
            if (
                not rounds_left
                or not self.pilot.calls_left
                or self._is_hopeless
                or not len(fresh.hits)
                or seconds < _WORTH_A_ROUND * self.splitter.seconds_spent
            ):
                break
            pool.append(fresh.hits)
        return outcome

    def fit(self, pool: list[Particles]) -> tuple[Proposal, Sample]:
        """Fit to the states at hand, then refit with the proposal's own draws, which are cheaper, beside them."""
        proposal = self._fit_to(pool)
        trial = self._trial(proposal)
        own_draws = []
        for number in range(_REFITS):
            if self.pilot.calls_left < trial.n:
                break
            is_rough = (
                self._has_rough_shares and not number
            )  # the shares of modes that were found apart are only guesses
            if not len(trial.hits) or (
                trial.rel_variance / self.rel_error**2 < _WORTH_A_REFIT * trial.n and not is_rough
            ):
                break
            self.centres.follow(trial.hits)
            own_draws.append(trial.hits)
            refitted = self._fit_to([*pool, *own_draws])
            retrial = self._trial(refitted)
            gain = trial.rel_variance * proposal.draw_seconds / (retrial.rel_variance * refitted.draw_seconds)
            if gain > _KEPT_GAIN:
                proposal = refitted
                trial = retrial
            if gain < _FURTHER_GAIN:
                break
        return proposal, trial

    def test(self, proposal: Proposal, trial: Sample, fresh: Sample) -> Verdict:
        samples = [part for part in (fresh.hits, self.known) if part]
        if self._is_untested:  # the states of the fit still show how heavy the weights are at least
            samples = [part for part in (self.known or self._seeds,) if part]
        if not len(trial.hits) or not samples:
            return Verdict(objection="too few states reached the event to test it")
        needs = [self._needs(proposal, trial, hits) for hits in samples]
        rel_variance, least_draws, steady_draws = np.max(needs, axis=0)
        seconds = self._draw_seconds(proposal)
        # A mode that the fit lacks can be learnt. Weights that vary far too much on states it was fitted to cannot.
        slowness = needs[-1][0] / self.rel_error**2 * seconds / self._rival_seconds()
        self._is_hopeless = self.is_thrifty and not self.is_hidden and slowness > 1
        if len(fresh.hits) and not self._is_untested:
            gap = math.log(trial.mean / fresh.mean)
            doubt = DISAGREEMENT * math.sqrt(trial.rel_variance / trial.n + 1 / fresh.hits.effective_roots())
            if gap < -doubt:
                return Verdict(
                    objection=f"its trial gave {math.exp(gap):.3g} times the independent estimate of splitting"
                )
            # Both are unbiased and neither is ever negative, so it is the lower one that has missed something.
            self.surplus = -math.expm1(-gap) if gap > doubt else self.surplus
        if max(rel_variance, trial.rel_variance) / self.rel_error**2 * seconds > self._rival_seconds():
            return Verdict(objection="its weights vary so much that it would be slower than splitting")
        if least_draws * seconds > self._rival_seconds():
            return Verdict(
                objection="its weights are heavy-tailed: it hardly reaches a part of the event that splitting found"
            )
        plan = self._freeze(proposal, trial, math.ceil(max(least_draws, min(steady_draws, _SPARE_SECONDS / seconds))))
        if self.surplus:
            plan = replace(plan, remarks=("Importance sampling found more of the event than GS does, and counts it.",))
        elif not plan.reference and not self.is_hidden:
            untested = (
                "There were too few calls to test the proposal on states of GS, so it may miss a part of the event."
            )
            plan = replace(plan, warnings=(("untested_precision", untested),))
        return Verdict(plan, max(max(rel_variance, trial.rel_variance) / self.rel_error**2, least_draws) * seconds)

    @property
    def splitting_seconds(self) -> float:
        """What splitting would take, by the states that it made for the test."""
        return math.inf if self._is_untested else self.splitter.seconds_to(self.rel_error)

    def _needs(self, proposal: Proposal, trial: Sample, hits: Particles) -> Needs:
        hits = hits.resampled(min(_MOST_TESTED, 4 * len(hits)), self.pilot.rng)
        log_weights = proposal.log_weights(self.model.for_proposal(hits.states)[0])
        log_weights += self.model.log_chances(hits.states, hits.scores)
        weights = np.exp(np.minimum(log_weights - self.splitter.plan.log_scale - math.log(trial.mean), 300))
        return needs_of(weights, self.rel_error)

    @property
    def _is_untested(self) -> bool:
        """Whether `max_calls` allows so few states of splitting that splitting itself would tell even less."""
        return (
            bool(self.pilot.settings.max_calls) and joined(self.splitter.runs).hits.effective_roots() < _TELLING_ROOTS
        )

    def _rival_seconds(self) -> float:
        """What splitting would take. Where it may be blind to a part, importance sampling may take longer."""
        if self._is_untested:
            return math.inf
        if self.is_hidden or self.surplus:
            return _PATIENCE_CALLS / self.rel_error**2 * self.model.move_seconds
        return self.splitter.seconds_to(self.rel_error)

    def _freeze(self, proposal: Proposal, trial: Sample, least_draws: int) -> Plan:
        everything = joined(self.splitter.runs)
        plan = self.splitter.plan
        reference = None
        if len(everything.hits) and not self.is_hidden and not self.surplus and not self._is_untested:
            error = math.sqrt(everything.rel_variance / everything.n)
            reference = Reference(plan.log_scale + math.log(everything.mean), error, self.splitter.seconds_to(1.0))
        return replace(
            plan,
            method="gs-is",
            log_scale=plan.log_scale + math.log(trial.mean),
            first_batch=round(max(least_draws, _FIRST_BATCH * trial.rel_variance / self.rel_error**2, _FIRST_DRAWS)),
            least_replicates=least_draws,
            rel_variance=trial.rel_variance,
            chunk=max(4 * self.model.width, 16),
            replicate_seconds=self._draw_seconds(proposal),
            proposal={name: array.tolist() for name, array in proposal.parameters().items()},
            tail=self.splitter.tail(),
            reference=reference,
            widened=None,
        )

    def _draw_seconds(self, proposal: Proposal) -> float:
        return max(proposal.draw_seconds, self.model.move_seconds)

    def _fit_to(self, pool: list[Particles]) -> Proposal:
        """Each sample counts by its effective size."""
        sizes = np.array([part.effective_roots() for part in pool])
        counts = np.ceil(self._sample_wanted() * sizes / sizes.sum()).astype(int)
        parts = [part.resampled(count, self.pilot.rng) for part, count in zip(pool, counts, strict=True)]
        states = np.concatenate([part.states for part in parts])
        return self.model.fit_proposal(
            states, min(float(sizes.sum()), len(states)), self.pilot.rng, self.centres.shifts()
        )

    def _sample_wanted(self) -> int:
        assert self.model.proposal_family
        wanted = self.model.proposal_family.sample_wanted(self.model.dimension)
        return min(wanted, round(max(_FIRST_DRAWS, _STATES_BY_ERROR / self.rel_error))) if self.is_thrifty else wanted

    def _trial(self, proposal: Proposal) -> Sample:
        n = self._sample_wanted() * (1 if self.is_thrifty and self.rel_error > _ROUGH_ERROR else _TRIAL_SIZE)
        n = self.pilot.affordable(_COSTLY_TRIAL if self.model.is_costly else n)
        target = Target(proposal, self.splitter.plan.stages[-1].level, self.splitter.plan.log_scale)
        return joined(self.pilot.replicate(importance_sampling, target, n, self.pilot.piece_size(n)))


def needs_of(weights: np.ndarray, rel_error: float) -> Needs:
    """From the weights of states of the event, over the probability. Their mean is 1 + the relative variance.

    All but a share of the event that cannot matter must come up often: no one draw there may carry more than a
    fraction of the error.
    """
    negligible = rel_error * _NEGLIGIBLE
    heaviest = float(np.quantile(weights, 1 - negligible, method="higher"))
    return Needs(float(weights[weights <= heaviest].mean()) - 1, heaviest / negligible, _draws_to_steady_error(weights))


def _draws_to_steady_error(weights: np.ndarray) -> float:
    """From weights on the event. A run that learns this from its own draws stops just when it has seen no large one.

    The k-th moment of a weight over the event is its (k + 1)-th over the draws.
    """
    weights = np.minimum(weights, 1e50)
    kurtosis = float(np.mean(weights**3)) / max(float(weights.mean()), 1.0) ** 2
    return 2 * kurtosis / STEADY_VARIANCE

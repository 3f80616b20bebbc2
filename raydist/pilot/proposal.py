"""The pilot of `gs-is`: GS samples the event, a mixture is fitted, and fresh GS states put it to the test.

A proposal's own draws cannot show what it misses. States of the event that GS found independently can:
one with a huge weight stands for mass that importance sampling would not see in the whole run.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.core import BaseModel, Effort, Particles, Plan, Proposal, Reference, Replicates
from raydist.pilot.pilot import Pilot
from raydist.sampling.chains import Replicate
from raydist.sampling.importance import Target, importance_sampling
from raydist.sampling.tail import tail_points
from raydist.stats.headline import DISAGREEMENT, STEADY_VARIANCE

_ROUNDS = 3  # of fitting and testing
_REFITS = 6  # to the proposal's own weighted draws, in each round
_NEGLIGIBLE = 0.25  # of the error asked for
_LIKELY = 0.5  # an event this likely gains nothing from a proposal
_WORTH_A_REFIT = 20  # trials that the main run would take
_KEPT_GAIN, _FURTHER_GAIN = 0.9, 1.2  # of a refit: to be kept, as it rests on more states; to be worth another
_WORTH_A_ROUND = 4  # times the cost of the GS samples so far, that the main run would take
_MOST_TESTED = 20_000
_GS_SECONDS = 120.0  # the most that one GS sample may cost
_SHARE_OF_TIME = 0.05  # or this share of a time limit
_SPARE_SECONDS = 0.1  # of draws beyond those needed, which go unnoticed after the pilot


class Sample(NamedTuple):
    """Hits of n replicates, as weights on the plan's scale."""

    n: int
    hits: Particles

    @property
    def mean(self) -> float:
        return float(self.hits.weight_array().sum()) / self.n

    @property
    def rel_variance(self) -> float:
        """Of one replicate."""
        return max(self.n / self.hits.effective_roots() - 1, 0.0) if self.mean > 0 else math.inf


def plan_importance(pilot: Pilot, gs_plan: Plan, seeds: Particles | None, engine: Replicate) -> Plan:
    """An importance-sampling plan that has passed its checks, or else `gs_plan` with a warning that says why."""
    family = pilot.model.proposal_family
    if family is None:
        return _fall_back(gs_plan, "this kind of model has no density to fit")
    if len(gs_plan.stages) == 1 and (gs_plan.stages[0].fraction or 0) > _LIKELY:
        return _fall_back(gs_plan, "the event is too likely to gain from it")
    fitter = _ProposalFitter(pilot, gs_plan, family, engine)
    pool = [part for part in (seeds, fitter.gs_sample(fitter.roots_to_test / 2).hits) if part]
    if not pool:
        return _fall_back(gs_plan, "GS found no state of the event to fit it to")
    while True:
        proposal, trial = fitter.fit(pool)
        fresh = fitter.gs_sample(fitter.roots_to_test)
        outcome = fitter.test(proposal, trial, fresh)
        if len(pool) > _ROUNDS or not fitter.is_worth_another_round(outcome, fresh):
            return outcome if isinstance(outcome, Plan) else _fall_back(gs_plan, outcome)
        pool.append(fresh.hits)


def _fall_back(gs_plan: Plan, reason: str) -> Plan:
    warning = ("importance_rejected", f"Importance sampling was set aside, because {reason}. Plain GS ran instead.")
    return replace(gs_plan, warnings=(*gs_plan.warnings, warning))


class _ProposalFitter:
    def __init__(self, pilot: Pilot, gs_plan: Plan, family: type[Proposal], engine: Replicate) -> None:
        self.pilot, self.model, self.gs_plan = pilot, pilot.model, gs_plan
        self.family, self.engine, self.rel_error = family, engine, pilot.asked_error
        patience = max(_GS_SECONDS, 1e5 * self.model.move_seconds)
        self.gs_seconds = min(patience, _SHARE_OF_TIME * (pilot.settings.max_seconds or math.inf))
        # A share of the event that all of so many roots miss is hardly larger than the error asked for.
        self.roots_to_test = min(max(0.5 / self.rel_error, 100), 0.25 / self.rel_error**2 + 20)
        self.gs_runs: list[Replicates] = []

    def gs_sample(self, effective_roots: float) -> Sample:
        plan, runs = self.gs_plan, list[Replicates]()
        while True:
            n = max(sum(run.n for run in runs) // 2, round(10 * effective_roots))
            size = min(
                self.pilot.piece_size(n, math.ceil(plan.replicate_seconds / self.model.move_seconds)), plan.chunk
            )
            size = size if self.model.is_costly else min(max(n, plan.chunk // 4), plan.chunk)
            runs += self.pilot.map(_replicate, [(self.engine, plan, size)] * max(n // size, 1))
            sample = _joined(runs)
            too_long = sample.n * plan.replicate_seconds > self.gs_seconds
            if too_long or sample.hits.effective_roots() >= effective_roots:
                self.gs_runs += runs
                return sample

    def fit(self, pool: list[Particles]) -> tuple[Proposal, Sample]:
        """Fit to the GS states, then refit with the proposal's own draws, which are cheaper, beside them."""
        proposal = self._fit_to(pool)
        trial, own_draws = self._trial(proposal), []
        for _ in range(_REFITS):
            if not len(trial.hits) or trial.rel_variance / self.rel_error**2 < _WORTH_A_REFIT * trial.n:
                break
            own_draws.append(trial.hits)
            refitted = self._fit_to([*pool, *own_draws])
            retrial = self._trial(refitted)
            gain = trial.rel_variance * proposal.draw_seconds / (retrial.rel_variance * refitted.draw_seconds)
            if gain > _KEPT_GAIN:
                proposal, trial = refitted, retrial
            if gain < _FURTHER_GAIN:
                break
        return proposal, trial

    def test(self, proposal: Proposal, trial: Sample, fresh: Sample) -> Plan | str:
        """The plan if the proposal passes, and else what is wrong with it."""
        if not len(trial.hits) or not len(fresh.hits):
            return "too few states reached the event to test it"
        error = math.sqrt(trial.rel_variance / trial.n + fresh.rel_variance / fresh.n)
        if abs(math.log(trial.mean / fresh.mean)) > DISAGREEMENT * error + 1e-9:
            return f"its trial gave {trial.mean / fresh.mean:.3g} times the independent GS estimate"
        hits = fresh.hits.take(_resample(fresh.hits, _MOST_TESTED, self.pilot.rng))
        drawn = self.model.for_proposal(hits.states)[0]
        log_weights = proposal.log_weights(drawn) + self.model.log_chances(hits.states, hits.scores)
        weights = np.exp(np.minimum(log_weights - self.gs_plan.log_scale - math.log(trial.mean), 300))
        # All but a share of the event that cannot matter must come up often: no one draw there may carry
        # more than a fraction of the error. Over the event, the mean weight is 1 + the relative variance.
        heaviest = float(np.quantile(weights, 1 - self.rel_error * _NEGLIGIBLE, method="higher"))
        least_draws = heaviest / (self.rel_error * _NEGLIGIBLE)
        rel_variance = max(float(weights[weights <= heaviest].mean()) - 1, trial.rel_variance)
        gs_seconds = fresh.rel_variance / self.rel_error**2 * self.gs_plan.replicate_seconds
        if rel_variance / self.rel_error**2 * self._draw_seconds(proposal) > gs_seconds:
            return "its weights vary so much that it would be slower than GS"
        if least_draws * self._draw_seconds(proposal) > gs_seconds:
            return "its weights are heavy-tailed: it hardly reaches a part of the event that GS found"
        spare_draws = _SPARE_SECONDS / self._draw_seconds(proposal)
        steady_draws = min(_draws_to_steady_error(weights), spare_draws)
        return self._freeze(proposal, trial, math.ceil(max(least_draws, steady_draws)))

    def is_worth_another_round(self, outcome: Plan | str, fresh: Sample) -> bool:
        """Whether the flaws that the test has shown would cost far more than learning from them."""
        if isinstance(outcome, Plan):
            seconds = outcome.least_replicates * outcome.replicate_seconds
        else:
            seconds = fresh.rel_variance / self.rel_error**2 * self.gs_plan.replicate_seconds
        return seconds > _WORTH_A_ROUND * sum(run.n for run in self.gs_runs) * self.gs_plan.replicate_seconds

    def _freeze(self, proposal: Proposal, trial: Sample, least_draws: int) -> Plan:
        everything, plan = _joined(self.gs_runs), self.gs_plan
        reference = Reference(
            plan.log_scale + math.log(everything.mean),
            math.sqrt(everything.rel_variance / everything.n),
            everything.rel_variance * plan.replicate_seconds,
        )
        sums = {key: np.sum([run.sums[key] for run in self.gs_runs], axis=0) for key in self.gs_runs[0].sums}
        return replace(
            plan,
            method=self.pilot.settings.method,
            log_scale=plan.log_scale + math.log(trial.mean),
            first_batch=0,
            least_replicates=least_draws,
            chunk=max(4 * self.model.width, 16),
            replicate_seconds=self._draw_seconds(proposal),
            proposal={name: array.tolist() for name, array in proposal.parameters().items()},
            tail=tail_points(plan, everything.n, sums),
            reference=reference,
            fallback=_fall_back(plan, "the main run failed its checks against GS"),
        )

    def _draw_seconds(self, proposal: Proposal) -> float:
        return max(proposal.draw_seconds, self.model.move_seconds)

    def _fit_to(self, pool: list[Particles]) -> Proposal:
        """Each sample counts by its effective size."""
        wanted = self.family.sample_wanted(self.model.dimension)
        sizes = np.array([part.effective_roots() for part in pool])
        counts = np.ceil(wanted * sizes / sizes.sum()).astype(int)
        rows = [_resample(part, count, self.pilot.rng) for part, count in zip(pool, counts, strict=True)]
        states = np.concatenate([part.states[chosen] for part, chosen in zip(pool, rows, strict=True)])
        return self.model.fit_proposal(states, min(float(sizes.sum()), len(states)), self.pilot.rng)

    def _trial(self, proposal: Proposal) -> Sample:
        n = 400 if self.model.is_costly else 4 * self.family.sample_wanted(self.model.dimension)
        size = self.pilot.piece_size(n)
        piece = (importance_sampling, Target(proposal, self.gs_plan.stages[-1].level, self.gs_plan.log_scale), size)
        return _joined(self.pilot.map(_replicate, [piece] * -(-n // size)))


def _draws_to_steady_error(weights: np.ndarray) -> float:
    """From weights on the event. A run that learns this from its own draws stops just when it has seen no large one.

    The k-th moment of a weight over the event is its (k + 1)-th over the draws.
    """
    weights = np.minimum(weights, 1e50)
    kurtosis = float(np.mean(weights**3)) / max(float(weights.mean()), 1.0) ** 2
    return 2 * kurtosis / STEADY_VARIANCE


def _resample(particles: Particles, count: int, rng: Generator) -> np.ndarray:
    """Systematic resampling: `count` rows, in proportion to their weights."""
    reach = particles.weight_array().cumsum()
    if not len(reach):
        return np.empty(0, np.intp)
    return reach.searchsorted((np.arange(count) + rng.random()) / count * reach[-1]).clip(max=len(reach) - 1)


def _joined(runs: list[Replicates]) -> Sample:
    firsts = np.cumsum([0, *(run.n for run in runs)])
    parts = [replace(run.hits, roots=run.hits.roots + first) for run, first in zip(runs, firsts, strict=False)]
    return Sample(int(firsts[-1]), Particles.join(parts))


def _replicate(model: BaseModel, rng: Generator, effort: Effort, engine: Replicate, plan: Any, n: int) -> Replicates:
    run = engine(model, plan, rng, n)
    effort.score_calls += run.score_calls
    return run

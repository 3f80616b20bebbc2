"""The pilot of a process: split on the user's importance, learn a better one from those paths, and try both.

A short process gets the pilot of a function instead, on its noise.
"""

import math
from dataclasses import replace
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from raydist.core import Array, Plan, Reference, Unreached, resampled_rows
from raydist.errors import ModelError
from raydist.models.process.late_shocks import log_missed
from raydist.models.process.learning import learn
from raydist.models.process.level_search import Climb, PathLevelSearch
from raydist.models.process.noise import UnsteeredDraw, normals_of
from raydist.models.process.starts import steered_starts
from raydist.models.process.steering import count_normals
from raydist.models.process.twins import steepest_noise
from raydist.pilot.level_search import Budget
from raydist.pilot.levels import first_size, level_fraction
from raydist.pilot.pilot import Pilot
from raydist.pilot.planning import splitting_plan
from raydist.pilot.score_steps import choose_plan
from raydist.pilot.splitter import Sample, Splitter
from raydist.pilot.steps import MATTERS, doubted, set_aside
from raydist.pilot.tuning import Tuner
from raydist.sampling.chains import Replicate
from raydist.stats.headline import DISAGREEMENT

_LARGEST_SIZE = 4000  # that learning needs
_MOST_ROUNDS = 8
_ARRIVALS = (2, 4)
_GOOD_ROOTS = 0.4  # guides that reach the event: if the last is that good, and if not
_FEWEST_LEVELS = 3  # below which any importance will do
_TRIAL_ROOTS = 25  # effective ones
_TRIAL_CLIMBS = 6  # the most that a trial may cost
_PREFERENCE = 1.2  # for the user's own importance, which gives the whole tail
_TAIL_ERROR = 0.2
_CHUNK_STEPS = 4e6
_CHUNK_NUMBERS = 2**19
_PROBED_STARTS = 64  # of each leg
_TWINS_PAY = 2.0
_LEAPING = 4.0  # times the variance: that twins must save, and that leaps may add without them
_LEAPS = (
    "Large steps carry paths over several levels, so the estimate may be far too low, with too narrow an interval. "
    "For raydist to allow for that, draw what makes a step large for every state, as in rng.pareto(3, len(states))."
)
_LATE_SHOCK = (
    "A rare step leads to the event with a probability of very roughly {:.1g}, and splitting does not follow it. Use "
    "an importance that moves at once with such a step, or run the paths that begin with one as a job of their own."
)
_REMARK = "The levels are those of an importance function that the pilot learned. The event is as it was given."
_NOISE_REMARK = "The horizon is short, so each path was run as a function of its noise."


def process_plan(pilot: Pilot, split: Replicate, importance: str) -> Plan:
    if plan := _plan_on_noise(pilot, split, importance):
        return plan
    count = count_normals(partial(steered_starts, pilot.model.start))  # type: ignore[attr-defined]
    plan = _Planner(pilot, split, {"start_normals": [count]} if count else {}).best_plan()
    return set_aside(plan, "this model has no density to fit") if importance == "gs-is" else plan


def _plan_on_noise(pilot: Pilot, split: Replicate, importance: str) -> Plan | None:
    process: Any = pilot.model
    if not (counts := normals_of(process)):
        return None
    learned = {"path_normals": counts}
    # `max_calls` counts the states of a path, and this pilot counts whole paths.
    view = pilot.on(partial(_as_learned, learned), calls_a_point=round(process.horizon.length) + 1)
    view.settings = pilot.settings
    try:
        plan = choose_plan(view, split, importance)
    except UnsteeredDraw:
        return None
    except Unreached as why:  # a learned importance may yet find the way
        if why.ran_out:
            raise
        return None

    remark = _NOISE_REMARK + (" It counts as one call." if not pilot.settings.max_calls else "")

    def marked(plan: Plan) -> Plan:
        fallback = plan.fallback and marked(plan.fallback)
        return replace(plan, learned=learned, remarks=(remark, *plan.remarks), fallback=fallback)

    return marked(plan)


class _Attempt(NamedTuple):
    learned: dict[str, list[Any]]
    climb: Climb
    calls: int

    @property
    def roots(self) -> float:
        """Effective ones, over what perfect levels would give."""
        odds = sum(1 / leg.fraction - 1 for leg in self.climb.legs)
        return self.climb.hits.effective_roots() * (1 + odds) / self.climb.size if self.climb.hits else 0.0


class _Trial(NamedTuple):
    plan: Plan
    sample: Sample
    calls: int

    @property
    def roots(self) -> float:
        return self.sample.hits.effective_roots()

    @property
    def log_estimate(self) -> float:
        return self.plan.log_scale + math.log(self.sample.mean or 1e-300)


class _Planner:
    def __init__(self, pilot: Pilot, split: Replicate, of_start: dict[str, list[Any]]) -> None:
        self.pilot = pilot
        self.split = split
        self.of_start = of_start
        self.size = pilot.settings.population or min(first_size(pilot, is_rough=False), _LARGEST_SIZE)
        self.has_horizon = bool(pilot.model.horizon)  # type: ignore[attr-defined]
        self.twin_direction = self._steepest_noise(pilot.draw(_PROBED_STARTS).states)

    def best_plan(self) -> Plan:
        plain = self._attempt({}, is_patient=not self.has_horizon)
        failure = plain.climb.failure
        levels = len(plain.climb.legs)
        can_learn = self.has_horizon or self.pilot.model.dimension > 1
        guided = self._guided(plain) if can_learn and levels >= (1 if failure else _FEWEST_LEVELS) else None
        if not guided:
            plain = self._attempt({}, is_patient=True) if failure and self.has_horizon else plain
            if plain.climb.failure:
                raise plain.climb.failure
            return self._checked(self._plan(plain), plain)
        learned = self._trial(guided, _TRIAL_CLIMBS * max(plain.calls, guided.calls))
        own = None if failure else self._trial(plain, learned.calls)
        if own and _is_preferred(own, learned):
            return self._checked(own.plan, plain, guided)
        plan = replace(learned.plan, tail=own.plan.tail if own else [], has_ties=plain.climb.has_ties)
        return self._checked(replace(plan, has_learned_score=True, best=None, remarks=(_REMARK,)), guided, plain)

    def _checked(self, plan: Plan, own: _Attempt, *others: _Attempt) -> Plan:
        """For steps that the plan will miss. Leaps that one importance shows may be hidden under another."""
        if any(
            _leaps(each.climb, "twin_direction" in plan.learned) for each in (own, *others) if not each.climb.failure
        ):
            plan = replace(plan, warnings=(*plan.warnings, ("leaps", _LEAPS)))
        missed = log_missed(self._view(plan.learned), own.climb)
        if missed > own.climb.log_probability + math.log(MATTERS * self.pilot.asked_error):
            return doubted(plan, _LATE_SHOCK.format(Decimal(missed).exp()))
        return plan

    def _guided(self, plain: _Attempt) -> _Attempt | None:
        """Each guide is fitted to all the paths so far, and leads the next ones."""
        climbs = [plain.climb]
        arrived = list[_Attempt]()
        while len(climbs) <= _MOST_ROUNDS and self.pilot.calls_left > 2 * plain.calls:
            guide = learn(self.pilot.model, climbs, self.pilot.rng)
            attempt = self._attempt({"guide": guide.parameters()}, is_patient=not self.has_horizon)
            climbs.append(attempt.climb)
            arrived += [attempt] * (not attempt.climb.failure)
            arrived = [each for each in arrived if not any(_has_missed(each.climb, other.climb) for other in arrived)]
            if len(arrived) >= _ARRIVALS[arrived[-1].roots < _GOOD_ROOTS if arrived else 0]:
                break
        return max(arrived[-3:], key=lambda attempt: attempt.roots, default=None)

    def _attempt(self, learned: dict[str, list[Any]], is_patient: bool) -> _Attempt:
        """With twins, if the step bears them at every state that the paths come to. They stay on if they pay."""
        while direction := self.twin_direction:
            try:
                attempt = self._climb(learned | {"twin_direction": direction}, is_patient)
            except ModelError:  # if wide noise was not the cause, it will come again
                self.twin_direction = []
                break
            if legs := attempt.climb.legs:
                starts = [leg.starts[resampled_rows(leg.tries, _PROBED_STARTS, self.pilot.rng)] for leg in legs]
                self.twin_direction = self._steepest_noise(np.concatenate(starts))
            if len(self.twin_direction) >= len(direction):
                variances = attempt.climb.variances()
                do_pay = variances.without_twins.sum() > _TWINS_PAY * variances.as_run.sum()
                return attempt if do_pay else attempt._replace(learned=learned | self.of_start)
        return self._climb(learned, is_patient)

    def _steepest_noise(self, states: Array) -> list[float]:
        return self.pilot.map(steepest_noise, [(states,)])[0]

    def _climb(self, learned: dict[str, list[Any]], is_patient: bool) -> _Attempt:
        pilot = self.pilot
        learned = learned | self.of_start
        calls_before = self.pilot.score_calls
        tuner = Tuner({}, False, None, 0)
        budget = None if is_patient else Budget()
        search = PathLevelSearch(self._view(learned), tuner, level_fraction(pilot.settings), (), budget)
        return _Attempt(learned, search.climb(self.size), pilot.score_calls - calls_before)

    def _view(self, learned: dict[str, list[Any]]) -> Pilot:
        return self.pilot.on(partial(_as_learned, learned)) if learned else self.pilot

    def _trial(self, attempt: _Attempt, most_calls: float) -> _Trial:
        plan = self._plan(attempt)
        calls_before = self.pilot.score_calls
        splitter = Splitter(self._view(attempt.learned), plan, self.split, most_calls)
        sample = splitter.sample(_TRIAL_ROOTS)
        plan = replace(plan, tail=[point for point in splitter.tail() if point["rel_error"] < _TAIL_ERROR])
        trial = _Trial(plan, sample, max(self.pilot.score_calls - calls_before, 1))
        if trial.roots < _TRIAL_ROOTS / 2:
            return trial
        reference = Reference(trial.log_estimate, trial.roots**-0.5)
        return trial._replace(plan=replace(plan, reference=reference, rel_variance=sample.rel_variance))

    def _plan(self, attempt: _Attempt) -> Plan:
        """The last few paths to end take as many calls of NumPy as all the others, so chunks are wide."""
        model = self.pilot.model
        legs = attempt.climb.legs
        has_twins = "twin_direction" in attempt.learned
        each = attempt.climb.variances().as_run * [leg.tries.sum() for leg in legs]  # for one path
        worths = [1.0, *(1 / np.maximum(each, 2.0)).tolist()] * has_twins
        plan = splitting_plan("gs", self._view(attempt.learned), attempt.climb, worths)
        factors, fractions = np.array([(stage.factor, stage.fraction) for stage in plan.stages]).T
        paths = np.cumprod(factors[1:] * fractions[:-1])
        steps = 1 + float(paths @ [leg.steps for leg in legs])
        chunk = round(min(_CHUNK_STEPS / steps, _CHUNK_NUMBERS / (model.dimension + 3) / min(paths.max(), 64)))
        seconds = steps * model.move_seconds
        return replace(plan, chunk=max(chunk, plan.chunk), replicate_seconds=seconds, learned=attempt.learned)


def _has_missed(climb: Climb, other: Climb) -> bool:
    """Neither estimate is ever negative, so one that is much the lower has missed something, however steady it is."""
    assert climb.hits and other.hits
    error = math.sqrt(1 / climb.hits.effective_roots() + 1 / other.hits.effective_roots())
    return other.log_probability - climb.log_probability > DISAGREEMENT * error


def _is_preferred(own: _Trial, learned: _Trial) -> bool:
    """Here too, one that is much the lower has missed something."""
    if not own.roots or not learned.roots:
        return not learned.roots
    errors = (own.log_estimate - learned.log_estimate) / math.sqrt(1 / own.roots + 1 / learned.roots)
    is_as_quick = _PREFERENCE * own.roots / own.calls >= learned.roots / learned.calls
    return errors > DISAGREEMENT or (is_as_quick and errors > -DISAGREEMENT)


def _leaps(climb: Climb, has_twins: bool) -> bool:
    variances = climb.variances()
    return (variances.by_usual_noise if has_twins else variances.without_twins).sum() > _LEAPING * variances.least.sum()


def _as_learned(parameters: dict[str, list[Any]], model: Any) -> Any:
    return model.as_learned(parameters)

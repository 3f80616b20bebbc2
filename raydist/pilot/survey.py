"""Looking for the event in every way at hand, and telling which parts of it the score leads to."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

from raydist.core import Array, BaseModel, Event, Plan, Search, Unreached
from raydist.pilot.anchors import cut_sets
from raydist.pilot.leads import mark_hidden
from raydist.pilot.level_search import QUANTILE_MARGIN, Budget, PilotRun
from raydist.pilot.levels import find_levels, first_size, needs_search
from raydist.pilot.modes import MANY_MODES, Mode, log_total, merged, modes_of, new_among, unusual_inputs
from raydist.pilot.pilot import Pilot
from raydist.pilot.second_look import WIDE_DRAWS, SecondLook
from raydist.pilot.steps import MATTERS, doubted, with_gaps
from raydist.sampling.levels import next_level

_NEGLIGIBLE = 1e-3  # a share of the event, or a tenth of the error asked for if that is less
_FORMULA_MOVES = 100  # of each particle, in the search for one of a formula's modes
_CUT_SET_STATES = 2000
_CUT_SET_CALLS = 100_000  # the narrowest wide hits, and calls to spare for stripping them
_LOST = 1e-4  # of the event's probability: a level that is rarer still has lost its way, or its part cannot matter
_MOST_STEPS = 12  # towards a quantile
_LEAST_STEP = 0.05  # the share of a sample that may pass the next level on that way
_NAMED_INPUTS = 4  # in a remark
_STEP_STATES = 4000
_NEAR_ENOUGH = 0.5  # that place such a level; and the share that passes it when none is needed


@dataclass
class Survey:
    """`pilot` has the model with a threshold: for a quantile, a level just short of it."""

    pilot: Pilot
    run: PilotRun | None  # the search that followed the score, if it got there
    look: SecondLook | None = None
    modes: list[Mode] = field(default_factory=list)
    cut_sets: list[Array] = field(default_factory=list)
    was_short_of_calls: bool = False  # for a second look

    @property
    def hidden(self) -> list[Mode]:
        return [mode for mode in self.modes if mode.is_hidden]

    @property
    def hidden_share(self) -> float:
        """Of the event's probability; 0 if it is too small to matter."""
        share = math.exp(log_total(self.hidden) - log_total(self.modes)) if self.modes else 0.0
        return share if share > _negligible(self.pilot) else 0.0

    @property
    def missed_share(self) -> float:
        """That splitting on the score would mostly leave out; 0 if it is too small to matter."""
        missed = [mode for mode in self.modes if mode.is_missed]
        share = math.exp(log_total(missed) - log_total(self.modes)) if missed else 0.0
        return share if share > MATTERS * self.pilot.asked_error else 0.0

    @property
    def searches(self) -> list[Search]:
        searches = [Search("the score", "found" if self.run else "none")]
        if self.was_short_of_calls:
            why = "`max_calls` left no room for a second look, so a part of the event that the score hides is not seen."
            searches.append(Search(WIDE_DRAWS, "could not look", f"{why} Allow 10,000 calls for one."))
        if self.look:
            searches.append(Search(WIDE_DRAWS, "found" if self.look.run else "none"))
        return searches

    def doubt(self) -> str:
        if not self.missed_share:
            return ""
        missed = Decimal(log_total(self.modes) + math.log(self.missed_share)).exp()
        size = f"It has a probability of very roughly {missed:.1g}"
        cure = "Use method gs, gs-is or auto, without `levels` or `kernel`, to count that part too."
        return f"{self.finding()}. {size}, and this run will mostly miss it. {cure}"

    def finding(self) -> str:
        if self.run is None:
            return "The score gives too little lead to the event, and a second look found it"
        names = ", ".join(
            unusual_inputs(self.pilot.model, max(self.hidden, key=lambda mode: mode.log_probability))[:_NAMED_INPUTS]
        )
        where = f", at unusual values of {names}" if names else ""
        return f"A second look found a part of the event that the score gives no lead to{where}"


def survey(pilot: Pilot, size: int | None, *, is_free: bool, **search: Any) -> Survey:
    """`is_free` says whether the run may do without the score's levels. `search` is for `find_levels`."""
    event = pilot.model.event
    if not pilot.model.is_normal_space or not needs_search(pilot):
        return Survey(pilot, find_levels(pilot, size, **search))
    if event.probability is None:
        return _survey(
            pilot, lambda budget: find_levels(pilot, size, budget=budget if is_free else None, **search), is_free
        )
    run = find_levels(pilot, size, **search)
    found = _survey(pilot.on(partial(_with_event, run.stages[-1].level)), lambda _: run, is_free, pilot)
    # A hidden part moves the quantile, and with it the level that is to lie just short of it.
    for _ in range(_MOST_STEPS if is_free and found.hidden_share else 0):
        wanted = QUANTILE_MARGIN * event.probability / math.exp(log_total(found.modes))
        scores = merged(found.modes).resampled(_STEP_STATES, pilot.rng).scores
        level = next_level(scores, event, max(wanted, _LEAST_STEP)) if wanted < _NEAR_ENOUGH else None
        if level is None or np.mean(level.holds(scores)) < wanted / 2:
            break
        deeper = pilot.on(partial(_with_event, level))
        found = _survey(deeper, lambda budget: find_levels(deeper, size, budget=budget, **search), True)  # noqa: B023
    return found


def _survey(
    pilot: Pilot, follow_score: Callable[[Budget | None], PilotRun], is_free: bool, mover: Pilot | None = None
) -> Survey:
    look = SecondLook(pilot)
    if not look.is_affordable:
        return Survey(pilot, follow_score(None), was_short_of_calls=True)
    if look.is_likely():
        return Survey(pilot, follow_score(None))
    modes = look.first_modes()
    modes += _formula_modes(pilot, modes)
    try:
        run = follow_score(Budget(log_total(modes) + math.log(_LOST)) if modes else None)
    except Unreached as why:
        if why.ran_out or not modes or not is_free:
            raise
        run = None
    if run and run.hits:
        modes += new_among(modes_of(run.hits, run.log_probability, "the score", pilot.rng), modes)
    # On a plateau of discrete inputs alone, every mode is a cut set, and those are far quicker to find.
    can_strip = look.run is not None and not pilot.model.is_costly and pilot.calls_left > _CUT_SET_CALLS
    jumps = pilot.model.jumps()
    is_fault_tree = can_strip and run is None and bool(jumps) and all(each is not None for each in jumps)
    if not is_fault_tree:
        modes = look.chains.sharpened(modes)
        modes += look.further_modes(modes)
    if run is None:
        for mode in modes:
            mode.is_hidden = mode.is_missed = True
    elif any(mode.source != "the score" for mode in modes):
        mark_hidden(mover or pilot, run, modes)
    found = Survey(pilot, run, look, modes)
    if is_fault_tree or (can_strip and found.hidden_share and len(modes) > MANY_MODES):
        found.cut_sets = cut_sets(pilot, look.wide_hits()[:_CUT_SET_STATES])
    return found


def _formula_modes(pilot: Pilot, known: list[Mode]) -> list[Mode]:
    """Each argument of an outer min or max is a score of its own, in whatever units, and leads to its own part."""
    found: list[Mode] = []
    for name, part in pilot.model.modes().items():
        seen = [mode.hits.states for mode in known + found]
        if seen and part.event.holds(part.score_if_defined(np.concatenate(seen))).any():
            continue
        alone = pilot.on(partial(_mode_alone, name))
        log_floor = log_total(known + found) + math.log(_negligible(pilot))
        budget = Budget(log_floor, min(_FORMULA_MOVES * first_size(pilot, True), pilot.calls_left / 4))
        try:
            run = find_levels(alone, first_size(pilot, True), budget=budget)
        except Unreached as why:
            if why.ran_out:
                raise
            continue
        assert run.hits is not None
        hits = replace(run.hits, scores=pilot.model.score(run.hits.states))
        found += modes_of(hits, run.log_probability, name, pilot.rng)
    return found


def _negligible(pilot: Pilot) -> float:
    return min(_NEGLIGIBLE, pilot.asked_error / 10)


def _with_event(event: Event, model: BaseModel) -> BaseModel:
    model = copy.copy(model)
    model.event = event
    return model


def _mode_alone(name: str, model: BaseModel) -> BaseModel:
    return model.modes()[name]


def with_doubt(plan: Plan, found: Survey) -> Plan:
    """For a method with no other way than to follow the score: a warning if that may leave out a part that matters."""
    plan = with_gaps(replace(plan, searches=tuple(found.searches)), found.searches)
    return doubted(plan, found.doubt()) if found.missed_share else plan

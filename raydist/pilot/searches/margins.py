"""Each argument of a formula's outer min or max is a score of its own, in whatever units, and leads to its own part."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from raydist.core import BaseModel, Search
from raydist.pilot.level_search import Budget, unless_unreached
from raydist.pilot.levels import find_levels, first_size
from raydist.pilot.modes import Mode, log_total, modes_of
from raydist.pilot.pilot import SHARE_OF_CALLS, Pilot


def follow_margins(pilot: Pilot, known: list[Mode]) -> tuple[list[Mode], list[Search]]:
    """The modes of the margins that no known mode shows, and how the search for each of those ended."""
    found = list[Mode]()
    searches = list[Search]()
    for name, part in pilot.model.modes().items():
        seen = [mode.hits.states for mode in known + found]
        if seen and part.event.holds(part.score_if_defined(np.concatenate(seen))).any():
            continue
        alone = pilot.on(partial(_margin, name))
        budget = Budget(log_total(known + found) + math.log(pilot.negligible), SHARE_OF_CALLS * pilot.calls_left)
        run = unless_unreached(partial(find_levels, alone, first_size(pilot, is_rough=True), budget=budget))
        if run and run.hits:
            hits = replace(run.hits, scores=pilot.model.score(run.hits.states))
            found += modes_of(hits, run.log_probability, name, pilot.rng)
            searches.append(Search(name, "found"))
        elif alone.score_calls > budget.calls:
            why = f"`max_calls` left no room to follow {name}, so its part of the event is not seen. Allow more calls."
            searches.append(Search(name, "could not look", why))
        else:
            searches.append(Search(name, "none"))
    return found, searches


def _margin(name: str, model: BaseModel) -> BaseModel:
    return model.modes()[name]

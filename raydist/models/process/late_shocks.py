"""A second look for a process: rare steps that lead to the event, but do not move the importance at once.

A twin is dropped unless it gets ahead in its one step, so splitting never follows such a shock. Here paths take one
wide step and then run on to their end. That gives a rough probability for what the run will miss.
"""

import math
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Effort, Floats, Particles, resampled_rows
from raydist.errors import ModelError
from raydist.models.process.endings import have_returned
from raydist.models.process.level_search import Climb
from raydist.models.process.steering import MOST_NORMALS, steered_step, wide_normals, wide_ratios
from raydist.pilot.pilot import Pilot

_LEGS = 2  # from the start, where nearly all steps are taken
_UNLIKELY = 1e-3  # of the event by the levels that a path has passed: hardly one of so few paths gets there by luck
_PATIENCE = 10  # times the steps of a path through all levels
_ENOUGH_HITS = 3  # effective ones


def log_missed(view: Pilot, climb: Climb) -> float:
    """`view` has the model that the replicates run. Each step of a leg is taken to be like its first."""
    log_reached = 0.0
    total = -math.inf
    most_steps = round(_PATIENCE * sum(leg.steps for leg in climb.legs)) + 1
    has_twins = bool(view.model.twin_direction)  # type: ignore[attr-defined]
    for number, leg in enumerate(climb.legs[:_LEGS]):
        chance = math.exp(climb.log_probability - log_reached)
        if chance > _UNLIKELY or view.calls_left < climb.size * leg.steps:
            break
        starts = leg.starts[resampled_rows(leg.tries, climb.size, view.rng)]
        ((missed, scores),) = view.map(_shocks_that_hit, [(starts, most_steps)])
        if has_twins:  # which count a shock that has got most of the way, or is heavy enough to be carried on
            missed = missed[np.maximum(missed, chance) * climb.factors_of(scores, number) < _UNLIKELY]
        if missed.sum() ** 2 > _ENOUGH_HITS * (missed @ missed):
            total = float(np.logaddexp(total, log_reached + math.log(leg.steps * missed.sum() / climb.size)))
        log_reached += math.log(leg.fraction)
    return total


@np.errstate(all="ignore")
def _shocks_that_hit(
    process: Any, rng: Generator, effort: Effort, starts: Array, most_steps: int
) -> tuple[Floats, Floats]:
    """Their weights, and their scores just after the wide step."""
    own, steps = process.unpacked(starts)
    try:
        look = process.look(own, steps)
        effort.score_calls = 3 * len(own)
        own, steps = (each[~(look.is_spent | process.event.holds(look.importance))] for each in (own, steps))
        if not len(own) or not (count := steered_step(process, own.copy(), np.zeros((len(own), MOST_NORMALS)), rng)[1]):
            return np.empty(0), np.empty(0)
        normals = wide_normals(len(own), axes := np.eye(count), rng)
        own = steered_step(process, own, normals, rng)[0]
        look = process.look(own, steps + 1, 0)
        goes_on = ~look.is_late & ~have_returned(process.returns, own, look.importance)
        states = process.packed(own, steps + 1)[goes_on]
        weights = 1 / wide_ratios(normals[goes_on], axes)
        if not len(states):
            return np.empty(0), np.empty(0)
        plain = process.as_learned({})
        scores = process.score(states)
        paths = Particles(states, plain.score(states), np.arange(len(states)))
        ended = plain.run_to(paths, process.event, rng, effort, most_steps)
    except ModelError:  # such steps are not for this process
        return np.empty(0), np.empty(0)
    has_hit = process.event.holds(ended.scores)
    return weights[has_hit], scores[has_hit]

"""The tail curve of a run whose score leaves a part of the event hidden.

GS counts the tail outside the hidden modes, and the proposal's draws count it inside them.
"""

import copy
import math
from functools import partial
from typing import Any

import numpy as np

from raydist.core import LOG_10, BaseModel, Event, Mask, Plan, TailPoint
from raydist.pilot.modes import Mode, within
from raydist.pilot.pilot import SAMPLE
from raydist.pilot.proposal import LEAST_TRIAL, TRIAL_SIZE
from raydist.pilot.splitter import Splitter, weighted_draws
from raydist.pilot.survey import Survey
from raydist.sampling.chains import Replicate
from raydist.sampling.importance import Target
from raydist.sampling.levels import is_beyond
from raydist.sampling.tail import tail_point

_AROUND = 0.6  # of a centre's distance: as far towards the origin as the proposal's draws reach often
_ROOTS = 100  # effective ones of GS, and the draws that a point must be worth where there is no GS
_POINTS = 20
_CALLS_A_DRAW = 15  # that GS may take outside the modes: the curve is a by-product, and must stay cheap


def hidden_tail(found: Survey, target: Target, gs_plan: Plan | None, split: Replicate) -> list[TailPoint]:
    pilot = found.pilot
    level = target.event
    n = pilot.affordable(pilot.scaled(LEAST_TRIAL, TRIAL_SIZE * SAMPLE))
    anywhere = target._replace(event=level.at(-level.sign * math.inf))
    n, draws = weighted_draws(pilot, anywhere, n)

    def counted(rows: Mask) -> tuple[float, float]:
        """The probability of the rows and its variance, on the target's scale."""
        weights = draws.weight_array()[rows]
        return float(weights.sum()) / n, max(float(weights @ weights) / n - (weights.sum() / n) ** 2, 0.0) / n

    parts: list[tuple[Event, float, float]] = []
    if gs_plan is None:
        heights = np.unique(np.quantile(level.sign * draws.scores, np.linspace(0, 1, _POINTS), method="lower"))
        marks = [level.at(level.sign * height) for height in heights[np.isfinite(heights)]]
        parts = [(mark, *counted(mark.holds(draws.scores))) for mark in marks if not is_beyond(mark, level)]
        parts = [part for part in parts if part[1] ** 2 > _ROOTS * part[2]]
    else:
        outside = Splitter(pilot.on(partial(_without, found.hidden)), gs_plan, split, most_calls=n * _CALLS_A_DRAW)
        outside.sample(min(2 / pilot.asked_error, _ROOTS))
        is_inside = within(found.hidden, draws.states, _AROUND)
        for point in outside.tail():
            mark = level.at(point["score"], point["strict"])
            led = math.exp(LOG_10 * point["log10"] - target.log_scale)
            mean, variance = counted(is_inside & mark.holds(draws.scores))
            if not is_beyond(mark, level):
                parts.append((mark, mean + led, variance + (led * point["rel_error"]) ** 2))
    parts.append((level, *counted(level.holds(draws.scores))))
    return [
        tail_point(mark.threshold, mark.strict, target.log_scale + math.log(mean), variance / mean**2)
        for mark, mean, variance in parts
        if mean > 0
    ]


def _without(modes: list[Mode], model: BaseModel) -> BaseModel:
    """The model with the worst of scores around these modes."""
    masked: Any = copy.copy(model)
    masked.score = lambda states: np.where(
        within(modes, states, _AROUND), -model.event.sign * np.inf, model.score(states)
    )
    return masked

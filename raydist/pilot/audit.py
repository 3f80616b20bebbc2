"""Auditing a surrogate: true calls at wide draws that it calls safe, and at what each miss among them leads to."""

import math
from collections.abc import Callable

import numpy as np

from raydist.core import Array, Event, squared_norms
from raydist.pilot.asking import spread_directions, wide_states
from raydist.pilot.pilot import Pilot
from raydist.surrogates.surrogate import Calls, Surrogate

AUDIT_CALLS = 64  # at the least; they miss a half-space that matters once in thousands of times

_GROSS = 0.2  # of the ordinary margin: a miss by less than this only shows that the surrogate is rough far out
_FOLLOWED = 3  # misses
_STEP = 0.1  # from a miss, to find its slope
_BEYOND = 0.5, 1.5  # the depth of the known event, at which a direction is tried


def passes_audit(pilot: Pilot, surrogate: Surrogate, event: Event, depth: float, ask: Callable[[Array], Calls]) -> bool:
    """`depth` is the reliability index of what the surrogate knows of the event."""
    states = _called_safe(pilot, surrogate, depth)
    if not len(states):
        return True
    found = ask(states)
    misses = found.take(event.holds(found.scores) & (surrogate.predict(states).margins > _GROSS))
    if not len(misses.scores):
        return True
    misses = misses.take(np.argsort(squared_norms(misses.states))[:_FOLLOWED])
    is_sloped = np.array([np.isfinite(score) and np.sum(found.scores == score) == 1 for score in misses.scores])
    slopes = _slopes(pilot, misses.take(is_sloped), ask)
    # Towards the origin, and along a miss's slope to the likeliest point of its part, as FORM would go.
    aims = np.concatenate([misses.states, event.sign * slopes])
    aims /= np.linalg.norm(aims, axis=1, keepdims=True)
    tried = ask(np.concatenate([(depth + more) * aims for more in _BEYOND]))
    is_news = event.holds(tried.scores) & (surrogate.predict(tried.states).least > 0)
    return len(slopes) == len(misses.scores) and not is_news.any()


def _called_safe(pilot: Pilot, surrogate: Surrogate, depth: float) -> Array:
    error = pilot.asked_error
    dimension = pilot.model.dimension
    count = max(round(AUDIT_CALLS * math.sqrt(max(0.1 / error, 1))), pilot.settings.round_size or 0)
    count = max(count, min(pilot.score_calls // 3, 2 * count))  # a score that was hard to learn may hide more
    depth = math.sqrt(depth**2 - 2 * math.log(error))  # that of a part too rare to matter
    safe = np.empty((0, dimension))
    while len(safe) < count and depth > 0.1:
        states = wide_states(pilot.model, 8 * count, depth, pilot.rng)
        depth = 0.7 * depth
        safe = np.concatenate([safe, states[surrogate.predict(states).margins > 0]])
    return safe[: round(min(count, pilot.calls_left))]


def _slopes(pilot: Pilot, misses: Calls, ask: Callable[[Array], Calls]) -> Array:
    """Of the score at as many of the misses as can be afforded, where it has one."""
    dimension = pilot.model.dimension
    misses = misses.take(slice(int(min(max(AUDIT_CALLS / dimension, 1), pilot.calls_left / dimension))))
    if not len(misses.scores):
        return misses.states
    axes = spread_directions(dimension, dimension, pilot.rng, opposed=False)
    around = ask((misses.states[:, None] + _STEP * axes).reshape(-1, dimension)).scores.reshape(-1, dimension)
    slopes = np.where(np.isfinite(around), around - misses.scores[:, None], 0.0) @ axes
    return slopes[slopes.any(axis=1)]

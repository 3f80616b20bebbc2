"""The ways in which a path ends without the event: it returns, or its time is up."""

import math
from collections.abc import Callable

import numpy as np

from raydist.core import Array, Event, Floats, Mask, arguments
from raydist.errors import InputError, ModelError
from raydist.scores.user_code import checked_numbers, guarded

OfStates = Callable[[Array], Array]
Returns = Event | OfStates

_NEVER = Event("<", -math.inf)


def read_returns(returns: str | Returns | None, event: Event, horizon: "Horizon") -> Returns | None:
    if returns is not None:
        return returns if callable(returns) else Event.parse(returns)
    if horizon:
        return None
    if (event.sign < 0) == (event.threshold >= 0):  # then 0 lies beyond the event
        example = ">= 20" if event.sign < 0 else "<= -20"
        raise InputError(f'returns: say when a path ends without the event {event}, as in returns="{example}".')
    return Event("<=" if event.sign > 0 else ">=", 0.0)


def have_returned(returns: Returns | None, states: Array, importance: Floats) -> Mask:
    if not callable(returns):
        return (returns or _NEVER).holds(importance)
    answers = np.asarray(guarded("returns", returns, states.copy()))
    if answers.shape != (len(states),) or not np.array_equal(answers, flags := answers == 1):
        raise ModelError(
            f"returns must give True or False for each of the {len(states):,} states, as lambda x: x.sum(axis=1) == 0 "
            f"does, but gave {answers.dtype} of shape {answers.shape}."
        )
    return flags


class Horizon:
    """So many steps, or with `time` so much on the process's own clock. With neither it is endless, and false."""

    def __init__(self, length: float | None, time: OfStates | None) -> None:
        self._time = time
        self.length = math.inf
        self.steps = 0  # if it counts steps
        if time is not None:
            arguments.function("time", time)
            if length is None:
                raise InputError("time: it has no use without a horizon. Give one, in the same unit.")
            self.length = arguments.positive("horizon", length)
        elif isinstance(length, float) and not length.is_integer():
            raise InputError(f"horizon: {length} is no number of steps. For the process's own time, give `time` too.")
        elif length is not None:
            self.length = self.steps = arguments.whole("horizon", length, 1)

    def __bool__(self) -> bool:
        return self.length < math.inf

    def times(self, states: Array, steps: Array) -> Floats:
        if self._time is None:
            return steps
        returned = guarded("time", self._time, states.copy())
        return checked_numbers(returned, len(states), "time", False, lambda: {"x": states.reshape(len(states), -1)})

    def is_spent(self, times: Floats) -> Mask:
        """A clock may stand still for a step, so at the horizon itself a path has not yet ended."""
        return times >= self.steps if self.steps else times > self.length

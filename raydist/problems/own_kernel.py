"""A kernel that the user brings for a built-in model."""

import re
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Kernel, Moved, arguments
from raydist.errors import ModelError
from raydist.scores.user_code import guarded
from raydist.settings import Given


class OwnKernel(Kernel):
    """The user's kernel, held to its level."""

    def __init__(self, own: Kernel) -> None:
        self.own = own
        self.reversible = arguments.flag("reversible", own.reversible)
        self.step_range = own.step_range
        if own.step_range is not None:
            ends = arguments.numbers("step_range", own.step_range)
            if not 0 < min(ends) == ends[0]:
                raise arguments.refusal("step_range", own.step_range, "the least and the largest step, above zero")
        self.name = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|_", "-", type(own).__name__).lower()

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        before = states.copy()
        moved = guarded(f"kernel {self.name}", self.own.move, states, scores, level, rng, step)
        if not level.holds(scores).all():
            raise ModelError(f"kernel {self.name} left the level score {level}. Keep the old state where it would.")
        if isinstance(moved, tuple | list) and len(moved) == len(Moved._fields) and not any(map(np.ndim, moved)):
            return Moved(*moved)
        if isinstance(moved, np.ndarray) or moved:
            raise ModelError(
                f"kernel {self.name} returned a value of type {type(moved).__name__}. Change `states` and `scores` "
                "in place, and return nothing or Moved(acceptance, score_calls)."
            )
        return Moved(float(np.mean((states != before).reshape(len(states), -1).any(1))), len(states))


def own_kernels(given: Given) -> tuple[dict[str, Kernel], Given]:
    """The instances among the setting `kernel`, and the settings with their names in their place."""
    chosen = given.get("kernel")
    names: list[Any] = list(chosen) if isinstance(chosen, list | tuple) else [chosen]
    own: dict[str, Kernel] = {}
    for place, item in enumerate(names):
        if isinstance(item, Kernel):
            kernel = OwnKernel(item)
            names[place] = name = f"{kernel.name}-{place + 1}" if kernel.name in own else kernel.name
            own[name] = kernel
    return own, {**given, "kernel": names} if own else given

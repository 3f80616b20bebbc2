"""A short process as a function of its noise.

Then it has all the methods of a function, and the second look, which finds rare causes that the importance hides.
"""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats
from raydist.errors import ModelError
from raydist.models.normal_space import NormalSpaceModel
from raydist.models.process.endings import have_returned
from raydist.models.process.starts import steered_starts
from raydist.models.process.steering import FEWEST_ROWS, MOST_NORMALS, count_normals, steered_step


class UnsteeredDraw(ModelError):
    """A path depends on more than its normals."""


def normals_of(process: Any) -> list[int] | None:
    """For its start and for each step, if its paths are short enough to be run as functions of them."""
    if not process.horizon or not process.horizon.counts_steps or process.horizon.length > MOST_NORMALS:
        return None
    starts = steered_starts(process.start, np.empty((FEWEST_ROWS, 0)), np.random.default_rng(0))[0]
    of_start = count_normals(partial(steered_starts, process.start))
    of_step = count_normals(lambda *noise: steered_step(process, starts.copy(), *noise))  # it may work in place
    return [of_start, of_step] if of_step and of_start + process.horizon.length * of_step <= MOST_NORMALS else None


class PathNoise(NormalSpaceModel):
    """A state is all the normals of one path, and its score is the furthest importance on that path."""

    def __init__(self, process: Any, of_start: int, of_step: int) -> None:
        super().__init__(of_start + process.horizon.length * of_step)
        self.event = process.event
        self._process = process
        self._of_start = of_start
        self._of_step = of_step
        self.move_seconds += process.horizon.length * process.move_seconds / 10

    @property
    def is_opaque(self) -> bool:
        return True

    def score(self, states: Array) -> Floats:
        return self._paths(states)[1]

    def score_if_defined(self, states: Array) -> Floats:
        """An unsteered draw is no failure of the model, and the pilot has to hear of it."""
        try:
            return self.score(states)
        except UnsteeredDraw:
            raise
        except ModelError:
            return super().score_if_defined(states)

    def values(self, states: Array) -> Mapping[str, Array]:
        return self._process.values(self.original_states(states))

    def original_states(self, states: Array) -> Array:
        return self._paths(states)[0] if len(states) else self._process.draw(1, np.random.default_rng(0))[:0]

    def _paths(self, normals: Array) -> tuple[Array, Floats]:
        """The states at which they stop, and the furthest importance of each. A return gets a path no further."""
        process = self._process
        event = self.event
        rng = np.random.default_rng(0)
        unused = rng.bit_generator.state

        def made(make: Callable[[Array, Generator], tuple[Array, int]], columns: Array) -> Array:
            states, used = make(columns, rng)
            if used != columns.shape[1] or rng.bit_generator.state != unused:
                raise UnsteeredDraw(
                    "step: at some states it draws other random numbers than it did in the pilot. Draw the same ones "
                    "for every state, or give a `splitting_factor`, which runs classical splitting."
                )
            return states

        stopped = made(partial(steered_starts, process.start), normals[:, : self._of_start])
        steps = np.zeros(len(stopped), np.int64)
        furthest = event.sign * process.look(stopped, steps).importance
        running = np.flatnonzero(~event.holds(event.sign * furthest))
        for first in range(self._of_start, self.dimension, self._of_step):
            if not len(running):
                break
            noise = normals[running, first : first + self._of_step]
            current = made(partial(steered_step, process, stopped[running]), noise)
            stopped = stopped.astype(np.result_type(stopped, current), copy=False)
            stopped[running] = current
            steps[running] += 1
            importance = process.look(current, steps[running]).importance
            has_hit = event.holds(importance)
            has_returned = have_returned(process.returns, current, importance) & ~has_hit
            furthest[running] = np.maximum(furthest[running], np.where(has_returned, -np.inf, event.sign * importance))
            running = running[~(has_hit | has_returned)]
        return process.packed(stopped, steps), event.sign * furthest

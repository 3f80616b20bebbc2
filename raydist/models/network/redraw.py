"""A move for any rule of failure, and what the moves of a network share."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Indices, Kernel, Moved
from raydist.models.network.cuts import Cuts
from raydist.models.network.planes import choose, planes_of, random_planes, unpacked
from raydist.models.network.system import System
from raydist.scores.meter import tick

KnownCuts = Callable[[], Cuts]  # they are looked for at the first move


class NetworkRedraw(Kernel):
    """Jump between known cuts if there are any, then draw a random share of the components afresh if it stays down."""

    step_range = (0.01, 1.0)

    def __init__(self, system: System, known_cuts: KnownCuts | None) -> None:
        self.system = system
        self.known_cuts = known_cuts
        self.reversible = known_cuts is None

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        system = self.system
        n = len(states)
        if is_no_constraint(system, level):
            return draw_afresh(system, states, scores, rng)
        down = planes_of(level.holds(states))
        if self.known_cuts:
            down = self.known_cuts().jump(down, level.threshold, n, rng)
        picked = random_planes(np.full(system.size, step), n, rng)
        proposed = choose(picked, random_planes(system.chances(level.threshold), n, rng), down)
        is_taken = system.is_down(proposed)
        draw_times(system, states, choose(is_taken, proposed, down), level.threshold, rng)
        scores[:] = system.joining_times(states)
        return Moved(float(unpacked(is_taken)[:n].mean()), n)


def draw_times(system: System, states: Array, down: Array, level: float, rng: Generator) -> tuple[Indices, Floats]:
    """Give each failed component the level plus a fresh exponential. Return their places in `down`, and their times.

    A repair time short of the level is stored as 0: levels only rise, so nothing can depend on it again.
    """
    places = np.flatnonzero(unpacked(down))
    lanes = 64 * down.shape[1]
    components = places // lanes
    times = rng.standard_exponential(len(places))
    times *= system.mean_times.take(components)
    times += level
    states.fill(0.0)
    states.reshape(-1)[(places - components * lanes) * system.size + components] = times
    return places, times


def is_no_constraint(system: System, level: Event) -> bool:
    return system.is_split or bool(level.holds(np.zeros(1))[0])


def draw_afresh(system: System, states: Array, scores: Floats, rng: Generator) -> Moved:
    states[:] = system.draw(len(states), rng)
    scores[:] = system.joining_times(states)
    return Moved(1.0, len(states))

"""Chains inside the event, each on its own. With no selection among them, no mode crowds out another."""

import copy
import math
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from raydist.core import ONE_EACH, Array, BaseModel, Effort, Event, Particles
from raydist.pilot.modes import MANY_DIMENSIONS, MANY_MODES, Mode, log_total, nearness, new_among, within
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner

_CHAINS, _COSTLY_CHAINS = 96, 12
_MOVES, _COSTLY_MOVES = 40, 10  # of a step; two steps renew most of a state in a hundred dimensions
_DRAWS_A_CHAIN = 16  # that weigh a mode
_FRUITLESS_TRIES = 2  # at finding a further mode
_NEGLIGIBLE = 1e-4  # of the event: finding so small a mode counts as half a fruitless try


class ModeChains:
    def __init__(self, pilot: Pilot, calls: float) -> None:
        self._pilot, self._calls = pilot.on(copy.copy), calls  # with the default kernels, whatever the user asks
        self._chains, self._moves = (_COSTLY_CHAINS, _COSTLY_MOVES) if pilot.model.is_costly else (_CHAINS, _MOVES)

    def sharpened(self, modes: list[Mode]) -> list[Mode]:
        """A search ends in a few families. Where they are very few, or in many dimensions, their mean is far off."""
        is_rough = self._pilot.model.dimension > MANY_DIMENSIONS
        if not is_rough and len(modes) > MANY_MODES:
            return modes
        sharp: list[Mode] = []
        for mode in sorted(modes, key=lambda mode: -mode.log_probability):
            if (
                (is_rough or len(mode.hits) < 2 * self._chains)
                and new_among([mode], sharp)
                and self._pilot.score_calls < self._calls / 2
            ):
                mode = self._spread_out(mode)
            alike = max(sharp, key=mode.likeness, default=None)
            if alike is None or new_among([mode], [alike]):
                sharp.append(mode)
            elif alike.source == mode.source:
                alike.log_probability = log_total([alike, mode])
        return sharp

    def further_modes(self, known: list[Mode], wide_hits: Array) -> list[Mode]:
        """Those of the hits that lie furthest from every known mode: a small region is a rare hit at any width."""
        modes, fruitless = list(known), 0.0
        candidates, level = wide_hits[:0], self._pilot.model.event
        while fruitless < _FRUITLESS_TRIES and len(modes) <= MANY_MODES and self._pilot.score_calls < self._calls:
            candidate, candidates = _furthest(candidates, modes, 1)
            if len(candidate):
                mode = self._mode_around(_inside(candidate, level), f"chain {len(modes)}")
                if new_among([mode], modes) and mode.log_probability > -math.inf:
                    modes.append(mode)
                    fruitless += (mode.log_probability < log_total(modes) + math.log(_NEGLIGIBLE)) / 2
                else:
                    fruitless += 1
                continue
            starts, wide_hits = _furthest(wide_hits, modes, self._chains // 2)
            if not len(starts):
                break
            candidates = self._settled(_inside(starts, level), 2).states[len(starts) :]
            fruitless += within(modes, candidates).all()
        return modes[len(known) :]

    def _settled(self, starts: Particles, steps: int) -> Particles:
        """The states after each of some long steps. From wide hits they come down to the model's own width."""
        pilot, visited = self._pilot, []
        local = {name: kernel for name, kernel in pilot.kernels.items() if kernel.step_range}
        states, tuner = (
            replace(starts, roots=np.arange(len(starts))),
            Tuner(local or pilot.kernels, False, self._moves, 0.0),
        )
        for _ in range(steps):
            moves = tuner.moves_for(pilot, states, pilot.model.event, len(states))
            visited.append(states := pilot.offspring(states, ONE_EACH, pilot.model.event, moves))
        return Particles.join(visited)

    def _spread_out(self, mode: Mode) -> Mode:
        """The mode with states that are less alike, and so with a truer centre."""
        states = self._settled(mode.hits.resampled(self._chains, self._pilot.rng), 3)
        return Mode(states.take(np.arange(self._chains, len(states))), mode.log_probability, mode.source)

    def _mode_around(self, state: Particles, source: str) -> Mode:
        """The mode of one state, weighed by draws around its centre."""
        mode, n = self._spread_out(Mode(state, -math.inf, source)), _DRAWS_A_CHAIN * self._chains
        pieces = [(mode.centre, size := self._pilot.piece_size(n))] * (n // size)
        drawn = Particles.join(self._pilot.map(_hits_around, pieces)).states
        drawn = drawn if mode.is_shell else drawn[within([mode], drawn)]
        log_sum = np.logaddexp.reduce([-math.inf, *(mode.centre @ mode.centre / 2 - drawn @ mode.centre)])
        return Mode(mode.hits, float(log_sum) - math.log(size * len(pieces)), source)


def _furthest(points: Array, modes: list[Mode], count: int) -> tuple[Array, Array]:
    """Of the points outside every mode: so many that are furthest from them, and the others."""
    points = points[~within(modes, points)]
    order = np.argsort(nearness(modes, points), kind="stable")
    return points[order[:count]], points[order[count:]]


def _inside(states: Array, level: Event) -> Particles:
    """Their scores are not at hand, but a chain asks only that they be in the event."""
    return Particles(states, np.full(len(states), level.just_inside), np.arange(len(states)))


def _hits_around(model: BaseModel, rng: Generator, effort: Effort, centre: Array, n: int) -> Particles:
    states = centre + model.draw(n, rng)
    effort.score_calls += n
    return Particles(states, model.score_if_defined(states), np.arange(n)).passing(model.event)

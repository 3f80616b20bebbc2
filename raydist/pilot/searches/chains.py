"""Chains inside the event, each on its own. With no selection among them, no mode crowds out another."""

import copy
import math
from functools import partial

import numpy as np

from raydist.core import ONE_EACH, Array, Particles, resampled_rows, squared_norms
from raydist.pilot.modes import MANY_DIMENSIONS, MANY_MODES, Mode, log_total, nearness, new_among, within
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner
from raydist.sampling.widening import AtWidth

_CHAINS = 12, 96  # for a costly score and a cheap one
_MOVES = 10, 40  # of a step; two long steps renew most of a state in a hundred dimensions
_DRAWS_A_CHAIN = 16  # that weigh a mode
_FRUITLESS_TRIES = 2  # at finding a further mode; finding a negligible one counts as half a try
_NARROWING = math.sqrt(2)  # of the width, from one step to the next
_SETTLED = 2  # in logs: a centre whose density would rise by more than this has not settled
_SPREADING_STEPS = 3  # of which the first is left out, being too near the start


class ModeChains:
    def __init__(self, pilot: Pilot, calls: float) -> None:
        self._pilot = pilot.on(copy.copy)  # which counts its own calls
        self._calls = calls
        is_short = calls < 2 * _SPREADING_STEPS * _CHAINS[1] * _MOVES[1]  # of those for two modes
        self._chains = _CHAINS[0] if is_short else pilot.scaled(*_CHAINS)
        self._moves = _MOVES[0] if is_short else pilot.scaled(*_MOVES)

    def sharpened(self, modes: list[Mode]) -> list[Mode]:
        """A search ends in a few families. Where they are very few, or in many dimensions, their mean is far off."""
        is_rough = self._pilot.model.dimension > MANY_DIMENSIONS
        if not is_rough and len(modes) > MANY_MODES:
            return modes
        sharp = list[Mode]()
        fruitless = 0
        for mode in sorted(modes, key=lambda mode: -mode.log_probability):
            is_doubted = bool(new_among([mode], sharp)) and (is_rough or len(mode.hits) < 2 * self._chains)
            can_go_on = fruitless <= _FRUITLESS_TRIES and self._pilot.score_calls < self._calls / 2
            if is_doubted and can_go_on:
                mode = self._spread_out(mode)
                fruitless += not new_among([mode], sharp)
            # What is left unchecked in many dimensions is most likely one more family of a mode at hand.
            is_family = is_doubted and is_rough and not can_go_on and any(m.source == mode.source for m in sharp)
            if new_among([mode], sharp) and not is_family:
                sharp.append(mode)
            elif (alike := max(sharp, key=mode.likeness)).source == mode.source:
                alike.log_probability = log_total([alike, mode])
        return sharp

    def further_modes(self, known: list[Mode], wide_hits: Array, widest: float) -> list[Mode]:
        """Those of the hits that lie furthest from every known mode: a small region is a rare hit at any width."""
        modes = list(known)
        fruitless = 0.0
        # In few dimensions, a proposal finds the rest of a family of modes by itself.
        most = MANY_MODES if self._pilot.model.dimension <= MANY_DIMENSIONS else 3 * (MANY_MODES + 1)
        candidates = wide_hits[:0]
        while fruitless < _FRUITLESS_TRIES and len(modes) <= most and self._pilot.score_calls < self._calls:
            candidate, candidates = _furthest(candidates, modes, 1)
            if len(candidate):
                mode = self._mode_around(candidate, f"chain {len(modes)}")
                if new_among([mode], modes) and mode.log_probability > -math.inf:
                    modes.append(mode)
                    fruitless += (mode.log_probability < log_total(modes) + math.log(self._pilot.negligible)) / 2
                else:
                    fruitless += 1
                continue
            starts, wide_hits = _furthest(wide_hits, modes, self._chains // 2)
            if not len(starts):
                break
            candidates = self._settled(starts, widest)
            fruitless += within(modes, candidates).all()
        return modes[len(known) :]

    def _settled(self, wide_hits: Array, widest: float) -> Array:
        """Chains from wide hits, narrowed by stages: at the model's own width alone, they would creep."""
        stages = max(math.ceil(math.log(widest / 2) / math.log(_NARROWING)), 1)
        for spread in (*_NARROWING ** np.arange(stages - 1, 0, -1), 1.0, 1.0):
            wide_hits = spread * self._steps(wide_hits / spread, spread, 1).states
        return wide_hits

    def _steps(self, starts: Array, spread: float, count: int) -> Particles:
        """The states after each of some long steps. Their scores are not at hand, but a chain needs none."""
        pilot = self._pilot.on(partial(AtWidth, spread=spread))
        level = self._pilot.model.event
        states = _unscored(starts, level.just_inside)
        visited = []
        tuner = Tuner(pilot.kernels, may_drop=False, repeats=self._moves)
        for _ in range(count):
            moves = tuner.moves_for(pilot, states, level, len(states))
            visited.append(states := pilot.offspring(states, ONE_EACH, level, moves))
        return Particles.join(visited)

    def _spread_out(self, mode: Mode) -> Mode:
        """The mode with states that are less alike, and so with a truer centre."""
        states = self._steps(mode.hits.resampled(self._chains, self._pilot.rng).states, 1.0, _SPREADING_STEPS)
        return Mode(states.take(np.arange(len(states))[-2 * self._chains :]), mode.log_probability, mode.source)

    def _mode_around(self, starts: Array, source: str) -> Mode:
        """The mode of some states, weighed by draws around its centre.

        Far out, chains creep along the edge of the event. So they start again from those draws, for as long as their
        weighted mean is clearly nearer to the origin.
        """
        pilot = self._pilot
        mode = self._spread_out(Mode(_unscored(starts), -math.inf, source))
        n = _DRAWS_A_CHAIN * self._chains
        drawn = mode.centre + pilot.model.draw(n, pilot.rng)
        drawn = drawn[pilot.model.event.holds(pilot.scores(drawn))]
        drawn = drawn if mode.is_shell else drawn[within([mode], drawn)]
        if not len(drawn):
            return mode
        squared = mode.centre @ mode.centre
        log_weights = squared / 2 - drawn @ mode.centre
        log_sum = float(np.logaddexp.reduce(log_weights))
        likely = drawn[resampled_rows(np.exp(log_weights - log_sum), self._chains, pilot.rng)]
        is_nearer = np.sum(likely.mean(axis=0) ** 2) < squared - 2 * _SETTLED
        if is_nearer and pilot.score_calls < self._calls:
            return self._mode_around(likely, source)
        return Mode(mode.hits, log_sum - math.log(n), source)


def _unscored(states: Array, score: float = 0.0) -> Particles:
    return Particles(states, np.full(len(states), score), np.arange(len(states)))


def _furthest(points: Array, modes: list[Mode], count: int) -> tuple[Array, Array]:
    """Of the points outside every mode: so many that are furthest from them, and the others."""
    points = points[~within(modes, points)]
    # The points of a shell are further from the origin than those of any mode that is as likely.
    has_shell = any(mode.is_shell for mode in modes)
    order = np.argsort(squared_norms(points) if has_shell else nearness(modes, points), kind="stable")
    return points[order[:count]], points[order[count:]]

"""The second look for the event: wide draws, and a search that narrows them. It never reads the score's value."""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Effort, Event, Mask, Particles, Stage, Unreached, cache_blocks
from raydist.pilot.level_search import Budget, LevelSearch, PilotRun
from raydist.pilot.levels import first_size
from raydist.pilot.mode_chains import ModeChains
from raydist.pilot.modes import Mode, modes_of
from raydist.pilot.pilot import Pilot
from raydist.pilot.tuning import Tuner
from raydist.sampling.chains import even_shares
from raydist.sampling.levels import next_level
from raydist.sampling.widening import Widened, scaled

WIDE_DRAWS = "wide draws"

_LIKELY_HITS = 6  # among ordinary draws: an event that likely has no part that the roots of a run would miss
_WIDTHS = 1.5, 2.2, 3.3, 5.0, 7.5, 11.0, 17.0  # to try in turn, enough for events down to about 1e-100
_USUAL_WIDEST = 5.0  # where no width hits, since small regions are met most often well below it
_WIDE_ENOUGH = 0.1  # the share of draws that hit
# The least, the most, and their number times the error asked for. A score that shows no structure gets the most.
_DRAWS = 20_000, 160_000, 1000
_DRAWING_SECONDS = 0.3
_COSTLY_SHARE = 0.1  # of the calls that GS usually needs, for the wide draws and their search
_USUAL_CALLS = 1000  # times the square of the error, that GS needs for an event near 1e-6
_LEAST_CALLS = 3000
_CHEAP_SECONDS = 0.5  # that the look may take in any case
_CALLS_A_PARTICLE = 80  # of the search, with its tuning, for an event near 1e-6
_PARTLY_WIDE = 3.5
_SHELL_VARIANCE = 1.3  # where only some inputs are widened; and what marks an input of a shell
_MOVES = 2  # in one step of a chain; the tuner cannot tell, since s is renewed far faster than u
_FRACTION = 0.12  # that passes a level
_CHAINS_SHARE = 0.5  # of those calls again, for chains from the hits that no mode explains
_SHARE_OF_CALLS = 0.25
_SHARE_OF_DRAWS = 1 / 3  # of the pilot's calls for the look, and of those for the wide draws
_FEWEST = 16  # particles of the search
_ORDINARY = 4  # populations of ordinary draws, or that small a part of the wide ones
_PROBES = 20  # the wide draws for each that tries a width, and the fewest that do


class SecondLook:
    def __init__(self, pilot: Pilot) -> None:
        model = pilot.model
        error = pilot.asked_error
        self._pilot = pilot
        self._size = first_size(pilot, is_rough=True) // 2
        self._calls = max(_COSTLY_SHARE * _USUAL_CALLS / error**2, _LEAST_CALLS)
        self._calls = self._calls if model.is_costly else max(self._calls, _CHEAP_SECONDS / model.move_seconds)
        self._calls = min(self._calls, _SHARE_OF_CALLS * pilot.calls_left)
        draws = min(
            _DRAWS[1] if model.is_opaque else max(_DRAWS[2] / error, _DRAWS[0]),
            _DRAWS[1],
            _SHARE_OF_DRAWS * self._calls,
        )
        self._draws = math.ceil(draws if model.is_costly else min(draws, _DRAWING_SECONDS / model.move_seconds))
        self._size = max(min(self._size, round(self._calls / _CALLS_A_PARTICLE)), _FEWEST)
        self.run: PilotRun | None = None  # the first search, if it got there
        self.chains = ModeChains(pilot, _CHAINS_SHARE * self._calls)

    @property
    def is_affordable(self) -> bool:
        return self._calls >= _LEAST_CALLS / 2

    def is_likely(self) -> bool:
        return (
            len(self._pilot.draw(min(_ORDINARY * self._size, self._draws // _ORDINARY + 1), self._pilot.model.event))
            >= _LIKELY_HITS
        )

    def first_modes(self) -> list[Mode]:
        """The modes that the wide draws lead to as a whole. Those that hit at the least width carry on."""
        self.widest = self._widest()
        self.wide = self._pilot.on(partial(Widened, level=self._pilot.model.event, widest=self.widest))
        self._hits = self.wide.draw(self._draws, Event("<", math.inf))
        return self._narrowed_modes(self._hits) if len(self._hits) else []

    def further_modes(self, known: list[Mode]) -> list[Mode]:
        """A shell, such as a sum of many squares, takes in every wide draw. So then only some inputs are widened."""
        hits = self.wide_hits()
        shells = [mode for mode in known if mode.is_shell]
        if shells and self.run:
            is_in_shell = np.any([mode.hits.states.var(axis=0) > _SHELL_VARIANCE for mode in shells], axis=0)
            pieces = [(is_in_shell, size := self._pilot.piece_size(n := self._draws // 2 + 1))] * (n // size)
            hits = np.concatenate(self._pilot.map(_partly_wide_hits, pieces))
        return self.chains.further_modes(known, hits, self.widest)

    def wide_hits(self) -> Array:
        """As states of the model, those that needed the least width first."""
        return scaled(self._hits.states[np.argsort(self._hits.scores, kind="stable")])

    def _widest(self) -> float:
        n = max(min(self._size, self._draws // _PROBES), _PROBES)
        hits = []
        size = self._pilot.piece_size(n)
        for width in _WIDTHS:
            hits.append(sum(self._pilot.map(_count_hits, [(width, size)] * (n // size))))
            if hits[-1] >= _WIDE_ENOUGH * n:
                return width
        # An event that needs many inputs to be large at once levels off below that share.
        enough = next(width for width, count in zip(_WIDTHS, hits, strict=True) if 2 * count >= max(hits))
        return max(enough, _USUAL_WIDEST)

    def _narrowed_modes(self, hits: Particles) -> list[Mode]:
        model: Any = self.wide.model
        wanted = _FRACTION * self._size
        level = model.event.at(model.log_widest)
        if len(hits) > 2 * wanted:
            level = next_level(hits.scores, model.event, wanted / len(hits))
        passed = hits.passing(level)
        fraction = len(passed) / self._draws
        run = PilotRun(self._size, [Stage(level, fraction)], math.log(fraction), hits=passed)
        budget = Budget(calls=self._calls)
        search = LevelSearch(self.wide, Tuner(self.wide.kernels, True, _MOVES, 0.0), _FRACTION, (), budget)
        try:
            run = run if level == model.event else search.carry_on(run)
        except Unreached as why:
            if why.ran_out:
                raise
            return []
        assert run.hits is not None
        # The last level may have let few through, and modes are told apart better by many.
        sample = run.hits
        shares = even_shares(max(self._size, len(run.hits)), len(run.hits), self.wide.rng)
        if len(run.stages) > 1:
            sample = self.wide.offspring(sample, shares, model.event, run.stages[-1].moves)
        (sample,) = self.wide.map(_narrowed, [(sample,)])
        log_probability = run.log_probability + model.log_range + math.log(sample.weight_array().mean())
        self.run = run
        return modes_of(sample, log_probability, WIDE_DRAWS, self.wide.rng)


def _count_hits(model: BaseModel, rng: Generator, effort: Effort, width: float, n: int) -> int:
    effort.score_calls += n
    return int(np.count_nonzero(model.event.holds(model.score_if_defined(width * model.draw(n, rng)))))


def _partly_wide_hits(model: BaseModel, rng: Generator, effort: Effort, is_in_shell: Mask, n: int) -> Array:
    """From one input to all of them are wide; in half of the draws, none of those of the shell."""
    hits = []
    for block in cache_blocks(n, model.dimension):
        states = model.draw(block.stop - block.start, rng)
        is_wide = rng.random(states.shape) < model.dimension ** -rng.random((len(states), 1))
        is_wide[::2] &= ~is_in_shell
        states[is_wide] *= _PARTLY_WIDE
        hits.append(states[model.event.holds(model.score_if_defined(states))])
    effort.score_calls += n
    return np.concatenate(hits)


def _narrowed(model: Any, rng: Generator, effort: Effort, hits: Particles) -> Particles:
    effort.score_calls += len(hits)
    return model.narrowed(hits)

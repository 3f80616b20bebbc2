"""The second look for the event: draws of wider inputs, and splitting that narrows them to their own width.

It asks only whether a point is in the event, and never reads the score's value. The width is that of scaled-sigma
sampling (Sun and others, 2015).
"""

import math
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Effort, Event, Floats, Mask, Particles, Search, Stage, cache_blocks
from raydist.pilot.level_search import GROWTH, LEVEL_FRACTION, Budget, LevelSearch, PilotRun, unless_unreached
from raydist.pilot.levels import CALLS_A_PARTICLE, first_size
from raydist.pilot.modes import Mode, modes_of
from raydist.pilot.pilot import LEAST_CALLS, SHARE_OF_CALLS, SMALLEST_SIZE, Pilot
from raydist.pilot.searches.chains import ModeChains
from raydist.pilot.tuning import Tuner
from raydist.sampling.chains import even_shares
from raydist.sampling.levels import next_level
from raydist.sampling.widening import Widened, scaled

WIDE_DRAWS = "wide draws"

_LIKELY_HITS = 6  # among ordinary draws: an event that likely has no part that the roots of a run would miss
_WIDTHS = 1.5 ** np.arange(1, 8)  # to try in turn, enough for events down to about 1e-100
_USUAL_WIDTH = 3  # the place among those where none hits, since small regions are met most often well below it
_CALLS = 100  # times the square of the error: a tenth of what GS needs for an event near 1e-6
_CHEAP_SECONDS = 0.5  # that the look may take in any case
_DRAWS_BY_ERROR = 1000
_DRAWS = 20_000, 160_000  # the least and the most; a score that shows no structure gets the most
_DRAWS_A_PROBE = 20  # for each one that tries a width
_SHELL_VARIANCE = 1.3  # marks an input of a shell


class SecondLook:
    """Call `first_modes` before the methods below it."""

    def __init__(self, pilot: Pilot) -> None:
        error = pilot.asked_error
        calls = max(_CALLS / error**2, LEAST_CALLS, _CHEAP_SECONDS / pilot.model.move_seconds)
        draws = _DRAWS[1] if pilot.model.is_opaque else np.clip(_DRAWS_BY_ERROR / error, *_DRAWS)
        self._pilot = pilot
        self.calls = min(calls, SHARE_OF_CALLS * pilot.calls_left)
        self._draws = math.ceil(min(draws, self.calls / 3))
        size = min(first_size(pilot, is_rough=True), self.calls / CALLS_A_PARTICLE) / 2  # a move makes two calls
        self._size = max(round(size), SMALLEST_SIZE)
        self.run: PilotRun | None = None  # the narrowing, if it got to the inputs' own width
        self.chains = ModeChains(pilot, self.calls / 2)

    @property
    def is_affordable(self) -> bool:
        return self.calls >= LEAST_CALLS / 2

    def is_likely(self) -> bool:
        """By a few populations of ordinary draws, or as small a part of the wide ones."""
        draws = min(GROWTH * self._size, self._draws // GROWTH + 1)
        return len(self._pilot.draw(draws, self._pilot.model.event)) >= _LIKELY_HITS

    def first_modes(self) -> list[Mode]:
        """The modes that the wide draws lead to as a whole. Those that hit at the least width carry on."""
        self.widest, self._failed_share = self._widest()
        self.wide = self._pilot.on(partial(Widened, level=self._pilot.model.event, widest=self.widest))
        self._hits = self.wide.draw(self._draws, Event("<", math.inf))
        self.run = self._narrowed() if len(self._hits) else None
        return self._modes_of(self.run) if self.run else []

    @property
    def search(self) -> Search:
        """Draws at which the score fails are no evidence that the event is not there."""
        if len(self._hits) or self._failed_share < 0.5:
            return Search(WIDE_DRAWS, "found" if len(self._hits) else "none")
        why = f"The score failed at {self._failed_share:.0%} of the wider draws, so a part of the event that it hides "
        return Search(WIDE_DRAWS, "could not look", f"{why}is not seen. Let it give a value for extreme inputs too.")

    def further_modes(self, known: list[Mode]) -> list[Mode]:
        """A shell, such as a sum of many squares, takes in every wide draw. So then only some inputs are widened."""
        hits = self.wide_hits()
        shells = [mode for mode in known if mode.is_shell]
        if shells and self.run:
            is_in_shell = np.any([mode.hits.states.var(axis=0) > _SHELL_VARIANCE for mode in shells], axis=0)
            hits = np.concatenate(self._pilot.spread(_partly_wide_hits, self._draws // 2 + 1, is_in_shell))
        return self.chains.further_modes(known, hits, self.widest)

    def wide_hits(self) -> Array:
        """As states of the model, those that needed the least width first."""
        return scaled(self._hits.states[np.argsort(self._hits.scores, kind="stable")])

    def _widest(self) -> tuple[float, float]:
        """The width at which as many draws hit as pass a level, and the share of them at which the score fails."""
        n = max(min(self._size, self._draws // _DRAWS_A_PROBE), SMALLEST_SIZE)
        hits = []
        failures = []
        for width in _WIDTHS.tolist():
            scores = np.concatenate(self._pilot.spread(_wide_scores, n, width))
            hits.append(self._pilot.model.event.holds(scores).mean())
            failures.append(float(np.isnan(scores).mean()))
            if hits[-1] >= LEVEL_FRACTION:
                return width, failures[-1]
        # An event that needs many inputs to be large at once levels off below that share.
        place = max(int(np.argmax(2 * np.array(hits) >= max(hits))), _USUAL_WIDTH)
        return float(_WIDTHS[place]), failures[place]

    def _narrowed(self) -> PilotRun | None:
        model: Any = self.wide.model
        wanted = LEVEL_FRACTION * self._size
        level = model.event.at(model.log_widest)
        if len(self._hits) > 2 * wanted:
            level = next_level(self._hits.scores, model.event, wanted / len(self._hits))
        passed = self._hits.passing(level)
        fraction = len(passed) / self._draws
        run = PilotRun(self._size, [Stage(level, fraction)], math.log(fraction), hits=passed)
        # The tuner cannot tell the moves in a step, since the width is renewed far faster than the rest.
        tuner = Tuner(self.wide.kernels, may_drop=True, repeats=2)
        search = LevelSearch(self.wide, tuner, LEVEL_FRACTION, budget=Budget(calls=self.calls))
        return run if level == model.event else unless_unreached(partial(search.carry_on, run))

    def _modes_of(self, run: PilotRun) -> list[Mode]:
        model: Any = self.wide.model
        sample = run.hits
        assert sample is not None
        if len(run.stages) > 1:  # the last level may have let few through, and modes are told apart better by many
            shares = even_shares(max(self._size, len(sample)), len(sample), self.wide.rng)
            sample = self.wide.offspring(sample, shares, model.event, run.stages[-1].moves)
        (narrowed,) = self.wide.map(_at_own_width, [(sample,)])
        log_probability = run.log_probability + model.log_range + math.log(narrowed.weight_array().mean())
        return modes_of(narrowed, log_probability, WIDE_DRAWS, self.wide.rng)


def _wide_scores(model: BaseModel, rng: Generator, effort: Effort, n: int, width: float) -> Floats:
    effort.score_calls += n
    return model.score_if_defined(width * model.draw(n, rng))


def _partly_wide_hits(model: BaseModel, rng: Generator, effort: Effort, n: int, is_in_shell: Mask) -> Array:
    """From one input to all of them are wide; in half of the draws, none of those of the shell."""
    hits = []
    for block in cache_blocks(n, model.dimension):
        states = model.draw(block.stop - block.start, rng)
        is_wide = rng.random(states.shape) < model.dimension ** -rng.random((len(states), 1))
        is_wide[::2] &= ~is_in_shell
        states[is_wide] *= _WIDTHS[2]
        hits.append(states[model.event.holds(model.score_if_defined(states))])
    effort.score_calls += n
    return np.concatenate(hits)


def _at_own_width(model: Any, rng: Generator, effort: Effort, hits: Particles) -> Particles:
    effort.score_calls += len(hits)
    return model.narrowed(hits)

"""Sampling the region that may be the event, on the surrogate alone. It makes no true call.

The pilot's own level search follows the predicted margin, as in subset simulation (Au and Beck, 2001), and a second
search narrows wide draws. A mixture is fitted to what both find, and its weighted draws put their parts in proportion.
"""

import math
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import (
    ONE_EACH,
    Array,
    BaseModel,
    Event,
    Floats,
    Kernel,
    Moved,
    Particles,
    Proposal,
    Shares,
    Stage,
    Unreached,
    resampled_rows,
    squared_norms,
)
from raydist.kernels.metropolis import Metropolis
from raydist.pilot.level_search import Budget, LevelSearch, PilotRun
from raydist.pilot.modes import MANY_DIMENSIONS
from raydist.pilot.pilot import Pilot
from raydist.pilot.surrogate.design import TEMPERING, WIDE_ENOUGH, WIDTHS
from raydist.pilot.tuning import Tuner
from raydist.proposals.shifts import clusters
from raydist.sampling.design_point import design_point
from raydist.sampling.weights import narrowest_width
from raydist.settings import Settings
from raydist.surrogates.surrogate import Prediction, Surrogate

DRAWS = 3000  # of a region

_PARTICLES = 250
_MOVES = 4
_FRACTION = 0.15  # that passes a level
_KEPT = 0.4  # of the effective size, from one width to the next
_DEEPEST = -230.0  # the log of the least probability that is searched for
_INDEPENDENT_SHARE = 0.3  # of the states of a search
_DESIGN_STEPS = 6
_SLOPE_STEP = 0.01


@dataclass(frozen=True)
class Region:
    """A weighted sample in and around the region, or around the states nearest to it if it was not reached."""

    proposal: Proposal
    states: Array
    log_weights: Floats
    predicted: Prediction
    level: float  # of the least margin: 0 if the region was reached

    @cached_property
    def _log_inside(self) -> Floats:
        return np.where(self.predicted.least <= self.level, self.log_weights - math.log(len(self.states)), -np.inf)

    @cached_property
    def log_scale(self) -> float:
        """The log of its probability."""
        return float(np.logaddexp.reduce(self._log_inside))

    @cached_property
    def weights(self) -> Floats:
        """Adding up to 1 inside it, and 0 outside."""
        return np.exp(self._log_inside - self.log_scale)

    @property
    def hit_share(self) -> float:
        """Of the region that is expected to be the event."""
        return max(float(self.weights @ self.predicted.chances), 1 / DRAWS)

    @property
    def probability(self) -> float:
        """Of the event, by the surrogate."""
        return math.exp(self.log_scale) * self.hit_share

    @property
    def depth(self) -> float:
        """The reliability index of the region: the distance of a half-space that is as likely."""
        from scipy.special import ndtri_exp

        return -float(ndtri_exp(min(self.log_scale, math.log(0.5))))

    def sample(self, count: int, rng: Generator) -> Array:
        return self.states[resampled_rows(self.weights, count, rng)]


def find_region(surrogate: Surrogate, hits: Array, rng: Generator, earlier: Region | None = None) -> Region | None:
    """The region, or None if no draw of its mixture falls in it.

    Args:
        hits: states that are known to be in the event, however far out.
        earlier: the region of the round before, whose parts are kept as far as they still belong.
    """
    modes = surrogate.modes()
    found = [lowest_states(mode, rng) for mode in modes]
    found += [(states, 0.0) for mode in modes if len(states := _narrowed(mode, hits, rng))]
    level = min(level for _, level in found)
    pool = [states for states, reached in found if reached == level]
    if earlier:
        kept = earlier.sample(_PARTICLES, rng)
        pool.append(kept[surrogate.predict(kept).least <= level])
    return _weighed(surrogate, np.concatenate(pool), level, DRAWS, rng)


def refined(surrogate: Surrogate, region: Region, rng: Generator) -> Region:
    """With a mixture that is fitted to the weighted draws as well, so that its parts are in proportion."""
    found = region.states[region.predicted.least <= region.level]
    states = np.concatenate([region.sample(DRAWS // 3, rng), rng.permutation(found)[: 2 * _PARTICLES]])
    return _weighed(surrogate, states, region.level, 2 * DRAWS, rng) or region


def lowest_states(surrogate: Surrogate, rng: Generator, log_floor: float = _DEEPEST) -> tuple[Array, float]:
    """States of the region and 0, or else those at the lowest level of the margin that was reached, and that level.

    Args:
        log_floor: the log of the least probability of a level that is worth going on from.
    """
    view = _View(surrogate)
    settings = Settings(seed=int(rng.integers(np.iinfo(int).max)))
    # Its pieces run in this process, and count as no calls.
    pilot = Pilot(view, settings, view.kernels(), 1.0, lambda pieces: [piece.run(view) for piece in pieces])
    run = PilotRun(_PARTICLES, [Stage(Event("<", math.inf), 1.0)], hits=pilot.draw(2 * _PARTICLES))
    with suppress(Unreached):
        LevelSearch(pilot, Tuner(pilot.kernels, False, _MOVES), _FRACTION, budget=Budget(log_floor)).carry_on(run)
    assert run.hits
    level = max(float(run.hits.scores.max()), 0.0)
    return view.regrown(run.hits.states, run.hits.weight_array(), level, rng), level


class _SelfTuning(Metropolis):
    """Crank-Nicolson moves with steps of many sizes. They follow the acceptance, which takes no trial moves."""

    step = 0.5

    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        steps = np.minimum(step * rng.lognormal(0, 0.5, (len(states), 1)), 1.0)
        return np.sqrt(1 - steps**2) * states + steps * rng.standard_normal(states.shape)

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        moved = super().move(states, scores, level, rng, self.step)
        self.step = min(self.step * math.exp(moved.acceptance - 1 / 3), 1.0)
        return moved


class _View(BaseModel):
    """The least margin as a cheap score, for inputs that are `spread` times as wide."""

    event = Event("<=", 0.0)
    spread = 1.0

    def __init__(self, surrogate: Surrogate) -> None:
        self.surrogate = surrogate
        self.dimension = surrogate.model.dimension
        self.kernel = _SelfTuning(self.score, self.dimension)

    def draw(self, n: int, rng: Generator) -> Array:
        return rng.standard_normal((n, self.dimension))

    def score(self, states: Array) -> Floats:
        return self.surrogate.predict(self.spread * states).least

    def kernels(self) -> Mapping[str, Kernel]:
        return {"pcn": self.kernel}

    def branch(self, parents: Particles, shares: Shares, *others: Any) -> Iterator[Particles]:
        """All offspring move side by side, since a prediction for few states takes nearly as long as for many."""
        return super().branch(parents.copies(shares), ONE_EACH, *others)

    def regrown(self, states: Array, weights: Floats, level: float, rng: Generator) -> Array:
        """Resample states of the model, and move them within a level."""
        moved = states[resampled_rows(weights, _PARTICLES, rng)] / self.spread
        for _ in range(_MOVES):
            self.kernel.move(moved, np.empty(_PARTICLES), self.event.at(level), rng, 1.0)
        return self.spread * moved


def _narrowed(surrogate: Surrogate, hits: Array, rng: Generator) -> Array:
    """States of the region, from wide draws and far hits that are reweighted and moved as the inputs get narrower."""
    view = _View(surrogate)
    for width in WIDTHS:
        drawn = width * view.draw(2 * _PARTICLES, rng)
        if np.mean(is_inside := view.score(drawn) <= 0) >= WIDE_ENOUGH:
            break
    far = hits[squared_norms(hits) > width**2 * view.dimension / 2]  # nearer ones would crowd out all others
    states = np.concatenate([drawn[is_inside], far[view.score(far) <= 0]])
    weights = np.ones(len(states))
    view.spread = width
    while len(states):
        states = view.regrown(states, weights, 0.0, rng)
        if view.spread == 1:
            break
        halves = squared_norms(states) / 2
        parts = clusters(states / view.spread, 1.0, rng)
        view.spread, weights = narrowest_width(halves, halves / view.spread**2, view.spread, _KEPT * _PARTICLES)
        for rows in parts:
            weights[rows] *= (weights[rows].mean() or 1.0) ** (TEMPERING - 1)
    return states


def _weighed(surrogate: Surrogate, states: Array, level: float, draws: int, rng: Generator) -> Region | None:
    shifts = []
    if states.shape[1] > MANY_DIMENSIONS:
        centres = [states[rows].mean(axis=0) for rows in clusters(states, 1 / _INDEPENDENT_SHARE, rng)]
        shifts = [(_nearest_point(surrogate, centre, level), np.ones(len(centre))) for centre in centres]
    proposal = surrogate.model.fit_proposal(states, _INDEPENDENT_SHARE * len(states), rng, shifts)
    drawn = proposal.draw(draws, rng)
    region = Region(proposal, drawn, proposal.log_weights(drawn), surrogate.predict(drawn), level)
    return region if region.log_scale > -math.inf else None


def _nearest_point(surrogate: Surrogate, start: Array, level: float) -> Array:
    """With many inputs, the mean of a sample is too noisy a centre."""

    def margin_and_gradient(point: Floats) -> tuple[float, Floats]:
        margins = surrogate.predict(point + _SLOPE_STEP * np.eye(len(point) + 1, len(point), -1)).margins
        return margins[0] - level, (margins[1:] - margins[0]) / _SLOPE_STEP

    point = design_point(margin_and_gradient, start, _DESIGN_STEPS)
    return point if point @ point < 2 * start @ start else start

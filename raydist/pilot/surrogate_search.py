"""Splitting on a surrogate, to sample the region that may be the event. It makes no true call.

One search follows the predicted margin, and another narrows wide draws. A mixture is fitted to what both find, and
its weighted draws put their parts in proportion.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Proposal, resampled_rows, squared_norms
from raydist.pilot.modes import MANY_DIMENSIONS
from raydist.proposals.shifts import clusters
from raydist.sampling.weights import narrowest_width
from raydist.surrogates.surrogate import Prediction, Surrogate

_PARTICLES = 250
_MOVES = 4
_FRACTION = 0.15
_MOST_LEVELS = 130  # enough for 1e-100
_WIDTHS = (1.0, 1.6, 2.5, 4.0, 6.5, 10.0, 17.0)
_WIDE_DRAWS = 600
_WIDE_ENOUGH = 0.08
_ACCEPTANCE = 0.35
_DRAWS = 3000
_DESIGN_STEPS = 6
_SLOPE_STEP = 0.01
_TEMPERING = 0.3  # the power of its weight that a cluster of states gets, so that a small mode does not die out
_INDEPENDENT_SHARE = 0.3  # of the states of a search

Margin = Callable[[Array], Floats]


@dataclass(frozen=True)
class Region:
    """A weighted sample in and around the region, or around the states nearest to it if it was not reached."""

    proposal: Proposal
    states: Array
    log_weights: Floats
    predicted: Prediction
    level: float  # of the least margin: 0 if the region was reached

    @cached_property
    def log_scale(self) -> float:
        """The log of its probability."""
        inside = self.log_weights[self.predicted.least <= self.level]
        return float(np.logaddexp.reduce(inside)) - math.log(len(self.states)) if len(inside) else -math.inf

    @cached_property
    def weights(self) -> Floats:
        """Adding up to 1 inside it, and 0 outside."""
        logs = np.where(self.predicted.least <= self.level, self.log_weights - self.log_scale, -np.inf)
        return np.exp(logs) / len(self.states)

    @property
    def hit_share(self) -> float:
        """Of the region that is expected to be the event."""
        return float(self.weights @ self.predicted.chances)

    @property
    def depth(self) -> float:
        """The reliability index of the region: the distance of a half-space that is as likely."""
        from scipy.special import ndtri_exp

        return -float(ndtri_exp(min(self.log_scale, -1e-3)))

    def sample(self, count: int, rng: Generator) -> Array:
        return self.states[resampled_rows(self.weights, count, rng)]


def find_region(surrogate: Surrogate, leads: Array, rng: Generator, earlier: Region | None = None) -> Region | None:
    """`leads` are states that are known to be in the event, however far out."""
    found = [_search(way, leads, rng) for way in surrogate.ways()]
    level = min(level for _, level in found)
    pool = [states for states, reached in found if reached == level]
    if earlier:
        kept = earlier.sample(_PARTICLES, rng)
        pool.append(kept[surrogate.predict(kept).least <= level])
    region = _weighed(surrogate, np.concatenate(pool), level, _DRAWS, rng)
    return region if region.log_scale > -math.inf else None


def refined(surrogate: Surrogate, region: Region, rng: Generator) -> Region:
    """With a mixture that is fitted to the weighted draws as well, so that its parts are in proportion."""
    found = region.states[region.predicted.least <= region.level]
    states = np.concatenate([region.sample(4 * _PARTICLES, rng), rng.permutation(found)[: 2 * _PARTICLES]])
    other = _weighed(surrogate, states, region.level, 2 * _DRAWS, rng)
    return other if other.log_scale > -math.inf else region


def _search(surrogate: Surrogate, leads: Array, rng: Generator) -> tuple[Array, float]:
    def margin(states: Array) -> Floats:
        return surrogate.predict(states).least

    followed, level = _follow_margin(margin, leads.shape[1], rng)
    if not len(narrowed := _narrow(margin, leads, rng)):
        return followed, level
    return narrowed if level else np.concatenate([narrowed, followed]), 0.0


def _weighed(surrogate: Surrogate, states: Array, level: float, draws: int, rng: Generator) -> Region:
    shifts = []
    if states.shape[1] > MANY_DIMENSIONS:
        centres = [states[rows].mean(axis=0) for rows in clusters(states, 1 / _INDEPENDENT_SHARE, rng)]
        shifts = [(_design_point(surrogate, centre, level), np.ones(len(centre))) for centre in centres]
    proposal = surrogate.model.fit_proposal(states, _INDEPENDENT_SHARE * len(states), rng, shifts)
    drawn = proposal.draw(draws, rng)
    return Region(proposal, drawn, proposal.log_weights(drawn), surrogate.predict(drawn), level)


def _design_point(surrogate: Surrogate, start: Array, level: float) -> Array:
    """By the steps of Hasofer, Lind, Rackwitz and Fiessler. With many inputs, a sample's mean is too noisy a centre."""
    point = start
    for _ in range(_DESIGN_STEPS):
        margins = surrogate.predict(point + _SLOPE_STEP * np.eye(len(point) + 1, len(point), -1)).margins
        slope = (margins[1:] - margins[0]) / _SLOPE_STEP
        if not slope @ slope > 0:
            break
        point = (point + slope * (slope @ point - margins[0] + level) / (slope @ slope)) / 2
    return point if point @ point < 2 * start @ start else start


class _Chains:
    """Preconditioned Crank-Nicolson moves for inputs of any width, with a step that adapts."""

    def __init__(self, margin: Margin, states: Array, rng: Generator) -> None:
        self._margin = margin
        self._rng = rng
        self._step = 0.6
        self.states = states
        self.margins = margin(states)

    def regrow(self, weights: Floats, level: float, width: float = 1.0) -> None:
        rows = resampled_rows(weights, _PARTICLES, self._rng)
        self.states = self.states[rows]
        self.margins = self.margins[rows]
        for _ in range(_MOVES):
            steps = np.minimum(self._step * np.exp(self._rng.normal(0, 0.5, (_PARTICLES, 1))), 1.0)
            noise = self._rng.standard_normal(self.states.shape)
            tried = np.sqrt(1 - steps**2) * self.states + steps * width * noise
            is_kept = (margins := self._margin(tried)) <= level
            self.states[is_kept] = tried[is_kept]
            self.margins[is_kept] = margins[is_kept]
            self._step = min(self._step * math.exp(is_kept.mean() - _ACCEPTANCE), 1.0)


def _follow_margin(margin: Margin, dimension: int, rng: Generator) -> tuple[Array, float]:
    """States at the lowest level that could be reached, and that level."""
    chains = _Chains(margin, rng.standard_normal((2 * _PARTICLES, dimension)), rng)
    level = math.inf
    for _ in range(_MOST_LEVELS):
        lower = max(float(np.quantile(chains.margins, _FRACTION)), 0.0)
        if not lower < level * (1 - 1e-6) and lower > 0:
            break
        level = lower
        chains.regrow((chains.margins <= level).astype(float), level)
        if not level:
            break
    return chains.states, level


def _narrow(margin: Margin, leads: Array, rng: Generator) -> Array:
    for width in _WIDTHS:
        drawn = width * rng.standard_normal((_WIDE_DRAWS, leads.shape[1]))
        hits = drawn[margin(drawn) <= 0]
        if len(hits) >= _WIDE_ENOUGH * _WIDE_DRAWS:
            break
    leads = leads[squared_norms(leads) > width**2 * leads.shape[1] / 2]  # nearer ones would crowd out all others
    hits = np.concatenate([hits, leads[margin(leads) <= 0] if len(leads) else leads])
    if not len(hits):
        return hits
    chains = _Chains(margin, hits, rng)
    chains.regrow(np.ones(len(hits)), 0.0, width)
    while width > 1:
        halves = squared_norms(chains.states) / 2
        parts = clusters(chains.states / width, 1.0, rng)
        width, weights = narrowest_width(halves, halves / width**2, width, 0.4 * _PARTICLES)
        for rows in parts:
            weights[rows] *= (weights[rows].mean() + 1e-300) ** (_TEMPERING - 1)
        chains.regrow(weights, 0.0, width)
    return chains.states

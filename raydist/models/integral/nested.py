"""The integral with levels on its log-integrand, as in nested sampling (Skilling, 2006), which needs no bound.

With the levels frozen, every state that GS visits between two of them stands for a known part of the prior. So the
sum of the integrand over those states, each times that part, is an unbiased estimate.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Density, Event, Floats, Kernel, Moved, Particles, Plan, Replicates
from raydist.core.arrays import cache_blocks, squared_norms
from raydist.errors import ModelError
from raydist.kernels.redraw import Redraw
from raydist.models.integral.mixture import Mixture, PosteriorProposal, log_total, pick_components
from raydist.proposals.cells import CellMixture
from raydist.sampling.ledger import Ledger

if TYPE_CHECKING:
    from raydist.models.integral.model import IntegralModel

ANY = Event(">", -math.inf)
NONE = Event(">", math.inf)

Shapes = Sequence[tuple[float, Mixture]]  # of the prior above each level

_FAR = 6.0  # standard deviations, past which a draw of a proposal may be where the integrand was never meant to work
_REACH = 18.0
_REACH_OF_DRAWS = 7.0  # past `furthest`, and in spreads: further out, inputs may have no value at all
_JUMPS = 0.25  # of the moves, that go to another component
_LIGHT = 0.05  # of the mean of M: a lighter state is kept only by chance, with this weight


class Nested(BaseModel):
    """The inputs are drawn `spread` times as wide as they are, and the score makes up for that.

    `furthest` is the largest coordinate of a state of the posterior that has been seen.
    """

    event = ANY

    def __init__(self, integral: Any, spread: float = 1.0, shapes: Shapes = (), furthest: float = 0.0) -> None:
        self.integral: IntegralModel = integral
        self.spread = spread
        self.shapes = shapes
        self.furthest = furthest
        self.dimension = integral.inputs.dimension
        self.is_signed = integral.is_signed
        self.width = integral.width
        self.move_seconds = integral.move_seconds

    def draw(self, n: int, rng: Generator) -> Array:
        return self.spread * rng.standard_normal((n, self.dimension))

    def score(self, states: Array) -> Floats:
        if self.spread == 1:
            return self.integral.log_integrand(states)
        return self.score_if_defined(states) + log_ratio(states, self.spread)

    def score_if_defined(self, states: Array) -> Floats:
        """The log-integrand alone, and -inf where that fails."""
        reach = max(self.furthest + _REACH, _REACH_OF_DRAWS * self.spread)
        scores = np.full(len(states), -np.inf)
        rows = (np.abs(states).max(axis=1) < reach).nonzero()[0]
        try:
            scores[rows] = self.integral.log_integrand(states[rows], is_trial=True) if len(rows) else 0.0
        except ModelError:  # a state is past what is known of an input's tail
            if len(rows) > 1:
                scores = np.concatenate([self.score_if_defined(half) for half in np.array_split(states, 2)])
        return np.where(scores < np.inf, scores, -np.inf)

    def values(self, states: Array) -> Mapping[str, Array]:
        return self.integral.values(states)

    def merits(self, states: Array, scores: Floats) -> Floats:
        return scores - log_ratio(states, self.spread) + self.integral.log_scale

    def kernels(self) -> Mapping[str, Kernel]:
        kernels: dict[str, Kernel] = {"fitted-pcn": FittedCrankNicolson(self.score, self.spread, self.shapes)}
        is_discrete = any(jumps is not None for jumps in self.integral.jumps())
        return kernels | ({"redraw": Redraw(self.score, self.dimension)} if is_discrete and self.spread == 1 else {})

    def default_kernels(self) -> tuple[str, ...]:
        return tuple(self.kernels())

    def new_ledger(self, plan: Plan, rng: Generator) -> Ledger:
        return Bands(self, plan, rng)

    def proposal_of(self, parameters: Mapping[str, Any]) -> Density:
        return PosteriorProposal(Mixture(*parameters["mixture"]), *(CellMixture(*x) for x in parameters["cells"]))

    def from_proposal(self, drawn: Array, rng: Generator) -> tuple[Array, Floats, Floats]:
        log_values = np.empty(len(drawn))
        is_far = np.abs(drawn).max(axis=1) > _FAR
        for rows, score in ((~is_far, self.integral.log_integrand), (is_far, self.score_if_defined)):
            if rows.any():
                log_values[rows] = score(drawn[rows])
        return *self.integral.completed(drawn, log_values, rng), log_values

    def as_given(self, hits: Particles, rng: Generator) -> Particles:
        states, scores = self.integral.completed(hits.states, hits.scores - log_ratio(hits.states, self.spread), rng)
        return replace(hits, states=states, scores=scores)


def log_ratio(states: Array, spread: float) -> Floats:
    """Of the prior's density to that of draws which are `spread` times as wide."""
    return states.shape[1] * math.log(spread) + squared_norms(states) * (spread**-2 - 1) / 2


class Bands(Ledger):
    """Its hits are the states that fail a level. No state passes the last."""

    def __init__(self, model: Nested, plan: Plan, rng: Generator) -> None:
        super().__init__(plan.stages)
        self._model = model
        self._rng = rng
        self._kept = list[Particles]()
        self._log_scales = np.array(plan.log_scales()) - plan.log_scale

    def sift(self, index: int, tried: Particles) -> Particles:
        weights = tried.weight_array() * np.exp(np.minimum(tried.scores + self._log_scales[index], 300))
        is_kept = ~self.stages[index].level.holds(tried.scores) & (weights > _LIGHT * self._rng.random(len(tried)))
        self._kept.append(replace(tried, weights=np.maximum(weights, _LIGHT)).take(is_kept.nonzero()[0]))
        return super().sift(index, tried)

    def close(self, n: int, hits: Particles) -> Replicates:
        return replace(super().close(n, self._model.as_given(Particles.join(self._kept), self._rng)), passed_by=())


class FittedCrankNicolson(Kernel):
    """Crank-Nicolson about a component of the level's shape, now and then carried over to another component.

    That is reversible for the shape (Kamatani, 2017), so Metropolis-Hastings weighs only the prior against it. A move
    that it refuses costs no call.
    """

    reversible = True
    step_range = (1e-6, 3.0)  # past 1 it widens the shape, or one that had become too narrow would stay so

    def __init__(self, score: Callable[[Array], Floats], spread: float, shapes: Shapes) -> None:
        self.score = score
        self.spread = spread
        self.shapes = shapes

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        shape = self.shapes[bisect_right(self.shapes, level.threshold, key=lambda pair: pair[0]) - 1][1]
        if step > 1:
            shape = Mixture(shape.shares, shape.means, step * shape.factors)
            step = 1.0
        accepted = 0
        calls = 0
        for block in cache_blocks(len(states), shape.dimension):
            proposals, log_ratios = self._propose(states[block], shape, rng, step)
            rows = (rng.standard_exponential(len(proposals)) > -log_ratios).nonzero()[0]
            if len(rows):
                proposed_scores = self.score(proposals[rows])
                passes = level.holds(proposed_scores)
                states[block][rows[passes]] = proposals[rows[passes]]
                scores[block][rows[passes]] = proposed_scores[passes]
                accepted = accepted + int(passes.sum())
                calls = calls + len(rows)
        return Moved(accepted / len(states), calls)

    def _propose(self, points: Array, shape: Mixture, rng: Generator, step: float) -> tuple[Array, Floats]:
        n = len(points)
        standardised = shape.standardised(points)
        log_terms = shape.log_terms(standardised)
        components = np.zeros(n, np.intp)
        standard = standardised[0]
        if len(shape) > 1:
            components = pick_components(log_terms, rng)
            standard = standardised[components, np.arange(n)]
            components = np.where(rng.random(n) < _JUMPS, rng.choice(len(shape), n, p=shape.shares), components)
        # A Student vector is a normal one with a random scale, which is drawn here given the vector.
        scales = np.sqrt((shape.degrees + squared_norms(standard)) / rng.chisquare(shape.degrees + shape.dimension, n))
        noise = rng.standard_normal(standard.shape) * (step * scales[:, None])
        proposals = shape.placed(components, math.sqrt(1 - step**2) * standard + noise)
        log_prior_ratios = (squared_norms(points) - squared_norms(proposals)) / (2 * self.spread**2)
        log_shape_ratios = log_total(shape.log_terms(shape.standardised(proposals))) - log_total(log_terms)
        return proposals, log_prior_ratios - log_shape_ratios


def to_learned(spread: float, shapes: Shapes, furthest: float = 0.0) -> dict[str, list[Any]]:
    return {"scale": [spread, furthest], "shapes": [[level, mixture.parameters()] for level, mixture in shapes]}


def from_learned(integral: "IntegralModel", scale: list[float], shapes: list[Any]) -> Nested:
    return Nested(integral, scale[0], [(level, Mixture(*each)) for level, each in shapes], scale[1])

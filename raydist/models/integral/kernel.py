"""Crank-Nicolson about a component of the level's shape, now and then carried over to another component.

The shape is a mixture of Student distributions. The move is reversible for it (Kamatani, 2017), so Metropolis-Hastings
weighs only the prior against the shape, and a move that it refuses costs no call.
"""

import math
from bisect import bisect_right
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Kernel, Moved
from raydist.core.arrays import cache_blocks, squared_norms
from raydist.models.integral.posterior import degrees_of, pick_components
from raydist.proposals.mixture import Mixture, log_total

Shapes = Sequence[tuple[float, Mixture]]  # of the prior above each level

_JUMPS = 0.25  # of the moves, that go to another component


class FittedCrankNicolson(Kernel):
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
        accepted = calls = 0
        for block in cache_blocks(len(states), shape.dimension):
            proposals, log_ratios = self._propose(states[block], shape, rng, min(step, 1.0))
            rows = (rng.standard_exponential(len(proposals)) > -log_ratios).nonzero()[0]
            if len(rows):
                proposed_scores = self.score(proposals[rows])
                passes = level.holds(proposed_scores)
                states[block][rows[passes]] = proposals[rows[passes]]
                scores[block][rows[passes]] = proposed_scores[passes]
                accepted += int(passes.sum())
                calls += len(rows)
        return Moved(accepted / len(states), calls)

    def _propose(self, points: Array, shape: Mixture, rng: Generator, step: float) -> tuple[Array, Floats]:
        n = len(points)
        degrees = degrees_of(shape)
        standardised = shape.standardised(points)
        log_terms = shape.log_terms_at(standardised, degrees)
        standard = standardised[0].T
        counts = np.array([n])
        places: Any = slice(None)
        if len(shape) > 1:
            owners = pick_components(log_terms, rng)
            targets = np.where(rng.random(n) < _JUMPS, rng.choice(len(shape), n, p=shape.shares), owners)
            order = targets.argsort(kind="stable")
            standard = standardised[owners[order], :, order]
            counts = np.bincount(targets, minlength=len(shape))
            places = order.argsort()
        # A Student vector is a normal one with a random scale, which is drawn here given the vector.
        scales = np.sqrt((degrees + squared_norms(standard)) / rng.chisquare(degrees + shape.dimension, n))
        moved = math.sqrt(1 - step**2) * standard + rng.standard_normal(standard.shape) * (step * scales[:, None])
        proposals = shape.placed(counts, moved)[places]
        log_prior_ratios = (squared_norms(points) - squared_norms(proposals)) / (2 * self.spread**2)
        log_shape_ratios = log_total(shape.log_terms(proposals, degrees)) - log_total(log_terms)
        return proposals, log_prior_ratios - log_shape_ratios

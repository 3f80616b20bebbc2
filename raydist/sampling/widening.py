"""A way to the event that does not read the score's value: wider inputs, made narrower level by level.

Under N(0, s^2 I) a half-space at distance b has the probability Phi(-b / s), in any dimension and whatever the
score's units (scaled-sigma sampling; Sun and others, 2015). Here log s is one more random variable, and the score
of a state that is in the event. So ordinary splitting brings s down to 1, and a last weight makes that exact.
"""

import math
from collections.abc import Mapping

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Event, Floats, Kernel, Moved, Particles, Plan, Replicates
from raydist.core.arrays import cache_blocks, copy_rows, squared_norms
from raydist.kernels.metropolis import Metropolis
from raydist.kernels.pcn import CrankNicolson
from raydist.kernels.redraw import Redraw
from raydist.kernels.rotation import Rotation
from raydist.sampling.chains import Replicate

_ROTATE_UP_TO = 6  # dimensions, as for the model's own chains
_LONGEST_STRETCH = 0.6  # of log s
_EXCHANGE = 1.5  # standard deviations of log s given the point itself


class Widened(BaseModel):
    """A state is standard normals u and then log s, which is uniform. It stands for the model's state s * u."""

    def __init__(self, model: BaseModel, level: Event, widest: float) -> None:
        self.model = model
        self.level = level
        self.log_widest = math.log(widest)
        self.dimension = model.dimension + 1
        self.width = model.width
        self.move_seconds = 2 * model.move_seconds  # a move makes two calls
        # So near to 1 that the last weights hardly vary, neither with the radius nor with the depth of the event.
        self.event = Event("<=", min(1 / math.hypot(math.sqrt(2 * model.dimension), widest**2), self.log_widest))

    @property
    def log_range(self) -> float:
        """The log of the whole range of log s over the part of it that counts as the event."""
        return math.log(self.log_widest / self.event.threshold)

    def draw(self, n: int, rng: Generator) -> Array:
        states = rng.standard_normal((n, self.dimension))
        states[:, -1] = self.log_widest * rng.random(n)
        return states

    def score(self, states: Array) -> Floats:
        return np.where(self.level.holds(self.model.score_if_defined(scaled(states))), states[:, -1], np.inf)

    def kernels(self) -> Mapping[str, Kernel]:
        moves = (CrankNicolson, Redraw, Rotation)[: 2 + (self.model.dimension <= _ROTATE_UP_TO)]
        return {move.__name__: _WithWidth(self, move(self.score, self.model.dimension)) for move in moves}

    def default_kernels(self) -> tuple[str, ...]:
        return tuple(self.kernels())

    def narrowed(self, hits: Particles) -> Particles:
        """States of the model itself, with weights that make up for the last of the width."""
        states = scaled(hits.states)
        log_ratios = self.log_density(states, 0.0) - self.log_density(states, hits.scores)
        scores = self.model.score_if_defined(states) if len(hits) else hits.scores
        # A noisy score may have another value this time, but the hit stands.
        scores = np.where(self.level.holds(scores), scores, self.level.just_inside)
        return Particles(states, scores, hits.roots, hits.weight_array() * np.exp(log_ratios))

    def log_density(self, points: Array, log_widths: Floats | float) -> Floats:
        return -self.model.dimension * log_widths - squared_norms(points) / 2 * np.exp(-2 * log_widths)


class AtWidth(BaseModel):
    """The model with inputs of one fixed width. A state u stands for the model's state spread * u."""

    def __init__(self, model: BaseModel, spread: float) -> None:
        self.model = model
        self.spread = spread
        self.event = model.event
        self.dimension = model.dimension
        self.width = model.width
        self.move_seconds = model.move_seconds

    def draw(self, n: int, rng: Generator) -> Array:
        return self.model.draw(n, rng)

    def score(self, states: Array) -> Floats:
        scores = self.model.score_if_defined(self.spread * states)
        return np.where(np.isnan(scores), -self.event.sign * np.inf, scores)

    def kernels(self) -> Mapping[str, Kernel]:
        return {"pcn": CrankNicolson(self.score, self.dimension), "redraw": Redraw(self.score, self.dimension)}

    def default_kernels(self) -> tuple[str, ...]:
        return tuple(self.kernels())


def scaled(states: Array) -> Array:
    return states[:, :-1] * np.exp(states[:, -1:])


def widened_splitting(split: Replicate, model: BaseModel, plan: Plan, rng: Generator, n: int) -> Replicates:
    assert plan.widened
    widened = Widened(model, plan.stages[-1].level, plan.widest)
    run = split(widened, plan.widened, rng, n)
    return Replicates(n, widened.narrowed(run.hits), run.score_calls + len(run.hits))


class _WithWidth(Kernel):
    """Three reversible moves in a row: of u, of s with u as it is, and of both with the point s * u as it is."""

    def __init__(self, model: Widened, inner: Metropolis) -> None:
        self.model = model
        self.inner = inner
        self.step_range = inner.step_range

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        accepted = 0
        top = min(level.threshold, self.model.log_widest)
        # An event at distance b leaves log s a room of about (s / b)^2, and b is near the widest s, or beyond 5.
        stretch = min(2 * math.exp(2 * (top - max(self.model.log_widest, math.log(5)))), _LONGEST_STRETCH)
        for block in cache_blocks(len(states), self.inner.dimension):
            now = states[block]
            moved = self.inner.propose(np.ascontiguousarray(now[:, :-1]), rng, step)
            accepted += self._take(now, moved, now[:, -1], level)
            self._take(now, now[:, :-1], _walk(now[:, -1], stretch, top, rng), level)
            self._exchange(now, top, rng)
        scores[:] = states[:, -1]
        return Moved(accepted / len(states), 2 * len(states))

    def _take(self, states: Array, normals: Array, log_widths: Floats, level: Event) -> int:
        tried = np.concatenate([normals, log_widths[:, None]], axis=1)
        rows = level.holds(self.model.score(tried)).nonzero()[0]
        copy_rows(states, tried, rows)
        return len(rows)

    def _exchange(self, states: Array, top: float, rng: Generator) -> None:
        """It needs no call, and it is what moves s where the event is a small region."""
        dimension = self.inner.dimension
        old = states[:, -1].copy()
        new = _walk(old, _EXCHANGE / math.sqrt(2 * dimension), top, rng)
        log_ratios = dimension * (old - new) - squared_norms(states[:, :-1]) / 2 * np.expm1(2 * (old - new))
        new = np.where(log_ratios > -rng.standard_exponential(len(old)), new, old)
        states *= np.exp(old - new)[:, None]
        states[:, -1] = new


def _walk(values: Floats, step: float, top: float, rng: Generator) -> Floats:
    """A random step, reflected at 0 and at `top`."""
    moved = values + step * rng.standard_normal(len(values))
    return np.abs(moved - 2 * top * np.rint(moved / (2 * top)))

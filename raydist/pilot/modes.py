"""Modes of the event in normal space, and whether the score leads to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Floats, Indices, Mask, Particles
from raydist.proposals.shifts import clusters

MANY_MODES = 7  # more are a family of like ones, such as cut sets, too many to look for one by one
MANY_DIMENSIONS = 12  # beyond which the noise in a centre matters, and a fit overlooks a small mode

_NEAR = 0.75  # of a centre's distance from the origin: a point that is this far in its direction belongs to the mode
_FILLS = 0.25  # of the reach of a half-space that is as likely
_ALIKE = 0.7  # modes that are more alike are one
_DEPENDENCE = 4.0  # states of a population that are worth one independent state, at best
_NAMED = 4  # inputs, in a remark
_SHELL = 1.5  # a centre nearer to the origin than this is that of a shell, and has no direction


@dataclass
class Mode:
    """A cluster of states of the event."""

    hits: Particles
    log_probability: float
    source: str  # the search that found it
    is_hidden: bool = False  # GS would come to it too seldom to count it well
    is_missed: bool = False  # and so seldom that a run would mostly leave it out

    @cached_property
    def centre(self) -> Array:
        return np.average(self.hits.states, axis=0, weights=self.hits.weights)

    @cached_property
    def reach(self) -> float:
        """The squared length of the centre without its noise, which that of a half-space as likely would have."""
        return min(float(self.centre @ self.centre), self._half_space_reach)

    @property
    def _half_space_reach(self) -> float:
        return NormalDist().inv_cdf(math.exp(min(self.log_probability, -1)) or math.ulp(0)) ** 2 + 2

    @property
    def has_half_space(self) -> bool:
        """Not a shell, nor a small region so near the origin that the half-space behind it would hold far more."""
        return not self.is_shell and (self.log_probability == -math.inf or self.reach > _FILLS * self._half_space_reach)

    @cached_property
    def is_shell(self) -> bool:
        """Whether its states are far out more by their spread than by their centre."""
        squared = self.centre @ self.centre
        size = self.centre.size
        excess = self.hits.states.var(axis=0).sum() - size
        return bool(squared < max(_SHELL**2 + _DEPENDENCE * size / len(self.hits), excess))

    def likeness(self, other: "Mode") -> float:
        """About 1 for two samples of one mode, and 0 for modes at right angles. Their noise does not enter."""
        if self.is_shell or other.is_shell:
            return float(self.is_shell and other.is_shell)
        return float(self.centre @ other.centre) / max(self.reach, other.reach)


def modes_of(hits: Particles, log_probability: float, source: str, rng: Generator) -> list[Mode]:
    """In many dimensions each family looks like a cluster of its own, so clusters that are alike are joined again."""
    weights = hits.weight_array() / hits.weight_array().sum()

    def mode_of(rows: Indices) -> Mode:
        return Mode(hits.take(rows), log_probability + math.log(weights[rows].sum() or math.ulp(0)), source)

    groups: list[tuple[Indices, Mode]] = []
    for rows in sorted(clusters(hits.states, _DEPENDENCE, rng), key=len, reverse=True):
        mode = mode_of(rows)
        likenesses = [mode.likeness(other) for _, other in groups]
        if max(likenesses, default=0.0) > _ALIKE:
            rows = np.concatenate([rows, groups.pop(int(np.argmax(likenesses)))[0]])
        groups.append((rows, mode_of(rows)))
    return [mode for _, mode in groups]


def nearness(modes: Sequence[Mode], points: Array) -> Floats:
    """How far each point lies in the direction of the nearest mode, as a share of the way to its centre."""
    modes = [mode for mode in modes if mode.has_half_space]
    directions = np.array([mode.centre / mode.reach for mode in modes]).reshape(-1, points.shape[1])
    return (points @ directions.T).max(axis=1, initial=-np.inf)


def within(modes: Sequence[Mode], points: Array, near: float = _NEAR) -> Mask:
    return nearness(modes, points) > near


def new_among(found: Sequence[Mode], known: Sequence[Mode]) -> list[Mode]:
    return [mode for mode in found if all(mode.likeness(other) <= _ALIKE for other in known)]


def log_total(modes: Sequence[Mode]) -> float:
    return float(np.logaddexp.reduce([-math.inf, *(mode.log_probability for mode in modes)]))


def share_of(some: Sequence[Mode], modes: Sequence[Mode], least: float) -> float:
    """The share of `some` in the probability of all `modes`; 0 if it is no more than `least`."""
    share = math.exp(log_total(some) - log_total(modes)) if some else 0.0
    return share if share > least else 0.0


def merged(modes: Sequence[Mode]) -> Particles:
    """One sample of them all, with weights that add up to 1."""
    total = log_total(modes)
    parts = []
    sources = list(dict.fromkeys(mode.source for mode in modes))
    for mode in modes:
        weights = mode.hits.weight_array() / mode.hits.weight_array().sum() * math.exp(mode.log_probability - total)
        roots = mode.hits.roots * len(sources) + sources.index(mode.source)
        parts.append(Particles(mode.hits.states, mode.hits.scores, roots, weights))
    return Particles.join(parts)


def unusual_inputs(model: BaseModel, mode: Mode) -> list[str]:
    """The names of the inputs that are furthest from their medians there."""
    sizes = np.abs(mode.centre)
    states = np.array([np.zeros(sizes.size), np.where(sizes > sizes.max() / 2, mode.hits.states[0], 0.0)])
    return [name for name, (usual, there) in model.values(states).items() if np.any(usual != there)][:_NAMED]

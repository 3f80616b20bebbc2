"""Modes of the event in normal space, and whether the score leads to each."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np
from numpy.random import Generator

from raydist.core import ONE_EACH, Array, BaseModel, Floats, Indices, Mask, Moves, Particles, Stage
from raydist.pilot.pilot import Pilot
from raydist.proposals.shifts import clusters

MANY_DIMENSIONS = 12  # beyond which the noise in a centre matters, and a fit overlooks a small mode

_NEAR = 0.75  # of a centre's distance from the origin: a point that is this far in its direction belongs to the mode
_ALIKE = 0.7  # modes that are more alike are one
_DEPENDENCE = 4.0  # states of a population that are worth one independent state, at best
_SHELL = 1.5  # a centre nearer to the origin than this is that of a shell, and has no direction
_TRACED, _TRACED_IF_COSTLY = 15, 5  # states of each mode
_HIDDEN_LEAD = 3.5  # in logs. Where the score leads, the median is a level of about 2 at most.


@dataclass
class Mode:
    """A cluster of states of the event."""

    hits: Particles
    log_probability: float
    source: str  # the search that found it
    lead: float = 0.0  # the log of the rarity of the jump by which GS would get there

    @property
    def is_hidden(self) -> bool:
        return self.lead > _HIDDEN_LEAD

    @cached_property
    def centre(self) -> Array:
        return np.average(self.hits.states, axis=0, weights=self.hits.weights)

    @cached_property
    def reach(self) -> float:
        """The squared length of the centre without its noise, which that of a half-space as likely would have."""
        from_probability = NormalDist().inv_cdf(math.exp(min(max(self.log_probability, -700), -1))) ** 2 + 2
        return min(float(self.centre @ self.centre), from_probability)

    @property
    def is_shell(self) -> bool:
        return bool(self.centre @ self.centre < _SHELL**2 + _DEPENDENCE * self.centre.size / len(self.hits))

    def likeness(self, other: "Mode") -> float:
        """About 1 for two samples of one mode, and 0 for modes at right angles. Their noise does not enter."""
        if self.is_shell or other.is_shell:
            return float(self.is_shell and other.is_shell)
        return float(self.centre @ other.centre) / max(self.reach, other.reach)


def modes_of(hits: Particles, log_probability: float, source: str, rng: Generator) -> list[Mode]:
    """In many dimensions each family looks like a cluster of its own, so clusters that are alike are joined again."""
    weights = hits.weight_array() / hits.weight_array().sum()

    def mode_of(rows: Indices) -> Mode:
        return Mode(hits.take(rows), log_probability + math.log(weights[rows].sum() or 1e-300), source)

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
    modes = [mode for mode in modes if not mode.is_shell]
    directions = np.array([mode.centre / mode.reach for mode in modes]).reshape(-1, points.shape[1])
    return (points @ directions.T).max(axis=1, initial=-np.inf)


def within(modes: Sequence[Mode], points: Array, near: float = _NEAR) -> Mask:
    return nearness(modes, points) > near


def new_among(found: Sequence[Mode], known: Sequence[Mode]) -> list[Mode]:
    return [mode for mode in found if all(mode.likeness(other) <= _ALIKE for other in known)]


def log_total(modes: Sequence[Mode]) -> float:
    return float(np.logaddexp.reduce([-math.inf, *(mode.log_probability for mode in modes)]))


def merged(modes: Sequence[Mode]) -> Particles:
    """One sample of them all, with weights that add up to 1."""
    total, parts, sources = log_total(modes), [], list(dict.fromkeys(mode.source for mode in modes))
    for mode in modes:
        weights = mode.hits.weight_array() / mode.hits.weight_array().sum() * math.exp(mode.log_probability - total)
        roots = mode.hits.roots * len(sources) + sources.index(mode.source)
        parts.append(Particles(mode.hits.states, mode.hits.scores, roots, weights))
    return Particles.join(parts)


def measure_leads(pilot: Pilot, stages: Sequence[Stage], modes: Sequence[Mode]) -> None:
    """Trace states of each mode back through the levels, as GS would have had to come.

    Where the score leads to a mode, a chain that need only keep an earlier level soon falls back to that level.
    Elsewhere it stays far ahead of it, and GS gets there only by a jump that is as rare as that lead is long.
    """
    count = _TRACED_IF_COSTLY if pilot.model.is_costly else _TRACED
    states = Particles.join([mode.hits.resampled(count, pilot.rng) for mode in modes])
    states.roots = np.arange(len(states))
    depths = np.cumsum([-math.log(stage.fraction or 1.0) for stage in stages])
    leads = np.zeros(len(modes))
    for t in reversed(range(len(stages) - 1)):
        steps = min(math.ceil(0.5 / (stages[t + 1].fraction or 1.0)), 16)  # half a chain, to its average state
        states = pilot.offspring(states, ONE_EACH, stages[t].level, _local(pilot, stages[t + 1].moves, steps))
        passed = np.sum([stage.level.holds(states.scores) for stage in stages[t:]], axis=0)
        leads = np.maximum(leads, np.median(depths[t - 1 + passed].reshape(-1, count), axis=1) - depths[t])
    for mode, lead in zip(modes, leads, strict=True):
        mode.lead = float(lead)


def _local(pilot: Pilot, moves: Moves, steps: int) -> Moves:
    """So many steps as one. Jumps are left out: a mode that GS finds only by those is found too seldom."""
    turns = [turn for turn in zip(moves.kernels, moves.steps, strict=True) if pilot.kernels[turn[0]].step_range]
    names, sizes = zip(*turns, strict=True) if turns else (moves.kernels, moves.steps)
    return Moves(names, sizes, max(steps * moves.repeats, len(pilot.kernels)))


def unusual_inputs(model: BaseModel, mode: Mode) -> list[str]:
    """The names of the inputs that are furthest from their medians there."""
    sizes = np.abs(mode.centre)
    states = np.array([np.zeros(sizes.size), np.where(sizes > sizes.max() / 2, mode.hits.states[0], 0.0)])
    return [name for name, (usual, there) in model.values(states).items() if np.any(usual != there)]

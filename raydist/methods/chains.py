"""The ways in which particles that have passed a level get offspring."""

from collections.abc import Iterator
from itertools import cycle, islice

import numpy as np
from numpy.random import Generator

from raydist.arrays import Indices
from raydist.event import Event
from raydist.methods.ledger import Effort
from raydist.methods.particles import Particles
from raydist.methods.plan import Moves
from raydist.models.base import BaseModel
from raydist.models.process import ProcessModel


def draw_roots(model: BaseModel, n: int, rng: Generator, effort: Effort, first: int = 0) -> Iterator[Particles]:
    """n states from the model's own distribution, numbered from `first`, a block at a time."""
    block = 2 * model.width
    for start in range(first, first + n, block):
        states = model.draw(min(block, first + n - start), rng)
        effort.score_calls += len(states)
        yield Particles(states, model.score(states), np.arange(start, start + len(states)))


def random_shares(factor: float, parents: int, rng: Generator) -> tuple[int, Indices]:
    """Whole shares with mean `factor`, independent of each other: what all get, and who gets one more."""
    whole, part = divmod(factor, 1)
    return int(whole), (rng.random(parents if part else 0) < part).nonzero()[0]


def even_shares(total: int, parents: int, rng: Generator) -> tuple[int, Indices]:
    """Whole shares that add up to `total`, in the same form."""
    whole, rest = divmod(total, parents)
    return whole, rng.permutation(parents)[:rest]


def run_chains(
    model: BaseModel,
    chains: Particles,
    shares: tuple[int, Indices],
    level: Event,
    moves: Moves,
    rng: Generator,
    effort: Effort,
) -> Iterator[Particles]:
    """Run a chain from each particle, each step from the one before, and yield the chains after each step.

    The chains move in place, so take what you need of one step before asking for the next.
    """
    length, longer = shares
    kernels = model.kernels()
    turns = cycle(zip(moves.kernels, moves.steps, strict=True))
    for step_number in range(length + bool(len(longer))):
        if step_number == length:
            chains = chains.take(longer)
        for name, step in islice(turns, moves.repeats):
            effort.add(kernels[name].move(chains.states, chains.scores, level, rng, step), len(chains))
        yield chains


def restart_chains(
    model: BaseModel,
    parents: Particles,
    shares: tuple[int, Indices],
    level: Event,
    moves: Moves,
    rng: Generator,
    effort: Effort,
) -> Particles:
    """Offspring that each take one step from their parent. That step uses every kernel in turn."""
    whole_turn = Moves(moves.kernels, moves.steps, max(moves.repeats, len(moves.kernels)))
    one_step = (1, np.empty(0, np.intp))
    return next(run_chains(model, _copies(parents, shares), one_step, level, whole_turn, rng, effort))


def run_copies(
    model: ProcessModel,
    parents: Particles,
    shares: tuple[int, Indices],
    goal: Event,
    rng: Generator,
    effort: Effort,
) -> Particles:
    """Classical splitting: copies of each entrance state, run until they reach `goal` or return."""
    copies = _copies(parents, shares)
    copies.states, copies.scores, steps = model.run_to(copies.states, copies.scores, goal, rng)
    effort.score_calls += steps
    return copies


def _copies(parents: Particles, shares: tuple[int, Indices]) -> Particles:
    counts = np.full(len(parents), shares[0])
    counts[shares[1]] += 1
    return parents.repeat(counts)

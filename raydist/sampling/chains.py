"""The ways in which particles that have passed a level get offspring."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import ONE_EACH, BaseModel, Effort, Event, Particles, Replicates, Shares, Stage

Replicate = Callable[[BaseModel, Any, Generator, int], Replicates]  # n of them, from a model and a plan


def draw_roots(model: BaseModel, n: int, rng: Generator, effort: Effort, first: int = 0) -> Iterator[Particles]:
    """n states from the model's own distribution, numbered from `first`, a block at a time."""
    block = 2 * model.width
    for start in range(first, first + n, block):
        states, weights = model.draw_weighted(min(block, first + n - start), rng)
        effort.score_calls += len(states)
        yield Particles(states, model.score(states), np.arange(start, start + len(states)), weights)


def random_shares(factor: float, parents: int, rng: Generator) -> Shares:
    """Whole shares with mean `factor`, independent of each other."""
    whole, part = divmod(factor, 1)
    return int(whole), (rng.random(parents if part else 0) < part).nonzero()[0]


def even_shares(total: int, parents: int, rng: Generator) -> Shares:
    """Whole shares that add up to `total`."""
    whole, rest = divmod(total, parents)
    return whole, rng.permutation(parents)[:rest]


def restart_chains(
    model: BaseModel, parents: Particles, shares: Shares, level: Event, stage: Stage, rng: Generator, effort: Effort
) -> Particles:
    """Offspring that each take one step from their parent. That step uses every kernel in turn."""
    whole_turn = replace(stage.moves, repeats=max(stage.moves.repeats, len(stage.moves.kernels)))
    return next(model.branch(parents.copies(shares), ONE_EACH, level, stage.level, whole_turn, rng, effort))

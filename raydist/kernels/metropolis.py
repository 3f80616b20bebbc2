"""The accept step shared by every move in standard normal space.

If a proposal is reversible for N(0, I), the Metropolis-Hastings ratio is 1 where the level holds and 0 elsewhere.
"""

from abc import abstractmethod
from collections.abc import Callable

from numpy.random import Generator

from raydist.core import Array, Event, Floats, Kernel, Moved, cache_blocks, copy_rows


class Metropolis(Kernel):
    """Propose by a move that is reversible for N(0, I); accept exactly when the level still holds."""

    reversible = True

    def __init__(self, score: Callable[[Array], Floats], dimension: int) -> None:
        self.score = score
        self.dimension = dimension

    @abstractmethod
    def propose(self, states: Array, rng: Generator, step: float) -> Array:
        """A new array with one proposal for each state."""

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        accepted = 0
        for block in cache_blocks(len(states), self.dimension):
            proposals = self.propose(states[block], rng, step)
            proposed_scores = self.score(proposals)
            rows = level.holds(proposed_scores).nonzero()[0]
            copy_rows(states[block], proposals, rows)
            copy_rows(scores[block], proposed_scores, rows)
            accepted += len(rows)
        return Moved(accepted / len(states), len(states))

"""The interface of a kernel."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from numpy.random import Generator

from raydist.core.arrays import Array, Floats
from raydist.core.event import Event


class Moved(NamedTuple):
    """What one call of a kernel did.

    Args:
        acceptance: the share of proposed updates that changed a state.
        score_calls: those that it made. A sweep that updates the score as it goes counts as one call a particle.
    """

    acceptance: float
    score_calls: int


class Kernel(ABC):
    """A Markov move whose stationary distribution is the model's own, given that a level holds."""

    reversible = False
    # The pilot tunes `step` inside this range, level by level; a larger step is accepted less often.
    step_range: tuple[float, float] | None = None

    @abstractmethod
    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        """Move every particle once, independently, updating `states` and `scores` in place.

        A user's kernel may return None, which counts as one score call for each particle.

        Args:
            states, scores: C-contiguous, with at least one particle.
            level: holds for all of them, and must still hold afterwards.
            rng: the source of all random numbers.
            step: as the pilot has tuned it within the class's `step_range`, if that is set.
        """

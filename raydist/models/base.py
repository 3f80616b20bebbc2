"""The protocol of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, NamedTuple

from numpy.random import Generator

from raydist.arrays import Array, Floats
from raydist.event import Event
from raydist.kernels.base import Kernel
from raydist.proposals.base import Proposal


class KnownPart(NamedTuple):
    description: str
    log_probability: float
    is_in_sample: bool


class BaseModel(ABC):
    """What the methods need of a model. States are one C-contiguous array with a row for each particle.

    A model is pickled to reach the workers, and never changes during a run.
    """

    event: Event
    dimension: int  # random variables in one state

    # The headline is exp(log_scale) times the probability of the event.
    quantity = "probability"
    log_scale = 0.0

    # Batches and pilots are sized from these two, never from a clock, so that a seed fixes the result.
    width = 2048  # chains that one kernel call needs to outweigh its fixed cost
    move_seconds = 1e-6  # rough time to move one particle once

    vectorized = True  # whether the user's Python expectations take many points at once
    is_signed = False  # whether some states of the event count negatively
    countable = False  # whether the distinct states of the event are worth collecting

    # The density family that `gs-is` fits to the states, if there is one.
    proposal_family: type[Proposal] | None = None

    @property
    def is_costly(self) -> bool:
        """Whether single moves take so long that work is best cut small, however narrow that makes the calls."""
        return self.move_seconds >= 1e-4

    @abstractmethod
    def draw(self, n: int, rng: Generator) -> Array:
        """n independent states from the model's own distribution."""

    @abstractmethod
    def score(self, states: Array) -> Floats:
        """A new array with the score of each state; never NaN."""

    @abstractmethod
    def values(self, states: Array) -> Mapping[str, Array]:
        """The states as the user knows them: named arrays shaped (n,) or (n, size)."""

    @abstractmethod
    def kernels(self) -> Mapping[str, Kernel]:
        """The kernels that can move these states, by name."""

    def default_kernels(self) -> tuple[str, ...]:
        """The kernels that the pilot chooses among when the job names none."""
        return (next(iter(self.kernels())),)

    def signs(self, states: Array) -> Floats | float:
        """+1 or -1 for each state of the event."""
        return 1.0

    def merits(self, states: Array, scores: Floats) -> Floats:
        """What ranks states when a run reports the best one; the event's direction says which end is best."""
        return scores

    def for_proposal(self, states: Array) -> tuple[Array, int]:
        """The part of the states that a proposal is fitted to, and its dimension."""
        return states, self.dimension

    def fit_proposal(self, states: Array, effective_size: float, rng: Generator) -> Proposal:
        assert self.proposal_family
        drawn, dimension = self.for_proposal(states)
        return self.proposal_family.fit(drawn, effective_size, dimension, rng)

    def from_proposal(self, drawn: Array, rng: Generator) -> tuple[Array, Floats, Floats | None]:
        """Whole states and their scores for what a proposal drew, and the log of any further weight."""
        return drawn, self.score(drawn), None

    def log_chances(self, states: Array, scores: Floats) -> Floats | float:
        """That further weight, for whole states."""
        return 0.0

    def own_expectations(self) -> Mapping[str, str]:
        """Formulas of the values whose conditional means `findings` needs, whatever the user asks for."""
        return {}

    def findings(
        self,
        means: Mapping[str, Any],
        sample: Mapping[str, Array],
        weights: Floats,
        effective_roots: float,
        confidence: float,
    ) -> dict[str, Any]:
        """Keys that this kind of model adds to a result, as JSON data.

        `means` holds the estimates of `own_expectations`, as a list where the formula gives a vector.
        `sample` holds values given the event, possibly none, and `weights` their weights, which add up to 1.
        The replicates behind the means are worth `effective_roots` equal ones.
        """
        return {}

    def known_part(self, sample: Mapping[str, Array]) -> KnownPart | None:
        """A part of the event that a run could miss, and whose probability is known without one."""
        return None

"""The protocol of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

from numpy.random import Generator

from raydist.arrays import Array, Floats
from raydist.event import Event
from raydist.kernels.base import Kernel
from raydist.proposals.base import Proposal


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

    # The density family that `gs-is` fits to the states, if there is one.
    proposal_family: type[Proposal] | None = None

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

    def signs(self, states: Array) -> Floats | None:
        """+1 or -1 for each state of the event, if some count negatively."""
        return None

"""The interface of an importance-sampling density."""

from abc import ABC, abstractmethod
from typing import Self

from numpy.random import Generator

from raydist.arrays import Array, Floats, Indices


class Proposal(ABC):
    """A density q that is positive wherever the model's own density f is.

    The constructor takes the keyword arguments that `parameters` returns, so a plan is stored as arrays.
    """

    # Rough seconds to draw, score and weigh one state. From sizes, never from a clock.
    draw_seconds: float

    @classmethod
    @abstractmethod
    def fit(cls, states: Array, roots: Indices, dimension: int, rng: Generator) -> Self:
        """Fit to equally weighted states of the event. States with the same root are dependent."""

    @abstractmethod
    def parameters(self) -> dict[str, Array]: ...

    @abstractmethod
    def draw(self, n: int, rng: Generator) -> Array:
        """n independent states, laid out as the model's own."""

    @abstractmethod
    def log_weights(self, states: Array) -> Floats:
        """log f - log q."""

"""The interface of an importance-sampling density, and what the fits of all mixtures share."""

from abc import ABC, abstractmethod
from typing import Self

import numpy as np
from numpy.random import Generator

from raydist.core.arrays import Array, Floats

Shift = tuple[Array, Array]  # the centre of a mode in normal space, and a standard deviation for each coordinate


class Density(ABC):
    """A density q that is positive wherever the model's own density f is."""

    @abstractmethod
    def draw(self, n: int, rng: Generator) -> Array:
        """n independent states for the model's `from_proposal`, in an order that may depend on them."""

    @abstractmethod
    def log_weights(self, states: Array) -> Floats:
        """log f - log q."""


class Proposal(Density):
    """One that can be fitted. The constructor takes what `parameters` returns, as arrays or nested lists."""

    # Rough seconds to draw, score and weigh one state. From sizes, never from a clock.
    draw_seconds: float

    @staticmethod
    @abstractmethod
    def sample_wanted(dimension: int) -> int:
        """How many states `fit` can make use of."""

    @classmethod
    @abstractmethod
    def fit(cls, states: Array, effective_size: float, dimension: int, rng: Generator) -> Self:
        """Fit to equally weighted states of the event, which are worth `effective_size` independent ones."""

    @abstractmethod
    def parameters(self) -> dict[str, Array]: ...


def log_sum_exp(logs: Array) -> Floats:
    """The log of the sum of exp(logs) down each column, to a relative 1e-6 of the sum."""
    top = logs.max(axis=0)
    terms = np.maximum(logs - top, -80.0, dtype=np.float32)  # single precision makes exp four times faster
    return top + np.log(np.exp(terms, out=terms).sum(axis=0))


def responsibilities(logs: Array) -> tuple[Array, float]:
    """The E step of EM: each component's share of each point, and the mean log-likelihood."""
    totals = log_sum_exp(logs)
    return np.exp(np.maximum(logs - totals, -40.0, dtype=np.float32)), float(totals.mean())


def seed_clusters(points: Array, count: int, rng: Generator) -> Array:
    """Shares of 0 and 1 around k-means++ centres (Arthur and Vassilvitskii, 2007), which find small modes."""
    lengths = np.einsum("ij,ij->i", points, points)
    nearest = np.full(len(points), np.inf)
    owner = np.zeros(len(points), np.intp)
    centre = 0
    for cluster in range(count):
        distances = np.maximum(lengths - 2 * (points @ points[centre]) + lengths[centre], 0)
        owner[distances < nearest] = cluster
        nearest = np.minimum(nearest, distances)
        reach = nearest.cumsum()
        centre = min(int(reach.searchsorted(rng.random() * reach[-1])), len(points) - 1)
    return (owner == np.bincount(owner).nonzero()[0][:, None]).astype(np.float32)

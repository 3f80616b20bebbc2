"""A list of cuts, and the proposal of Karp and Luby (1985) over it: one cut fails, and all else is drawn afresh.

A cut is picked in proportion to its probability, so a state is proposed in proportion to its own probability
times the number of listed cuts that are down in it.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Indices
from raydist.models.network.planes import choose, lanes_in, packed, planes_with, random_planes, set_bits
from raydist.models.network.system import Cut, System


class Cuts:
    def __init__(self, system: System, members: Any, sizes: Any) -> None:
        self.system = system
        self.members = np.array(members, np.intp)
        self.sizes = np.array(sizes, np.intp)
        self.starts = self.sizes.cumsum() - self.sizes
        self.rates = np.add.reduceat(system.rates[self.members], self.starts)

    @classmethod
    def of(cls, system: System, cuts: Sequence[Cut]) -> Self:
        return cls(system, list(chain.from_iterable(cuts)), list(map(len, cuts)))

    @property
    def log_total(self) -> float:
        """Of their probabilities."""
        return float(np.logaddexp.reduce(-self.rates))

    def likeliest(self) -> Cut:
        cut = self.rates.argmin()
        return tuple(self.members[self.starts[cut] : self.starts[cut] + self.sizes[cut]].tolist())

    def pick(self, level: float, n: int, rng: Generator) -> tuple[Indices, Indices]:
        """A cut for each of n particles: its components, and the particle of each."""
        reach = np.exp(level * (self.rates.min() - self.rates)).cumsum()
        picks = reach[:-1].searchsorted(rng.random(n) * reach[-1], "right")
        sizes = self.sizes[picks]
        places = np.arange(sizes.sum()) + (self.starts[picks] - sizes.cumsum() + sizes).repeat(sizes)
        return self.members[places], np.arange(n).repeat(sizes)

    def count_down(self, down: Array) -> Indices:
        is_down = np.bitwise_and.reduceat(down.take(self.members, axis=0), self.starts)
        return np.bincount(set_bits(is_down)[1], minlength=lanes_in(down))

    def jump(self, down: Array, level: float, n: int, rng: Generator) -> Array:
        """Metropolis-Hastings between cuts far apart.

        Left to themselves, chains can lose the one weak cut that decides the answer among thousands of stronger
        ones, which together outweigh it at the low levels.
        """
        proposed = planes_with(*self.pick(level, n, rng), down) | random_planes(self.system.chances(level), n, rng)
        accepts = rng.random(lanes_in(down)) * self.count_down(proposed) < self.count_down(down)
        return choose(packed(accepts), proposed, down)


def listed(planes: Array) -> list[Cut]:
    """The set of each particle that has one."""
    members, particles = set_bits(planes)
    ends = np.unique(particles, return_counts=True)[1].cumsum().tolist()
    flat = members[np.argsort(particles, kind="stable")].tolist()
    return [tuple(flat[start:end]) for start, end in zip([0, *ends], ends, strict=False)]

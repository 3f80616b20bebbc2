"""The guard against a population that outgrows memory."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from raydist.core import Particles
from raydist.sampling.ledger import Ledger

_MOST_BYTES = 2**26
_MOST_PARTICLES = 2**19
_FEWEST_PARTICLES = 256


def room_for(example: Particles) -> int:
    """How many particles like these a population may hold."""
    row_bytes = example.states.itemsize * math.prod(example.states.shape[1:])
    return max(min(_MOST_BYTES // max(row_bytes, 1), _MOST_PARTICLES), _FEWEST_PARTICLES)


def gather(parts: Iterable[Particles], empty: Particles, room: int, rng: Generator, ledger: Ledger) -> Particles:
    """Join `parts`, thinning them whenever they hold more than `room` particles."""
    held = [empty]
    count = 0
    for part in parts:
        held.append(part)
        count += len(part)
        if count > room:
            held = [thin(Particles.join(held), room // 2, rng)]
            ledger.thinned += count - len(held[0])
            count = len(held[0])
    return Particles.join(held)


def thin(particles: Particles, target: int, rng: Generator) -> Particles:
    """Russian roulette in the largest families. A survivor's weight is divided by its chance, so no bias."""
    weights = particles.weight_array()
    family_shares = weights / np.bincount(particles.roots, weights)[particles.roots]
    family_size = float(target)
    while (chances := np.minimum(family_shares * family_size, 1.0)).sum() > target:
        family_size /= 2
    return replace(particles, weights=weights / chances).take((rng.random(len(particles)) < chances).nonzero()[0])

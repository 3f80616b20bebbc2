"""Bit planes, with a row for each component or node of a network.

Each particle has a lane: one bit of one word in every row. So one NumPy operation on a word serves 64 particles.
"""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Indices, Mask

BYTE = 8
WORD = 64


def lanes_for(n: int) -> int:
    """n particles, and the padding that fills their last word."""
    return n + -n % WORD


def lanes_in(planes: Array) -> int:
    return WORD * planes.shape[1]


def planes_of(rows: Mask) -> Array:
    """(particles, links) truth values as planes. Only an eighth of the bytes have to be transposed."""
    eights = np.zeros((lanes_for(len(rows)) // BYTE, rows.shape[1]), np.uint8)
    for bit in range(BYTE):
        part = rows[bit::BYTE].view(np.uint8)
        eights[: len(part)] |= part * np.uint8(1 << bit)
    return np.ascontiguousarray(eights.T).view(np.uint64)


def packed(bits: Mask) -> Array:
    """Truth values, with a last axis of particles that fills whole words, as planes."""
    return np.packbits(bits, axis=-1, bitorder="little").view(np.uint64)


def unpacked(planes: Array) -> Mask:
    """The inverse of `packed`."""
    return np.unpackbits(planes.view(np.uint8), axis=-1, bitorder="little").view(bool)


def random_planes(chances: Floats, n: int, rng: Generator) -> Array:
    """A plane for each chance, with n independent bits that are set with that chance.

    The rarer value is put wherever a Poisson process has a point, so the cost is in proportion to how rare it is.
    """
    lanes = lanes_for(n)
    is_common = chances > 0.5
    counts = rng.poisson(-n * np.log1p(-np.minimum(chances, 1 - chances)))
    bits = np.zeros((len(chances), lanes), bool)
    places = (np.arange(len(chances)) * lanes).repeat(counts)
    places += rng.integers(n, size=len(places))
    bits.reshape(-1)[places] = True
    planes = packed(bits)
    planes[is_common] ^= all_set(n)
    return planes


def all_set(n: int) -> Array:
    """The plane of n particles, without the padding of its last word."""
    return packed(np.arange(lanes_for(n)) < n)


def choose(where: Array, then: Array, otherwise: Array) -> Array:
    return otherwise ^ (where & (then ^ otherwise))


def first_set(planes: Array) -> Array:
    """For each particle, only the first of its bits."""
    first = planes.copy()
    first[1:] &= ~np.bitwise_or.accumulate(planes[:-1])
    return first


def set_bits(planes: Array) -> tuple[Indices, Indices]:
    """The row and the particle of each bit, by rows. Empty words cost next to nothing."""
    words = np.flatnonzero(planes)
    bits = np.flatnonzero(unpacked(planes.reshape(-1)[words]))
    return np.divmod(words[bits // WORD] * WORD + (bits & WORD - 1), lanes_in(planes))


def planes_with(rows: Indices, particles: Indices, like: Array) -> Array:
    """The inverse of `set_bits`."""
    planes = np.zeros_like(like)
    np.bitwise_or.at(planes, (rows, particles // WORD), np.uint64(1) << (particles & WORD - 1).astype(np.uint64))
    return planes

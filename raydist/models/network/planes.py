"""Bit planes with a row for each component or node of a network."""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Indices, Mask


def planes_of(rows: Mask) -> Array:
    """(particles, links) truth values as planes. Only an eighth of the bytes have to be transposed."""
    eights = np.zeros((-(-len(rows) // 64) * 8, rows.shape[1]), np.uint8)
    for bit in range(8):
        part = rows[bit::8].view(np.uint8)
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
    lanes = -(-n // 64) * 64
    is_common = chances > 0.5
    counts = rng.poisson(-n * np.log1p(-np.minimum(chances, 1 - chances)))
    bits = np.zeros((len(chances), lanes), bool)
    places = (np.arange(len(chances)) * lanes).repeat(counts)
    places += rng.integers(n, size=len(places))
    bits.reshape(-1)[places] = True
    planes = packed(bits)
    planes[is_common] ^= lanes_of(n)
    return planes


def lanes_of(n: int) -> Array:
    """The plane of n particles, without the padding of its last word."""
    return packed(np.arange(-(-n // 64) * 64) < n)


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
    return np.divmod(words[bits >> 6] * 64 + (bits & 63), 64 * planes.shape[1])


def planes_with(rows: Indices, particles: Indices, like: Array) -> Array:
    """The inverse of `set_bits`."""
    planes = np.zeros_like(like)
    np.bitwise_or.at(planes, (rows, particles >> 6), np.uint64(1) << (particles & 63).astype(np.uint64))
    return planes

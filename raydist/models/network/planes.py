"""Bit planes (see `bitplanes`) with a row for each link or node of a network."""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Mask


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
    lanes, is_common = -(-n // 64) * 64, chances > 0.5
    counts = rng.poisson(-n * np.log1p(-np.minimum(chances, 1 - chances)))
    bits = np.zeros((len(chances), lanes), bool)
    places = (np.arange(len(chances)) * lanes).repeat(counts)
    places += rng.integers(n, size=len(places))
    bits.reshape(-1)[places] = True
    planes = packed(bits)
    planes[is_common] ^= packed(np.arange(lanes) < n)
    return planes


def choose(where: Array, then: Array, otherwise: Array) -> Array:
    return otherwise ^ (where & (then ^ otherwise))

"""Bit planes: one bit of 64 particles in each machine word, so that one NumPy operation serves them all.

A whole number for each particle is a list of planes, least significant first.
"""

from collections.abc import Sequence

import numpy as np

from raydist.arrays import Array, Floats


def to_planes(packed: Array) -> Array:
    """(n, bytes) rows of packed bits to (8 * bytes, words) planes; particles past n are zero."""
    n, length = packed.shape
    columns = np.zeros((length, -(-n // 64) * 64), np.uint8)
    columns[:, :n] = packed.T
    planes = np.empty((length, 8, columns.shape[1] // 8), np.uint8)
    for bit in range(8):
        planes[:, bit] = np.packbits(columns & (1 << bit), bitorder="little").reshape(length, -1)
    return planes.reshape(8 * length, -1).view(np.uint64)


def from_planes(planes: Array, packed: Array) -> None:
    """The inverse of `to_planes`, written into `packed`."""
    columns = np.zeros((packed.shape[1], planes.shape[1] * 8), np.uint64)
    for bit in range(min(8, len(planes))):
        chosen = np.ascontiguousarray(planes[bit::8])
        spread = np.unpackbits(chosen.view(np.uint8), bitorder="little").view(np.uint64)
        spread <<= np.uint64(bit)
        columns[: len(chosen)] |= spread.reshape(len(chosen), -1)
    for place, column in enumerate(columns.view(np.uint8)):
        packed[:, place] = column[: len(packed)]


def number_planes(numbers: Array, bits: int) -> Array:
    return to_planes(numbers.astype("<u4").view(np.uint8).reshape(-1, 4)[:, : -(-bits // 8)])[:bits]


def plane_numbers(planes: Sequence[Array] | Array, n: int) -> Floats:
    packed = np.zeros((n, 4), np.uint8)
    from_planes(np.asarray(planes), packed[:, : -(-len(planes) // 8)])
    return packed.view("<u4")[:, 0].astype(float)


def count_ones(stack: Array) -> list[Array]:
    """How many of the planes in `stack` are set, by carry-save adders. `stack` is overwritten."""
    planes = []
    while True:
        carries = []
        while len(stack) > 2:
            third = len(stack) // 3
            first, second, total = stack[:third], stack[third : 2 * third], stack[2 * third : 3 * third]
            first ^= total
            second ^= total
            carry = first & second
            carry ^= total
            carries.append(carry)
            total ^= first
            total ^= second
            stack = stack[2 * third :]
        if len(stack) == 2:
            carries.append(stack[:1] & stack[1:])
            stack = stack[:1] ^ stack[1:]
        planes.append(stack[0])
        if not carries:
            return planes
        stack = np.concatenate(carries)


def add_constant(planes: Sequence[Array], constant: int, bits: int) -> Array:
    """`planes + constant` in two's complement with `bits` planes."""
    total = np.zeros((bits, *planes[0].shape), np.uint64)
    carry = np.zeros_like(planes[0])
    for bit, plane in enumerate(total):
        if bit < len(planes):
            plane[:] = planes[bit]
        is_set = constant >> bit & 1
        next_carry = plane | carry if is_set else plane & carry
        plane ^= ~carry if is_set else carry
        carry = next_carry
    return total

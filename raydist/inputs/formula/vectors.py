"""Vectors that are built, sorted, or cut to a length that differs from point to point."""

import math
from dataclasses import replace
from functools import lru_cache

import numpy as np

from raydist.core import Array, Floats
from raydist.errors import InputError, ModelError
from raydist.inputs.formula import routines
from raydist.inputs.formula.graph import Node, Routine, apply, as_number, broadcast, constant, scalar_value

_MOST_ELEMENTS = 1_000_000


def listed(items: list[Node]) -> Node:
    """Numbers and vectors, one after another."""
    if not items:
        raise InputError("A list holds one or more numbers, as in [1, 2, 3] or [a, 2 * b].")
    if all(item.size and item.value is not None for item in items):
        raise InputError("A formula has no matrices. Write one flat list, as in [1, 2, 3].")
    size = sum(fixed(item).size or 1 for item in items)
    return apply(_side_by_side, *map(as_number, items), size=size)


def arange(*bounds: Node) -> Node:
    numbers = _constants("arange", bounds)
    start, stop, step = (0.0, numbers[0], 1.0) if len(numbers) == 1 else (*numbers, 1.0)[:3]
    if len(numbers) > 3 or not step or not 0 < (stop - start) / step <= _MOST_ELEMENTS:
        raise InputError("Write arange(stop) or arange(start, stop, step), with 1 to a million numbers short of stop.")
    return constant(np.arange(start, stop, step))


def linspace(*arguments: Node) -> Node:
    first, last, count = _constants("linspace", arguments)
    if not count.is_integer() or not 1 <= count <= _MOST_ELEMENTS:
        raise InputError("The count of linspace is a whole number, from 1 to a million.")
    return constant(np.linspace(first, last, int(count)))


def sort(vector: Node) -> Node:
    return replace(apply(_sorted, padded(vector, math.inf), size=vector.size), length=vector.length)


def first(vector: Node, count: Node) -> Node:
    """x[:n] for a random n. The elements from n on stay where they are, and reductions pass over them."""
    return replace(
        apply(_copied, as_number(fixed(vector)), size=vector.size),
        length=apply(_checked(vector.size or 0, "length"), as_number(count), size=None),
    )


def element(vector: Node, index: Node) -> Node:
    """x[n] for a random n."""
    checked = apply(_checked((fixed(vector).size or 0) - 1, "index"), as_number(index), size=None)
    return apply(_gathered, as_number(vector), checked, size=None)


def padded(vector: Node, filling: float) -> Node:
    """Of its full size, with `filling` past its length."""
    if vector.length is None:
        return as_number(vector)
    is_within = broadcast(np.less, constant(np.arange(vector.size or 0)), vector.length, is_mask=True)
    return replace(broadcast(routines.select, is_within, as_number(vector), constant(filling)), length=None)


def fixed(node: Node) -> Node:
    if node.length is not None:
        raise InputError("This vector has a random length. Reduce it first, with sum, prod, min, max or mean.")
    return node


def _constants(name: str, arguments: tuple[Node, ...]) -> list[float]:
    numbers = [number for each in arguments if (number := scalar_value(each)) is not None and math.isfinite(number)]
    if len(numbers) < len(arguments):
        raise InputError(f"{name} takes constant numbers. To scale it by an input, multiply it afterwards.")
    return numbers


def _side_by_side(*parts: Array) -> Floats:
    columns = [part if part.ndim == 2 else part.reshape(-1, 1) for part in parts[:-1]]
    rows = np.broadcast_shapes(*(part.shape[:1] for part in columns))
    return np.hstack([np.broadcast_to(part, rows + part.shape[1:]) for part in columns])


def _sorted(rows: Floats, out: None) -> Floats:
    return np.sort(rows, axis=1) + np.where(np.isnan(rows).any(axis=1, keepdims=True), np.nan, 0.0)


def _copied(rows: Floats, out: None) -> Floats:
    return rows.copy()


def _gathered(rows: Floats, places: Floats, out: None) -> Floats:
    return np.take_along_axis(rows, places.astype(np.intp)[:, None], axis=1)[:, 0]


@lru_cache
def _checked(most: int, what: str) -> Routine:
    def check(numbers: Floats, out: None) -> Floats:
        is_wrong = ~((numbers >= 0) & (numbers <= most) & (numbers % 1 == 0))
        if is_wrong.any():
            raise ModelError(
                f"A vector's {what} came to {numbers[is_wrong][0]:g}, and must be a whole number from 0 to {most}. "
                "Give the vector a larger size, or cut the number's distribution with `high`."
            )
        return numbers.copy()

    return check

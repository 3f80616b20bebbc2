"""A formula as a graph of array operations, with sizes checked and constants folded as it is built.

A scalar is an array shaped (n,) and a vector one shaped (n, size). Constants are shaped () and (1, size).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import reduce

import numpy as np
from numpy.typing import ArrayLike

from raydist.core import Array
from raydist.errors import InputError
from raydist.inputs.formula import routines

Routine = Callable[..., Array]


class Memory(Enum):
    """Where a routine puts its result."""

    NEW = auto()
    REUSED = auto()  # in `out`, which may be one of the operands
    VIEW = auto()  # it shares the memory of its operand


@dataclass(frozen=True, slots=True, eq=False, repr=False)
class Node:
    """An input (`name`), a constant (`value`), or a `routine` applied to `operands`."""

    size: int | None
    name: str | None = None
    value: Array | None = None
    routine: Routine | None = None
    operands: tuple["Node", ...] = ()
    memory: Memory = Memory.NEW
    is_mask: bool = False
    length: "Node | None" = None  # how many elements count at each point, if not all


def scalar_value(node: Node) -> float | None:
    return None if node.value is None or node.size is not None else float(node.value)


def constant(value: ArrayLike) -> Node:
    array = np.array(value, dtype=np.float64, ndmin=2 if np.ndim(value) else 0)
    return Node(array.size if array.ndim else None, value=array)


def apply(
    routine: Routine, *operands: Node, size: int | None, memory: Memory = Memory.NEW, is_mask: bool = False
) -> Node:
    """The node for `routine(*operands)`, worked out now if they are all constant."""
    if any(operand.value is None for operand in operands):
        return Node(size, routine=routine, operands=operands, memory=memory, is_mask=is_mask)
    with np.errstate(all="ignore"):
        value = np.asarray(routine(*(operand.value for operand in operands), None))
    return Node(size, value=value.reshape(() if size is None else (1, size)), is_mask=is_mask)


def broadcast(routine: Routine, *operands: Node, memory: Memory = Memory.NEW, is_mask: bool = False) -> Node:
    """Apply a routine element by element. A scalar goes with every element of a vector."""
    sizes = sorted({operand.size for operand in operands if operand.size is not None})
    if len(sizes) > 1:
        raise InputError(
            f"Vectors of sizes {sizes[0]} and {sizes[1]} cannot be combined. "
            "Slice the longer one, or reduce each with sum, min or max."
        )
    if sizes:
        operands = tuple(_as_columns(operand) for operand in operands)
    node = apply(routine, *operands, size=sizes[0] if sizes else None, memory=memory, is_mask=is_mask)
    lengths = [operand.length for operand in operands if operand.length is not None]
    return replace(node, length=reduce(_common_length, lengths)) if lengths else node


def _common_length(first: Node, second: Node) -> Node:
    return first if first is second else apply(routines.common_length, first, second, size=None)


def arithmetic(routine: Routine, *operands: Node) -> Node:
    """A ufunc from numbers to a number."""
    return broadcast(routine, *map(as_number, operands), memory=Memory.REUSED)


def as_number(node: Node) -> Node:
    return broadcast(routines.to_float, node) if node.is_mask else node


def as_mask(node: Node) -> Node:
    return node if node.is_mask else broadcast(np.not_equal, node, constant(0), is_mask=True)


def _as_columns(node: Node) -> Node:
    if node.size is not None or node.value is not None:
        return node
    return apply(routines.to_column, node, size=1, memory=Memory.VIEW, is_mask=node.is_mask)

"""What the operators, subscripts and lists of a formula mean."""

import numpy as np

from raydist.errors import InputError
from raydist.inputs.formula import routines, vectors
from raydist.inputs.formula.graph import (
    Memory,
    Node,
    apply,
    arithmetic,
    as_mask,
    as_number,
    broadcast,
    constant,
    scalar_value,
)

COMPARISONS: dict[str, np.ufunc] = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_CONNECTIVES: dict[str, np.ufunc] = {"and": np.logical_and, "or": np.logical_or}
_ARITHMETIC: dict[str, np.ufunc] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.remainder,
}
_LARGEST_MULTIPLIED_POWER = 16


def unary(symbol: str, operand: Node) -> Node:
    if symbol == "not":
        return broadcast(np.logical_not, as_mask(operand), is_mask=True)
    return arithmetic(np.negative, operand) if symbol == "-" else operand


def binary(symbol: str, left: Node, right: Node) -> Node:
    if symbol in COMPARISONS:
        return broadcast(COMPARISONS[symbol], as_number(left), as_number(right), is_mask=True)
    if symbol in _CONNECTIVES:
        return broadcast(_CONNECTIVES[symbol], as_mask(left), as_mask(right), is_mask=True)
    return power(left, right) if symbol == "^" else arithmetic(_ARITHMETIC[symbol], left, right)


def power(base: Node, exponent: Node) -> Node:
    if base.value is None and (number := scalar_value(exponent)) is not None:
        if number == 0.5:
            return arithmetic(np.sqrt, base)
        if number.is_integer() and 1 <= abs(number) <= _LARGEST_MULTIPLIED_POWER:
            product = _multiplied(as_number(base), int(abs(number)))
            return product if number > 0 else arithmetic(np.divide, constant(1), product)
    return arithmetic(np.power, base, exponent)


def _multiplied(base: Node, times: int) -> Node:
    if times == 1:
        return base
    square = arithmetic(np.square, _multiplied(base, times // 2))
    return arithmetic(np.multiply, square, base) if times % 2 else square


def subscript(vector: Node, bounds: list[Node | None]) -> Node:
    """x[index] for one bound, and x[start:stop] or x[start:stop:step] for more."""
    if vector.size is None:
        raise InputError("This is a single number and has no elements. Give the input a size, or drop [...].")
    end = bounds[-1]
    if end is not None and end.value is None and end.size is None and not end.is_mask:
        if len(bounds) == 1:
            return vectors.element(vector, end)
        if len(bounds) == 2 and (bounds[0] is None or scalar_value(bounds[0]) == 0):
            return vectors.first(vector, end)
    vectors.fixed(vector)
    numbers = [None if bound is None else _whole_number(bound) for bound in bounds]
    last = vector.size - 1 if len(numbers) == 1 else vector.size
    # Python would cut x[1:11] short without a word, and so hide counting from 1.
    if not all(-vector.size <= number <= last for number in filter(None, numbers[:2])):
        raise InputError(
            f"This is outside a vector of size {vector.size}. Count from 0 to {vector.size - 1}, "
            f"or from -{vector.size} to -1."
        )
    size = None
    if len(numbers) > 1:
        size = 0 if numbers[2:] == [0] else len(range(vector.size)[slice(*numbers)])
    if size == 0:
        raise InputError("This slice is empty. x[a:b] runs from a up to, but not including, b.")
    return apply(routines.columns(*numbers), vector, size=size, memory=Memory.VIEW, is_mask=vector.is_mask)


def _whole_number(node: Node) -> int:
    number = scalar_value(node)
    if number is None or not number.is_integer() or node.is_mask:
        raise InputError("An index is a whole number, as in x[0], x[n] or x[:n]. Select by value with where(...).")
    return int(number)

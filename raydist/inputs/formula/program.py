"""A graph laid out as a flat list of NumPy calls that share work and reuse their temporaries."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from operator import itemgetter

import numpy as np

from raydist.core import Array, Floats
from raydist.inputs.formula.graph import Memory, Node, Routine
from raydist.inputs.formula.vectors import fixed

_NO_OUT = 0  # the register that always holds None


class Program:
    """Each step calls a routine on some registers, and stores the result in another.

    `names` holds the inputs that it uses, and `size` is the length of the result, or None for one number a point.
    """

    def __init__(self, root: Node) -> None:
        nodes = _in_order(fixed(root))
        self.size = root.size
        self._registers: list[Array | None] = [None]
        self._inputs: list[tuple[str, int | None, int]] = []
        self._steps: list[tuple[Routine, itemgetter, int]] = []
        self._result = self._allocate(nodes)[nodes[-1]]
        self.names = frozenset(name for name, _, _ in self._inputs)
        self._result_is_new = _is_temporary(root)

    @np.errstate(all="ignore")
    def __call__(self, values: Mapping[str, Array], n: int) -> Floats:
        """A new C-ordered array shaped (n,) or (n, size), from inputs shaped likewise."""
        registers: list = self._registers.copy()
        for name, size, register in self._inputs:
            registers[register] = array = np.asarray(values[name], np.float64)
            if array.shape != ((n,) if size is None else (n, size)):
                raise ValueError(f"Input {name!r} is shaped {array.shape}, but n is {n} and its size {size}.")
        for routine, fetch, register in self._steps:
            registers[register] = routine(*fetch(registers))
        if self._result_is_new:
            return np.ascontiguousarray(registers[self._result])
        return np.full(n if self.size is None else (n, self.size), registers[self._result], float)

    def _allocate(self, nodes: list[Node]) -> dict[Node, int]:
        """Write the steps. A register is handed on after its last use, so few arrays are alive at once."""
        last_user = {operand: node for node in nodes for operand in node.operands}
        viewed = {node.operands[0] for node in nodes if node.memory is Memory.VIEW}
        register_of: dict[Node, int] = {}
        free: list[int] = []
        for node in nodes:
            if node.routine is None:
                register_of[node] = self._new_register(node.value)
                if node.name is not None:
                    self._inputs.append((node.name, node.size, register_of[node]))
                continue
            spent = [operand for operand in dict.fromkeys(node.operands) if last_user[operand] is node]
            spare = [operand for operand in spent if operand not in viewed and _can_hold(operand, node)]
            out = register_of[spare[0]] if spare else _NO_OUT
            free.extend(register_of[operand] for operand in spent if operand.routine is not None)
            register_of[node] = free.pop() if free else self._new_register(None)
            fetch = itemgetter(*(register_of[operand] for operand in node.operands), out)
            self._steps.append((node.routine, fetch, register_of[node]))
        return register_of

    def _new_register(self, value: Array | None) -> int:
        self._registers.append(value)
        return len(self._registers) - 1


def inputs_of(node: Node) -> set[str]:
    return {each.name for root in (node, node.length) if root for each in _in_order(root) if each.name}


def _is_temporary(node: Node) -> bool:
    return node.routine is not None and node.memory is not Memory.VIEW


def _can_hold(operand: Node, result: Node) -> bool:
    return result.memory is Memory.REUSED and _is_temporary(operand) and operand.size == result.size


def _in_order(root: Node) -> list[Node]:
    """The nodes in the order of evaluation, with equal subexpressions made one."""
    by_meaning: dict[Hashable, Node] = {}
    merged: dict[Node, Node] = {}
    stack = [root]  # in place of recursion, since a long sum is a graph as deep as it has terms
    while stack:
        if waiting := [operand for operand in stack[-1].operands if operand not in merged]:
            stack += reversed(waiting)
            continue
        node = stack.pop()
        operands = tuple(map(merged.__getitem__, node.operands))
        value = None if node.value is None else node.value.tobytes()
        same = node if operands == node.operands else replace(node, operands=operands)
        merged[node] = by_meaning.setdefault((node.name, value, node.size, node.routine, operands), same)
    return list(by_meaning.values())

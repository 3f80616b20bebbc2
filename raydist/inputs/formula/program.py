"""A graph laid out as a flat list of NumPy calls that share work and reuse their temporaries."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from operator import itemgetter

import numpy as np

from raydist.core import Array, Floats
from raydist.inputs.formula.graph import Memory, Node, Routine

_NO_OUT = 0  # the register that always holds None


class Program:
    """Each step calls a routine on some registers, and stores the result in another."""

    def __init__(self, root: Node) -> None:
        nodes = _without_repeats(root)
        root = nodes[-1]
        self._registers: list[Array | None] = [None]
        self._inputs: list[tuple[str, int | None, int]] = []
        self._steps: list[tuple[Routine, itemgetter, int]] = []
        self._result = self._allocate(nodes)[root]
        self._size = root.size
        self._result_is_new = _is_temporary(root)

    def run(self, values: Mapping[str, Array], n: int) -> Floats:
        registers: list = self._registers.copy()
        for name, size, register in self._inputs:
            registers[register] = array = np.asarray(values[name], np.float64)
            if array.shape != ((n,) if size is None else (n, size)):
                raise ValueError(f"Input {name!r} is shaped {array.shape}, but n is {n} and its size {size}.")
        for routine, fetch, register in self._steps:
            registers[register] = routine(*fetch(registers))
        if self._result_is_new:
            return np.ascontiguousarray(registers[self._result])
        result = np.empty((n,) if self._size is None else (n, self._size))
        result[...] = registers[self._result]
        return result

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


def _is_temporary(node: Node) -> bool:
    return node.routine is not None and node.memory is not Memory.VIEW


def _can_hold(operand: Node, result: Node) -> bool:
    return result.memory is Memory.REUSED and _is_temporary(operand) and operand.size == result.size


def _without_repeats(root: Node) -> list[Node]:
    """The nodes in the order of evaluation, with equal subexpressions made one."""
    by_meaning: dict[Hashable, Node] = {}
    merged: dict[Node, Node] = {}
    for node in _operands_first(root):
        operands = tuple(merged[operand] for operand in node.operands)
        value = None if node.value is None else node.value.tobytes()
        meaning = (node.name, value, node.size, node.routine, operands)
        if meaning not in by_meaning:
            by_meaning[meaning] = node if operands == node.operands else replace(node, operands=operands)
        merged[node] = by_meaning[meaning]
    return list(by_meaning.values())


def _operands_first(root: Node) -> Iterator[Node]:
    """Walks without recursion, since a long sum is a graph as deep as it has terms."""
    done: set[Node] = set()
    stack = [(root, False)]
    while stack:
        node, operands_done = stack.pop()
        if operands_done:
            done.add(node)
            yield node
        elif node not in done:
            stack.append((node, True))
            stack.extend((operand, False) for operand in reversed(node.operands))

"""A formula's Gibbs sweep as a Boolean circuit, whose every gate is one NumPy call on whole bit planes.

A list of gates over a few reused planes stays in the cache, which array operations over many clauses do not.
"""

from collections import defaultdict
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

AND = np.bitwise_and
OR = np.bitwise_or
XOR = np.bitwise_xor
Gate = tuple[np.ufunc, int, int, int]  # an operation, and the registers of its two inputs and its output

# Registers. A negative one holds where a literal is false (see `literal_register`); the rest are these.
_BITS = 32
ONES, ZEROS, IS_ONE, IS_ZERO, FLIP, CARRY, SPARE, SLACK = range(8)
GAIN = SLACK + _BITS
CHANGE = GAIN + _BITS
SCRATCH = CHANGE + _BITS
WORKING_REGISTERS = SCRATCH + 3 * _BITS


class Update(NamedTuple):
    """The gates that leave in GAIN, in two's complement, what flipping a variable adds to the score.

    Where the variable is 1, a carry of one is still to be added.
    """

    variable: int
    gates: list[Gate]
    bits: int


def literal_register(literal: int, variables: int) -> int:
    return (literal if literal > 0 else variables - literal) - 2 * variables - 1


class SweepCircuit:
    def __init__(self, clauses: Sequence[Sequence[int]], variables: int) -> None:
        self.variables = variables
        rests: dict[int, list[list[int]]] = defaultdict(list)
        for clause in clauses:
            for literal in clause:
                rests[literal].append([other for other in clause if other != literal])
        used = sorted({abs(literal) for literal in rests})
        self.unused = np.setdiff1d(np.arange(1, variables + 1), used)
        self.updates = [self._update(variable, rests[variable], rests[-variable]) for variable in used]

    def _update(self, variable: int, positive: list[list[int]], negative: list[list[int]]) -> Update:
        """From 0 to 1, the gain is the positive clauses that hang on the variable, less the negative ones.

        That is the positive ones that hang, plus the negative ones that do not, less all the negative ones.
        """
        bits = max(len(positive), len(negative)).bit_length() + 1
        counter = _Counter(bits)
        for rest in positive:
            counter.count(AND, [literal_register(other, self.variables) for other in rest] or [ONES])
        for rest in negative:
            counter.count(OR, [literal_register(-other, self.variables) for other in rest] or [ZEROS])
        return Update(variable, counter.finish(-len(negative)), bits)


class _Counter:
    """Builds the gates that add up planes, with a full adder as soon as three have the same weight."""

    def __init__(self, bits: int) -> None:
        self.gates: list[Gate] = []
        self.columns: list[list[int]] = [[] for _ in range(bits + 1)]  # the last takes the overflow
        self.free = list(range(WORKING_REGISTERS - 1, SCRATCH - 1, -1))

    def count(self, operation: np.ufunc, inputs: list[int]) -> None:
        out = self.free.pop()
        self.gates.append((operation, inputs[0], inputs[-1], out))
        self.gates += [(operation, out, more, out) for more in inputs[1:-1]]
        self._push(0, out)

    def finish(self, constant: int) -> list[Gate]:
        """Add the constant, and invert every bit where the variable is 1."""
        for bit, column in enumerate(self.columns[:-1]):
            is_set = constant >> bit & 1
            carry = self.free.pop()
            total = column[0] if column else ZEROS
            if len(column) == 2:
                self.gates += [(OR if is_set else AND, total, column[1], carry), (XOR, total, column[1], total)]
            self.gates.append((XOR, total, IS_ZERO if is_set else IS_ONE, GAIN + bit))
            if len(column) == 2 or (column and is_set):
                self._push(bit + 1, carry if len(column) == 2 else total)
        return self.gates

    def _push(self, bit: int, register: int) -> None:
        column = self.columns[bit]
        column.append(register)
        if len(column) == 3 and bit + 1 < len(self.columns):
            total, carry, third = column
            self.gates += [
                (XOR, total, carry, total),
                (XOR, carry, third, carry),
                (OR, carry, total, carry),
                (XOR, total, third, total),
                (XOR, carry, total, carry),
            ]
            column[:] = [total]
            self.free.append(third)
            self._push(bit + 1, carry)


@cache
def flip_gates(gain_bits: int, slack_bits: int) -> list[Gate]:
    """Clear FLIP where the slack plus the gain is negative. Elsewhere, flip the variable and update the slack."""
    gates: list[Gate] = []
    top = max(gain_bits - 1, slack_bits)
    carry = IS_ONE
    for bit in range(top):
        gain = GAIN + min(bit, gain_bits - 1)
        if bit < slack_bits:
            gates += [
                (XOR, gain, carry, CHANGE + bit),
                (XOR, SLACK + bit, carry, SPARE),
                (AND, SPARE, CHANGE + bit, SPARE),
                (XOR, carry, SPARE, CARRY),
            ]
        else:
            gates.append((AND, carry, gain, CARRY))
        carry = CARRY
    gates += [(XOR, CARRY, GAIN + gain_bits - 1, SPARE), (AND, SPARE, FLIP, SPARE), (XOR, FLIP, SPARE, FLIP)]
    for bit in range(slack_bits):
        gates += [(AND, CHANGE + bit, FLIP, SPARE), (XOR, SLACK + bit, SPARE, SLACK + bit)]
    return [*gates, (XOR, IS_ONE, FLIP, IS_ONE), (XOR, IS_ZERO, FLIP, IS_ZERO)]

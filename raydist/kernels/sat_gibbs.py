"""The Gibbs sweep for SAT (Example 3.1 of Botev and Kroese, 2012), on 64 particles a word."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from raydist.arrays import Array, Floats, Indices
from raydist.bitplanes import add_constant, count_ones, from_planes, number_planes, plane_numbers, to_planes
from raydist.event import Event
from raydist.kernels.base import Kernel, Moved

Clause = Sequence[int]
_GROUP_LITERALS = 256  # keeps a group's planes in the cache
_BLOCK = 65_536  # particles swept together


def literal_planes(states: Array, variables: int) -> Array:
    """Planes that say where each literal is false: row k for literal k, row -k for literal -k.

    Row 0 is false everywhere and pads short clauses; row `variables + 1` is true and pads short lists.
    """
    values = to_planes(states)[:variables]
    zeros = np.zeros((1, values.shape[1]), np.uint64)
    return np.concatenate([~zeros, ~values, zeros, values[::-1]])


def all_false(false: Array, literals: Indices) -> Array:
    """Where all literals along the first axis are false."""
    planes = false.take(literals[0], axis=0)
    for more in literals[1:]:
        planes &= false.take(more, axis=0)
    return planes


class Group(NamedTuple):
    """Variables that share no clause, so that flipping one leaves what a flip of another gains unchanged."""

    variables: Indices
    others: Indices  # (literal, occurrence, variable): the rest of each clause that holds the variable
    positives: int  # the first so many occurrences are of the positive literal


class SatGibbs(Kernel):
    """Draw each variable in turn given the others, keeping count of the satisfied clauses as it goes.

    A draw from the conditional is a flip with probability 1/2 that is refused if too few clauses would
    hold. `either_way` sweeps forwards or backwards at random, which makes the kernel reversible.
    """

    def __init__(self, clauses: Sequence[Clause], variables: int, top_score: int, either_way: bool) -> None:
        self.variables, self.top_score, self.reversible = variables, top_score, either_way
        occurrences: dict[int, list[Clause]] = defaultdict(list)
        for clause in clauses:
            for literal in clause:
                occurrences[literal].append(clause)
        used = sorted({abs(literal) for literal in occurrences})
        self.unused = np.setdiff1d(np.arange(1, variables + 1), used)
        self.groups = [self._group(members, occurrences) for members in _colour(used, occurrences)]

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        needed = math.floor(level.threshold) + 1 if level.strict else math.ceil(level.threshold)
        flips = 0.0
        if self.reversible:
            backwards = rng.random(len(states)) < 0.5
            for direction, rows in ((1, ~backwards), (-1, backwards)):
                some_states, some_scores = states[rows], scores[rows]
                flips += self._sweep_blocks(some_states, some_scores, max(needed, 0), direction, rng)
                states[rows], scores[rows] = some_states, some_scores
        else:
            flips = self._sweep_blocks(states, scores, max(needed, 0), 1, rng)
        return Moved(min(2 * flips / (len(states) * max(self.variables, 1)), 1.0), len(states))

    def _sweep_blocks(self, states: Array, scores: Floats, needed: int, direction: int, rng: Generator) -> float:
        pieces = -(-len(states) // _BLOCK) or 1
        blocks = zip(np.array_split(states, pieces), np.array_split(scores, pieces), strict=True)
        return sum(self._sweep(*block, needed, direction, rng) for block in blocks if len(block[0]))

    def _sweep(self, states: Array, scores: Floats, needed: int, direction: int, rng: Generator) -> int:
        false = literal_planes(states, self.variables)
        slack = number_planes(scores - needed, max((self.top_score - needed).bit_length(), 1))
        flips = rng.bit_generator.random_raw((self.variables + 1, false.shape[1]))
        flips[0] = 0
        flips[:, -1] &= np.uint64(2 ** (len(states) % 64 or 64) - 1)
        for group in self.groups[::direction]:
            self._refuse_flips(group, false, slack, flips, direction)
            false[group.variables] ^= flips[group.variables]
            false[-group.variables] ^= flips[group.variables]
        false[self.unused] ^= flips[self.unused]
        if self.variables:
            from_planes(~false[1 : self.variables + 1], states)
        scores[:] = plane_numbers(slack, len(states)) + needed
        return int(np.bitwise_count(flips).sum())

    @staticmethod
    def _refuse_flips(group: Group, false: Array, slack: Array, flips: Array, direction: int) -> None:
        """Clear the flips that would make the slack negative, and add the gain of the rest to it."""
        occurrences, low_bits = group.others.shape[1], len(slack)
        hanging = all_false(false, group.others)  # the clauses that hang on the variable alone
        np.invert(hanging[group.positives :], out=hanging[group.positives :])
        bits = max(occurrences.bit_length(), low_bits) + 1
        gain = add_constant(count_ones(hanging), group.positives - occurrences, bits)
        # That is the gain from 0 to 1. From 1 to 0 it is negated: every bit inverted, and a carry of one.
        is_one = false[-group.variables]
        gain ^= is_one
        passes_carry = np.bitwise_and.reduce(gain[low_bits:-1], axis=0, initial=~np.uint64(0))
        is_positive = ~gain[-1]
        changes = np.empty_like(slack)
        slack_planes, change_planes = list(slack), list(changes)
        for member in range(len(group.variables))[::direction]:
            carry, flip = is_one[member], flips[group.variables[member]]
            for slack_plane, gain_plane, change in zip(slack_planes, gain[:, member], change_planes, strict=False):
                np.bitwise_xor(gain_plane, carry, change)
                carry ^= (slack_plane ^ carry) & change
            carry &= passes_carry[member]
            carry ^= is_positive[member]
            flip &= carry
            changes &= flip
            slack ^= changes

    def _group(self, members: list[int], occurrences: dict[int, list[Clause]]) -> Group:
        positives, negatives = (max(len(occurrences[sign * k]) for k in members) for sign in (1, -1))
        longest = max(len(clause) for k in members for clause in occurrences[k] + occurrences[-k])
        others = np.zeros((max(longest - 1, 1), positives + negatives, len(members)), np.intp)
        others[0] = self.variables + 1
        for member, variable in enumerate(members):
            for literal, first in ((variable, 0), (-variable, positives)):
                for slot, clause in enumerate(occurrences[literal], first):
                    rest = [other for other in clause if other != literal] or [0]
                    others[: len(rest), slot, member] = rest
        return Group(np.array(members), others, positives)


def _colour(variables: list[int], occurrences: dict[int, list[Clause]]) -> list[list[int]]:
    """Greedily sort variables into groups that share no clause and need little padding."""
    clauses_of = {k: occurrences[k] + occurrences[-k] for k in variables}
    groups: list[list[int]] = []
    open_groups: dict[tuple[int, int], list[int]] = defaultdict(list)
    group_of: dict[int, int] = {}
    for variable in sorted(variables, key=lambda k: -len(clauses_of[k])):
        clauses = clauses_of[variable]
        candidates = open_groups[len(clauses).bit_length(), max(map(len, clauses)).bit_length()]
        taken = {group_of.get(abs(literal)) for clause in clauses for literal in clause}
        chosen = next((index for index in candidates if index not in taken), len(groups))
        if chosen == len(groups):
            groups.append([])
            candidates.append(chosen)
        groups[chosen].append(variable)
        group_of[variable] = chosen
        if len(groups[chosen]) * len(clauses) >= _GROUP_LITERALS:
            candidates.remove(chosen)
    return groups

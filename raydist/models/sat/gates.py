"""Telling a formula that encodes a circuit, gate by gate, as Tseitin's transformation does."""

from itertools import combinations

_FEWEST_GATES = 50
_MOST_CLAUSES = 100_000
_LONGEST = 4  # literals of a clause in an XOR or a multiplexer


def is_circuit(clauses: list[list[int]], variables: int) -> bool:
    """Whether there is a gate for at least every other variable."""
    known = set(map(frozenset, clauses[:_MOST_CLAUSES]))

    def share_of_gate(clause: frozenset[int]) -> float:
        """An XOR or a multiplexer has clauses that differ in two signs; an AND or an OR has one long clause."""
        if len(clause) <= _LONGEST and any(clause ^ {a, b, -a, -b} in known for a, b in combinations(clause, 2)):
            return 2.0 ** (1 - len(clause))
        return len(clause) > 2 and any(all(x == y or {-x, -y} in known for y in clause) for x in clause)

    return sum(map(share_of_gate, known)) >= max(_FEWEST_GATES, variables / 2)

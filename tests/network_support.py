"""Exact answers for small networks, by going through every state."""

import itertools

import numpy as np


def is_down(links, terminals, down):
    working = [link[:2] for link, failed in zip(links, down, strict=True) if not failed]
    reached = {terminals[0]}
    while more := {b if a in reached else a for a, b in working if (a in reached) != (b in reached)}:
        reached |= more
    return not reached.issuperset(terminals)


def failing_states(links, terminals, level=1.0):
    """The states in which the network is down at a level, and the probability of each."""
    chances = np.array([link[2] for link in links]) ** level
    states = np.array([s for s in itertools.product([False, True], repeat=len(links)) if is_down(links, terminals, s)])
    return states, np.where(states, chances, 1 - chances).prod(axis=1)


def random_network(seed):
    """A ring of five with five more links at random, so with loops and parallel links, and 2, 3 or 5 terminals."""
    rng = np.random.default_rng(seed)
    ends = [(k, (k + 1) % 5) for k in range(5)] + rng.integers(5, size=(5, 2)).tolist()
    chances = 10 ** rng.uniform(-3, -1, 10)
    if seed % 2:
        chances[[8, 9]] = 0.0, 1.0
    links = [(source, target, float(q)) for (source, target), q in zip(ends, chances, strict=True)]
    terminals = rng.permutation(5)[: (2, 3, 5)[seed % 3]].tolist()
    is_impossible = not is_down(links, terminals, [q > 0 for q in chances])
    return links, list(range(5)) if is_impossible else terminals


def ladder(rungs, q, weak):
    """Rung k joins the nodes 2k and 2k + 1. The two rails in the middle fail with probability `weak`."""
    rails = [(k, k + 2, weak if k // 2 == rungs // 2 else q) for k in range(2 * rungs - 2)]
    return rails + [(2 * k, 2 * k + 1, q) for k in range(rungs)]


def ladder_fails(rungs, q, weak):
    """Between its first and last node, from which ends of each rung in turn are joined to the first."""
    both, top, bottom, lost = 1 - q, q, 0.0, 0.0
    for k in range(rungs - 1):
        r = weak if k == rungs // 2 else q
        lost += both * r * r + (top + bottom) * r
        both, top, bottom = both * (1 - r) ** 2, (both * r + top) * (1 - r), (both * r + bottom) * (1 - r)
        both, top, bottom = both + (top + bottom) * (1 - q), top * q, bottom * q
    return lost + top

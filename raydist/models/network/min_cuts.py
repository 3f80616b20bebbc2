"""The likeliest cut, as a minimum cut with rates for capacities.

Flow is sent along shortest paths (Edmonds and Karp, 1972). SciPy's maximum flow would take only whole numbers, and
would start afresh for each of many terminals.
"""

import numpy as np

from raydist.models.network.system import Cut, Network

_SATURATED = 1e-9  # spare capacity that is only rounding

Arcs = list[list[tuple[int, int]]]  # for each node: an arc that leaves it, and where that leads


def weakest_cuts(network: Network) -> list[Cut]:
    """The links around each terminal, and a minimum cut between it and the terminals before it.

    Any cut parts some terminal from all those before it, so the likeliest of all is among these. In a shuffled
    order an earlier terminal is soon close by, so the searches are short. Flow between earlier terminals changes
    no cut, and is left in place.
    """
    tails, heads, owners = network.arcs(network.rates > 0).tolist()
    arcs: Arcs = [[] for _ in range(network.nodes + len(network.failing))]
    for arc, (tail, head) in enumerate(zip(tails, heads, strict=True)):
        arcs[tail].append((2 * arc, head))
        arcs[head].append((2 * arc + 1, tail))
    spare = np.column_stack([network.rates[owners], np.zeros(len(owners))]).ravel().tolist()
    first, *others = np.random.default_rng(0).permutation(network.terminals).tolist()
    sinks = {first}
    sides = [{terminal} for terminal in (first, *others)]
    for terminal in others:
        while (side := _augment(terminal, sinks, arcs, spare)) is None:
            pass
        sides.append(side)
        sinks.add(terminal)
    cuts = (
        {owners[arc // 2] for node in side for arc, head in arcs[node] if not arc % 2 and head not in side}
        for side in sides
    )
    return sorted({tuple(sorted(cut)) for cut in cuts if cut and np.isfinite(network.rates[list(cut)]).all()})


def _augment(source: int, sinks: set[int], arcs: Arcs, spare: list[float]) -> set[int] | None:
    """Send flow along a shortest path to a sink. If there is none, return the nodes that could be reached."""
    came_by = {source: (-1, source)}
    queue = [source]
    for node in queue:
        if node in sinks:
            path = []
            while node != source:
                arc, node = came_by[node]
                path.append(arc)
            amount = min(spare[arc] for arc in path)
            if amount == np.inf:  # nothing parts it from those terminals
                return set()
            for arc in path:
                spare[arc] -= amount
                spare[arc ^ 1] += amount
            return None
        for arc, other in arcs[node]:
            if other not in came_by and spare[arc] > _SATURATED:
                came_by[other] = arc, node
                queue.append(other)
    return set(queue)

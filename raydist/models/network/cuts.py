"""Cuts that can be found before a run, and a move that jumps between them.

Chains seldom get from one cut to a distant one. Left to themselves, they can lose the one weak cut that decides
the answer among thousands of stronger ones, which together outweigh it at the low levels.
"""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Indices
from raydist.models.network.graph import Graph
from raydist.models.network.planes import choose, packed, random_planes, unpacked

_SATURATED = 1e-9  # spare capacity that is only rounding

Arcs = list[list[tuple[int, int]]]  # for each node: an arc that leaves it, and where that leads


class KnownCuts:
    """The links around each terminal, and a minimum cut for each terminal. The likeliest cut of all is among them."""

    def __init__(self, graph: Graph) -> None:
        arcs: Arcs = [[] for _ in range(graph.nodes)]
        for link, (first, second) in enumerate(graph.ends.T.tolist()):
            if first != second:
                arcs[first].append((2 * link, second))
                arcs[second].append((2 * link + 1, first))
        sides = [{terminal} for terminal in graph.terminals.tolist()] + _weakest_sides(graph, arcs)
        cuts = sorted({_boundary(side, arcs) for side in sides})
        self.sizes = np.array([len(cut) for cut in cuts])
        self.starts = self.sizes.cumsum() - self.sizes
        self.links = np.concatenate(cuts)
        self.rates = np.add.reduceat(graph.rates[self.links], self.starts)

    def likeliest(self) -> Indices:
        cut = self.rates.argmin()
        return self.links[self.starts[cut] : self.starts[cut] + self.sizes[cut]]

    def jump(self, down: Array, chances: Array, level: float, n: int, rng: Generator) -> Array:
        """Metropolis-Hastings with the proposal of Karp and Luby: a known cut fails, and all else is drawn afresh.

        A cut is picked in proportion to its probability, so a state is proposed in proportion to its own
        probability times the number of known cuts that are down in it.
        """
        reach = np.exp(level * (self.rates.min() - self.rates)).cumsum()
        picks = reach[:-1].searchsorted(rng.random(n) * reach[-1], "right")
        sizes = self.sizes[picks]
        places = np.arange(sizes.sum()) + (self.starts[picks] - sizes.cumsum() + sizes).repeat(sizes)
        forced = np.zeros((len(down), 64 * down.shape[1]), bool)
        forced[self.links[places], np.arange(n).repeat(sizes)] = True
        proposed = packed(forced) | random_planes(chances, n, rng)
        accepts = rng.random(forced.shape[1]) * self._count_down(proposed) < self._count_down(down)
        return choose(packed(accepts), proposed, down)

    def _count_down(self, down: Array) -> Indices:
        lanes = 64 * down.shape[1]
        is_down = np.bitwise_and.reduceat(down.take(self.links, axis=0), self.starts)
        return np.bincount(np.flatnonzero(unpacked(is_down)) % lanes, minlength=lanes)


def _boundary(side: set[int], arcs: Arcs) -> tuple[int, ...]:
    return tuple(sorted(arc // 2 for node in side for arc, other in arcs[node] if other not in side))


def _weakest_sides(graph: Graph, arcs: Arcs) -> list[set[int]]:
    """For each terminal, its side of a minimum cut between it and the terminals before it, with rates as capacities.

    Any cut parts some terminal from all those before it. In a shuffled order, an earlier terminal is soon close
    by, so the searches are short. Flow between earlier terminals changes no cut, and is left in place.
    """
    first, *others = np.random.default_rng(0).permutation(graph.terminals).tolist()
    spare, sinks, sides = graph.rates.repeat(2).tolist(), {first}, []
    for terminal in others:
        while (side := _augment(terminal, sinks, arcs, spare)) is None:
            pass
        sides.append(side)
        sinks.add(terminal)
    return sides


def _augment(source: int, sinks: set[int], arcs: Arcs, spare: list[float]) -> set[int] | None:
    """Send flow along a shortest path to a sink. If there is none, return the nodes that could be reached."""
    came_by, queue = {source: (-1, source)}, [source]
    for node in queue:
        if node in sinks:
            path = []
            while node != source:
                arc, node = came_by[node]
                path.append(arc)
            amount = min(spare[arc] for arc in path)
            for arc in path:
                spare[arc] -= amount
                spare[arc ^ 1] += amount
            return None
        for arc, other in arcs[node]:
            if other not in came_by and spare[arc] > _SATURATED:
                came_by[other] = arc, node
                queue.append(other)
    return set(queue)

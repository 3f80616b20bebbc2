"""A sweep of a network in two blocks, at the cost of three connectivity checks whatever its size.

At a level, the failed links are those not yet repaired. Given a connected component that lacks some terminal,
and all links that touch it, the network is down whatever the other links do. So they are free, and can be
redrawn all at once. Doing that for the hub's component and then for another terminal's frees every link but
those between the two, which a sweep of single links would not free either.
"""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Indices, Kernel, Moved
from raydist.models.network.graph import Graph
from raydist.models.network.planes import choose, packed, planes_of, random_planes, unpacked
from raydist.models.network.redraw import KnownCuts, draw_afresh, draw_times, is_no_constraint
from raydist.scores.meter import tick


class NetworkBlocks(Kernel):
    """Redraw all beyond the hub's component, then all beyond that of a terminal which is cut off from it.

    The move begins with a jump between known cuts. Without those it repeats the first block at the end instead,
    so that it reads the same both ways.
    """

    def __init__(self, graph: Graph, known_cuts: KnownCuts | None) -> None:
        self.graph = graph
        self.known_cuts = known_cuts
        self.reversible = known_cuts is None

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        graph = self.graph
        n = len(states)
        if is_no_constraint(graph, level):
            return draw_afresh(graph, states, scores, rng)
        chances = graph.chances(level.threshold)

        def redrawn_beyond(side: Array, down: Array) -> Array:
            return choose(graph.touching(side), down, random_planes(chances, n, rng))

        down = planes_of(level.holds(states))
        if self.known_cuts:
            down = self.known_cuts().jump(down, level.threshold, n, rng)
        near = graph.hub_side(down)
        down = redrawn_beyond(near, down)

        terminal, choices = self._pick_terminal(near, rng)
        far = graph.flood(terminal.copy(), down)
        proposed = redrawn_beyond(far, down)
        proposed_near = graph.hub_side(proposed)
        if choices is None:
            down = proposed
            near = proposed_near
            acceptance = 1.0
        else:
            # Metropolis-Hastings: the way back has to pick the same terminal, among as many as are cut off then.
            choices_back = unpacked(~proposed_near[graph.terminals]).sum(axis=0, dtype=np.int32)
            accepts = rng.random(len(choices)) * choices_back < choices
            taken = packed(accepts)
            acceptance = float(accepts[:n].mean())
            down = choose(taken, proposed, down)
            near = choose(taken, proposed_near, near)

        if self.reversible:
            down = redrawn_beyond(near, down)
            far = graph.flood(terminal, down)
        places, times = draw_times(graph, states, down, level.threshold, rng)
        has_nodes = graph.size > graph.links
        scores[:] = graph.joining_times(states) if has_nodes else self._scores(states, places, times, near, far)
        return Moved(acceptance, n)

    def _pick_terminal(self, near: Array, rng: Generator) -> tuple[Array, Indices | None]:
        """Planes of a random terminal outside `near`, and how many there were to pick from if that can vary."""
        terminals = self.graph.terminals
        lanes = 64 * near.shape[1]
        if len(terminals) == 2:
            return self.graph.first_terminal_outside(near), None
        places = np.flatnonzero(unpacked(~near[terminals]))
        particles = places % lanes
        winners = np.full(lanes, -1)
        # A random key in the high bits and the terminal in the low ones, so that there is never a tie.
        np.maximum.at(winners, particles, rng.integers(2**31, size=len(places)) << 32 | places // lanes)
        live = (winners >= 0).nonzero()[0]
        picked = np.zeros((self.graph.nodes, lanes), bool)
        picked[terminals[winners[live] & 2**32 - 1], live] = True
        return packed(picked), np.bincount(particles, minlength=lanes)

    def _scores(self, states: Array, places: Indices, times: Floats, near: Array, far: Array) -> Floats:
        """Most need no search, given the times of the failed links and the two sides."""
        graph = self.graph
        n = len(states)
        particles = places % (64 * near.shape[1])
        leaves_near, leaves_far = (unpacked(graph.leaving(side)).view(np.uint8).take(places) for side in (near, far))
        earliest = np.full((n, 4), np.inf)
        np.minimum.at(earliest.reshape(-1), 4 * particles + (leaves_near + 2 * leaves_far), times)
        _, from_near, from_far, between = earliest.T
        # The first repair between the two sides is the score, unless both sides have grown before it.
        is_known = unpacked(graph.holds_terminals(near | far))[:n] & (between <= np.maximum(from_near, from_far))
        others = (~is_known).nonzero()[0]
        between[others] = graph.joining_times(states.take(others, axis=0))
        return between

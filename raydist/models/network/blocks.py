"""A sweep of a network in two blocks, at the cost of three connectivity checks whatever its size.

At a level, the failed links are those not yet repaired. Given a connected component that lacks some terminal,
and all links that touch it, the network is down whatever the other links do. So they are free, and can be
redrawn all at once. Doing that for the hub's component and then for another terminal's frees every link but
those between the two, which a sweep of single links would not free either.
"""

from functools import cached_property

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Indices, Kernel, Moved
from raydist.models.network.cuts import KnownCuts
from raydist.models.network.graph import Graph
from raydist.models.network.planes import choose, packed, planes_of, random_planes, unpacked
from raydist.scores.meter import tick


class NetworkBlocks(Kernel):
    """Redraw all beyond the hub's component, then all beyond that of a terminal which is cut off from it.

    A repair time short of the level is stored as 0: levels only rise, so nothing can depend on it again.
    With more than two terminals there are many cuts far apart, so the move begins with a jump between them.
    `reversible` leaves that out and repeats the first block at the end, so that the move reads the same both ways.
    """

    def __init__(self, graph: Graph, reversible: bool) -> None:
        self.graph, self.reversible = graph, reversible

    @cached_property
    def known_cuts(self) -> KnownCuts:
        return KnownCuts(self.graph)

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        graph, n = self.graph, len(states)
        if is_no_constraint(graph, level):
            return draw_afresh(graph, states, scores, rng)
        chances = np.exp(-graph.rates * max(level.threshold, np.finfo(float).tiny))

        def redrawn_beyond(side: Array, down: Array) -> Array:
            return choose(graph.touching(side), down, random_planes(chances, n, rng))

        down = planes_of(level.holds(states))
        if len(graph.terminals) > 2 and not self.reversible:
            down = self.known_cuts.jump(down, chances, level.threshold, n, rng)
        near = graph.hub_side(down)
        down = redrawn_beyond(near, down)

        terminal, choices = self._pick_terminal(near, rng)
        far = graph.flood(terminal.copy(), down)
        proposed = redrawn_beyond(far, down)
        proposed_near = graph.hub_side(proposed)
        if choices is None:
            down, near, acceptance = proposed, proposed_near, 1.0
        else:
            # Metropolis-Hastings: the way back has to pick the same terminal, among as many as are cut off then.
            choices_back = unpacked(~proposed_near[graph.terminals]).sum(axis=0, dtype=np.int32)
            accepts = rng.random(len(choices)) * choices_back < choices
            taken, acceptance = packed(accepts), float(accepts[:n].mean())
            down, near = choose(taken, proposed, down), choose(taken, proposed_near, near)

        if self.reversible:
            down = redrawn_beyond(near, down)
            far = graph.flood(terminal, down)
        self._draw_times(states, scores, down, near, far, level.threshold, rng)
        return Moved(acceptance, n)

    def _pick_terminal(self, near: Array, rng: Generator) -> tuple[Array, Indices | None]:
        """Planes of a random terminal outside `near`, and how many there were to pick from if that can vary."""
        terminals, lanes = self.graph.terminals, 64 * near.shape[1]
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

    def _draw_times(
        self, states: Array, scores: Floats, down: Array, near: Array, far: Array, level: float, rng: Generator
    ) -> None:
        """Give each failed link the level plus a fresh exponential, and score the states."""
        graph, n, lanes = self.graph, len(states), 64 * down.shape[1]
        places = np.flatnonzero(unpacked(down))
        links = places // lanes
        particles = places - links * lanes
        times = rng.standard_exponential(len(places))
        times *= graph.mean_times.take(links)
        times += level
        states.fill(0.0)
        states.reshape(-1)[particles * graph.links + links] = times

        leaves_near, leaves_far = (unpacked(graph.leaving(side)).view(np.uint8).take(places) for side in (near, far))
        earliest = np.full((n, 4), np.inf)
        np.minimum.at(earliest.reshape(-1), 4 * particles + (leaves_near + 2 * leaves_far), times)
        _, from_near, from_far, between = earliest.T
        # The first repair between the two sides is the score, unless both sides have grown before it.
        is_known = unpacked(graph.holds_terminals(near | far))[:n] & (between <= np.maximum(from_near, from_far))
        scores[:] = between
        others = (~is_known).nonzero()[0]
        scores[others] = graph.joining_times(states.take(others, axis=0))


def is_no_constraint(graph: Graph, level: Event) -> bool:
    return graph.is_split or bool(level.holds(np.zeros(1))[0])


def draw_afresh(graph: Graph, states: Array, scores: Floats, rng: Generator) -> Moved:
    states[:] = rng.standard_exponential(states.shape) * graph.mean_times
    scores[:] = graph.joining_times(states)
    return Moved(1.0, len(states))

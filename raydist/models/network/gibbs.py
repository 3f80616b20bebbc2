"""The Gibbs sweep of Botev, L'Ecuyer, Rubino, Simard and Tuffin (2013), on 64 particles a word."""

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Kernel, Moved
from raydist.models.network.blocks import draw_afresh, is_no_constraint
from raydist.models.network.graph import Graph
from raydist.models.network.planes import planes_of, unpacked
from raydist.scores.meter import tick


class NetworkGibbs(Kernel):
    """Draw each link's repair time in turn, given the others.

    The time is free, unless a repair by the level would connect the terminals. Then it is the level plus a
    fresh exponential. That takes a connectivity check for each link.
    """

    reversible = False

    def __init__(self, graph: Graph) -> None:
        self.graph = graph

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        graph, n = self.graph, len(states)
        if is_no_constraint(graph, level):
            return draw_afresh(graph, states, scores, rng)
        down = planes_of(level.holds(states))
        states[:] = rng.standard_exponential(states.shape) * graph.mean_times
        down_if_free = planes_of(level.holds(states))
        is_critical = np.zeros_like(down)
        for link in graph.matters.nonzero()[0]:
            was_down = down[link].copy()
            if was_down.any():
                down[link] = 0
                is_critical[link] = was_down & graph.holds_terminals(graph.hub_side(down))
            down[link] = down_if_free[link] | is_critical[link]
        states += level.threshold * unpacked(is_critical)[:, :n].T
        scores[:] = graph.joining_times(states)
        return Moved(1.0, n)

"""Network reliability, by the construction of Botev, L'Ecuyer, Rubino, Simard and Tuffin (2013)."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Event, Findings, Floats, GivenEvent, Kernel
from raydist.errors import InputError, suggestion
from raydist.models.network.blocks import NetworkBlocks
from raydist.models.network.findings import common_cuts, down_given_event, missed_cut, remarks
from raydist.models.network.gibbs import NetworkGibbs
from raydist.models.network.graph import Graph, components
from raydist.models.network.links import checked_links, name_of, shown
from raydist.models.network.planes import planes_of, unpacked


class NetworkModel(BaseModel):
    """The probability that the terminals are not all connected, when links fail independently.

    A link with failure probability q is repaired at an exponential time with rate -ln(q), so it is down at
    time 1 with probability q. The score is the time at which the terminals become connected.

    Args:
        links: a networkx graph whose edges have a `failure_probability`; a pandas frame with the columns
            `source`, `target` and `failure_probability`; or a list of such triples.
        terminals: two or more nodes, or "all".
        failure_probability: for the links that have none of their own.
    """

    event = Event(">", 1.0)

    def __init__(
        self, links: Any, terminals: Iterable[Any] | str, failure_probability: float | str | None = None
    ) -> None:
        self._links = checked_links(links, failure_probability)
        self._terminals = _terminal_numbers(terminals, self._links.names)
        ends, failure = np.array(self._links.ends).T, np.array(self._links.probabilities)
        self._graph = graph = Graph(len(self._links.names), ends, failure, self._terminals)
        self._blocks = NetworkBlocks(graph, reversible=False)
        self._kernels = {
            "blocks": self._blocks,
            "reversible-blocks": NetworkBlocks(graph, reversible=True),
            "gibbs": NetworkGibbs(graph),
        }
        self.dimension = graph.links
        self.width = min(max(2**21 // graph.links, 256), 8192)
        self.move_seconds = 6e-8 + 5e-9 * graph.links + 6e-5 * graph.layer_count / self.width

    @property
    def is_costly(self) -> bool:
        return False  # however large the network, a call for one particle costs nearly as much as for 64

    def draw(self, n: int, rng: Generator) -> Array:
        times = rng.standard_exponential((n, self.dimension))
        times *= self._graph.mean_times
        return times

    def score(self, states: Array) -> Floats:
        return self._graph.joining_times(states)

    def values(self, states: Array) -> Mapping[str, Array]:
        """For each link, whether it is down, and whether its repair alone would connect the terminals."""
        down = self.event.holds(states)
        critical = unpacked(self._graph.critical_links(planes_of(down)))[:, : len(states)].T
        return {"down": down.view(np.int8), "critical": critical.view(np.int8)}

    def kernels(self) -> Mapping[str, Kernel]:
        return self._kernels

    def own_expectations(self) -> Mapping[str, str]:
        return {"critical": "critical"}

    def findings(self, given: GivenEvent) -> Findings:
        (names, ends, probabilities), (means, sample, weights, effective_roots, confidence, *_) = self._links, given
        links = [
            {
                "source": names[source],
                "target": names[target],
                "failure_probability": q,
                "down_given_event": down_given_event(q, critical if matters else None, effective_roots, confidence),
            }
            for (source, target), q, critical, matters in zip(
                ends, probabilities, means["critical"], self._graph.matters, strict=True
            )
        ]
        cuts = common_cuts(self._graph, sample["down"].astype(bool), weights) if len(weights) else []
        network = {"terminals": [names[node] for node in self._terminals], "links": links, "cuts": cuts}
        if self._graph.is_split:
            return {"network": network, "remarks": self._why_certain()}
        missed = missed_cut(network, self._blocks.known_cuts.likeliest().tolist())
        return {"network": network, "remarks": remarks(network) + missed}

    def _why_certain(self) -> list[str]:
        names, ends, probabilities = self._links
        parts = components(len(names), np.array(ends).T[:, np.array(probabilities) < 1])
        first, *others = self._terminals
        apart = next(node for node in others if parts[node] != parts[first])
        return [
            f"No path joins {names[first]} to {names[apart]}, even with every link working, so the answer is exactly 1."
        ]


def _terminal_numbers(terminals: Any, names: list[str]) -> list[int]:
    if isinstance(terminals, str) and terminals.strip().lower() == "all":
        terminals = names
    if isinstance(terminals, str) or not isinstance(terminals, Iterable):
        raise InputError(f'terminals: give a list of nodes, as in ["a", "b"], or "all", not {shown(terminals)}.')
    if isinstance(terminals, set | frozenset):
        terminals = sorted(terminals, key=name_of)
    numbers = {name: number for number, name in enumerate(names)}
    chosen = {}
    for place, name in enumerate(map(name_of, terminals), 1):
        if name not in numbers:
            raise InputError(
                f"terminals, item {place}: the network has no node {shown(name)}. {suggestion(name, names)}"
            )
        chosen[name] = numbers[name]
    if len(chosen) < 2:
        raise InputError('terminals: there must be at least two different nodes. List more, or write "all".')
    return list(chosen.values())

"""The drawing of a network's result."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from raydist.core import Floats, Indices
from raydist.models.network.findings import critical_share, label_of, ranked

_NAMED_NODES = 40
_PIVOTS = 30
_REFINED_NODES = 500
_COLOURS = LinearSegmentedColormap.from_list("links", ["#b4bcc6", "#f0a030", "#d8481c", "#8c0d25"])


def draw_network(summary: Any) -> Figure:
    """Colour and size show the probability that a link or a node is down given that the network is."""
    network = summary["network"]
    links = network["links"]
    terminals = network["terminals"]
    names = list(dict.fromkeys([*(link[end] for link in links for end in ("source", "target")), *terminals]))
    numbers = {name: number for number, name in enumerate(names)}
    ends = np.array([(numbers[link["source"]], numbers[link["target"]]) for link in links])
    down = np.array([link["down_given_event"]["estimate"] for link in links])
    places = _layout(len(names), ends)
    scale = min(max(8 / len(names) ** 0.5, 0.15), 1.0)

    figure = Figure(figsize=(7, 5), layout="constrained")
    axes = figure.add_subplot()
    order = np.argsort(down, kind="stable")
    curves = _curves(places, ends)
    failing = {
        numbers[x["name"]]: x["down_given_event"]["estimate"] for x in network.get("nodes", []) if x["name"] in numbers
    }
    node_down = np.array(list(failing.values()))
    top = max(down.max(), node_down.max(initial=0)) or 1.0
    lines = LineCollection(
        [curves[index] for index in order],
        array=down[order],
        cmap=_COLOURS,
        norm=Normalize(0, top),
        linewidths=1.2 * scale + 3.5 * down[order] / top,
        capstyle="round",
    )
    axes.add_collection(lines)
    chosen = [numbers[name] for name in terminals]
    axes.scatter(places[:, 0], places[:, 1], s=22 * scale**2, color="#66707c", linewidths=0, zorder=2)
    if failing:
        x, y = places[list(failing)].T
        sizes = 22 * scale**2 + 120 * node_down / top
        axes.scatter(x, y, s=sizes, c=node_down, cmap=_COLOURS, norm=Normalize(0, top), linewidths=0, zorder=2)
    size = 60 * scale**2 if len(chosen) > _NAMED_NODES else 60
    x, y = places[chosen].T
    axes.scatter(x, y, s=size, marker="s", color="#1f5fa8", linewidths=0, zorder=3, label="terminal")
    top_links = [ends[index] for index in ranked(links)[:4] if critical_share(links[index])]
    for node in _named_nodes(places, chosen, top_links):
        label = "".join(c if c.isprintable() else "?" for c in label_of(network, names[node]))
        axes.annotate(
            label if len(label) <= 24 else f"{label[:21]}...",
            tuple(places[node]),
            xytext=(5, 5),
            textcoords="offset points",
            fontsize=8,
            parse_math=False,
            usetex=False,
            bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5},
        )
    axes.set_aspect("equal", "datalim")
    axes.margins(0.08)
    axes.set_axis_off()
    figure.legend(loc="outside lower left", frameon=False)
    figure.colorbar(lines, ax=axes, shrink=0.7, label="probability of being down, given that the network is")
    return figure


def _named_nodes(places: Floats, terminals: list[int], top_links: list[Indices]) -> list[int]:
    """All of a small network. Of a large one the terminals and the ends of the top links, where there is room."""
    if len(places) <= _NAMED_NODES:
        return list(range(len(places)))
    named: list[int] = []
    room = np.ptp(places, axis=0).max() * np.array([0.1, 0.04])
    for node in [*(terminals if len(terminals) <= _NAMED_NODES else []), *(int(k) for x in top_links for k in x)]:
        if not np.any((np.abs(places[named] - places[node]) < room).all(axis=1)):
            named.append(node)
    return named


def _curves(places: Floats, ends: Indices) -> list[Floats]:
    """Parallel links bow apart, and a loop is a small circle."""
    pairs = [tuple(sorted(pair)) for pair in ends.tolist()]
    totals = Counter(pairs)
    drawn = Counter[tuple[int, ...]]()
    along = np.linspace(0, 1, 17)[:, None]
    curves = []
    for pair in pairs:
        start, stop = places[list(pair)]
        if pair[0] == pair[1]:
            circle = np.hstack([np.sin(2 * np.pi * along), np.cos(2 * np.pi * along) - 1])
            curves.append(start + (0.1 + 0.03 * drawn[pair]) * circle)
        elif totals[pair] == 1:
            curves.append(np.array([start, stop]))
        else:
            bow = (drawn[pair] / (totals[pair] - 1) - 0.5) * (stop - start)[::-1] * (1, -1)
            curves.append(start + along * (stop - start) + along * (1 - along) * bow)
        drawn[pair] += 1
    return curves


def _layout(nodes: int, ends: Indices) -> Floats:
    """Places whose distances are like those along the links, each about one long.

    Classical scaling on the distances to a few pivots (Brandes and Pich, 2006) takes linear time. A small network
    is then refined by stress majorisation.
    """
    from scipy.sparse import csr_matrix
    from scipy.sparse.csgraph import connected_components, shortest_path

    # Separate parts are drawn as if a link joined each to the next.
    parts = connected_components(csr_matrix((np.ones(len(ends)), ends.T), (nodes, nodes)), directed=False)[1]
    firsts = np.unique(parts, return_index=True)[1]
    ends = np.vstack([ends, np.column_stack([firsts[:-1], firsts[1:]])])
    graph = csr_matrix((np.ones(len(ends)), ends.T), (nodes, nodes))

    to_pivots = []
    nearest = np.full(nodes, np.inf)
    for _ in range(min(_PIVOTS, nodes)):
        to_pivots.append(shortest_path(graph, directed=False, unweighted=True, indices=int(nearest.argmax())))
        nearest = np.minimum(nearest, to_pivots[-1])
    squares = np.array(to_pivots).T ** 2
    squares -= squares.mean(axis=0)
    squares -= squares.mean(axis=1, keepdims=True)
    vectors, sizes, _ = np.linalg.svd(squares, full_matrices=False)
    places = vectors[:, :2] * np.sqrt(sizes[:2])
    places *= np.max(to_pivots) / np.ptp(places, axis=0).max()
    places += np.random.default_rng(0).normal(0, 0.02, places.shape)  # parts nodes that have the same neighbours
    if nodes > _REFINED_NODES:
        return places
    return _refined(places, shortest_path(graph, directed=False, unweighted=True))


def _refined(places: Floats, distances: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    np.fill_diagonal(distances, np.inf)
    weights = distances**-2.0
    inverse = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights, hermitian=True)
    for _ in range(60):
        pulls = 1 / (distances * np.maximum(cdist(places, places), 1e-9))
        places = inverse @ (pulls.sum(axis=1)[:, None] * places - pulls @ places)
    return places

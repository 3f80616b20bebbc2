"""CPU time to a given error on networks with known answers, and how it grows with the number of links.

python benchmarks/networks.py [targets] [growth] [kernels] [reading]
"""

import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import networkx as nx
from raydist.models.network.edge_list import read_links

import raydist
from raydist import NetworkModel

Q = 1e-4
CORNERS = 2 * Q**2 + 4 * Q**3  # two cuts of two links and four of three; the next term is of order Q^4
DODECAHEDRON = 2.000006e-18  # 2 q^3 + 6 q^4, at q = 1e-6


def dodecahedron() -> NetworkModel:
    graph = nx.dodecahedral_graph()
    distances = nx.shortest_path_length(graph, 0)
    return NetworkModel(graph, [0, max(distances, key=distances.get)], 1e-6)


def corners(side: int) -> NetworkModel:
    return NetworkModel(nx.grid_2d_graph(side, side), [(0, 0), (side - 1, side - 1)], Q)


def whole_grid(side: int) -> tuple[NetworkModel, float]:
    """Four corners; then each other node of the rim, and each corner with a neighbour."""
    return NetworkModel(nx.grid_2d_graph(side, side), "all", Q), 4 * Q**2 + (4 * (side - 2) + 8) * Q**3


def measure(name: str, model: NetworkModel, truth: float, error: float, **settings: Any) -> None:
    result = raydist.run(model, rel_error=error, seed=1, backend="inline", **settings)
    found = result.probability
    print(
        f"{name:28} {model.dimension:5} links  {found.estimate:.4g} +- {found.rel_error:.2%}  "
        f"{(found.estimate - truth) / found.std_error:+.1f} errors off  {result.cpu_seconds:6.1f} s of CPU  "
        f"{result.score_calls:10,} moves of {result.cpu_seconds / result.score_calls * 1e6:6.2f} us",
        *(warning.code for warning in result.warnings),
        flush=True,
    )


def targets() -> None:
    measure("dodecahedron", dodecahedron(), DODECAHEDRON, 0.01)
    measure("20 x 20 corners", corners(20), CORNERS, 0.05)


def growth() -> None:
    for side in (5, 10, 20, 40, 70):
        measure(f"{side} x {side} corners", corners(side), CORNERS, 0.1)
    for side in (10, 20, 40):
        measure(f"{side} x {side} all nodes", *whole_grid(side), 0.1)


def kernels() -> None:
    for kernel in ("blocks", "gibbs"):
        measure(f"10 x 10 corners, {kernel}", corners(10), CORNERS, 0.1, kernel=kernel)


def reading() -> None:
    with tempfile.TemporaryDirectory() as folder:
        for links in (10_000, 100_000):
            path = Path(folder, "links.csv")
            path.write_text("".join(f"n{k // 2},n{k // 3},1e-4\n" for k in range(links)))
            started = time.process_time()
            NetworkModel(read_links(path), "all")
            print(f"reading and preparing {links:7,} links  {time.process_time() - started:.2f} s of CPU")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, growth, kernels, reading)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()

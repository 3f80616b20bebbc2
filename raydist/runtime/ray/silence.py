"""The nodes of a cluster, and noticing within seconds that one is cut off.

Ray counts such a node as alive for a minute, and goes on sending it work.
"""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import ray

from raydist.runtime.ray.connection import answers_as_ray

_THREADS = 16


class Node(NamedTuple):
    name: str
    address: str
    port: int
    resources: dict[str, float]


def living_nodes() -> dict[str, Node]:
    """By their ids."""
    return {
        node["NodeID"]: Node(
            node["NodeManagerHostname"], node["NodeManagerAddress"], node["NodeManagerPort"], node["Resources"]
        )
        for node in ray.nodes()
        if node["Alive"]
    }


def this_node() -> str:
    return ray.get_runtime_context().get_node_id()


class Silence:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS)
        self._asked: dict[str, Future[bool]] = {}
        self._is_silent: dict[str, bool] = {}  # one that has never answered may only be behind a firewall

    def among(self, nodes: dict[str, Node]) -> set[str]:
        """The ids of those that did not answer when they were last asked. This asks again, without waiting."""
        for key in [key for key, answer in self._asked.items() if answer.done()]:
            is_silent = bool(self._asked.pop(key).exception())
            if not is_silent or key in self._is_silent:
                self._is_silent[key] = is_silent
        for key in nodes.keys() - {this_node(), *self._asked}:
            self._asked[key] = self._threads.submit(answers_as_ray, nodes[key].address, nodes[key].port)
        return set(filter(self._is_silent.get, nodes))

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

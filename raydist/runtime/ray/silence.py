"""Noticing within seconds that a node is cut off. Ray counts it as alive for a minute, and goes on sending it work."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import ray

from raydist.runtime.ray.connection import answers_as_ray

Node = dict[str, Any]  # as `ray.nodes` describes one
_ANSWER_SECONDS = 5.0
_THREADS = 16


class Silence:
    def __init__(self) -> None:
        self._here = ray.get_runtime_context().get_node_id()
        self._threads = ThreadPoolExecutor(_THREADS)
        self._asked: dict[str, Future[bool]] = {}
        self._has_answered: set[str] = set()  # one that never has may only be behind a firewall
        self._silent: set[str] = set()

    def among(self, nodes: list[Node]) -> frozenset[str]:
        """The ids of those that did not answer when they were last asked. This asks again, without waiting."""
        others = {node["NodeID"]: node for node in nodes if node["NodeID"] != self._here}
        for name, answer in list(self._asked.items()):
            if answer.done():
                (self._silent.add if answer.exception() else self._silent.discard)(name)
                self._has_answered |= {name} - self._silent
                del self._asked[name]
        for name in others.keys() - self._asked.keys():
            place = others[name]["NodeManagerAddress"], others[name]["NodeManagerPort"]
            self._asked[name] = self._threads.submit(answers_as_ray, *place, _ANSWER_SECONDS)
        return frozenset(self._silent & self._has_answered & others.keys())

    def close(self) -> None:
        self._threads.shutdown(wait=False, cancel_futures=True)

"""How many tasks the cluster can run, as nodes come and go, and waiting for them."""

import math
import time
from collections.abc import Callable
from typing import Any

import ray
from ray.exceptions import RayTaskError

from raydist.errors import ClusterError, InputError
from raydist.runtime.ray_connection import is_private
from raydist.settings import Settings

_LOOK_EVERY_SECONDS = 1.0
_POLL_SECONDS = 0.1
_HEEDING_SECONDS = 0.3


class Capacity:
    def __init__(self, settings: Settings, notify: Callable[[str], None]) -> None:
        self._workers = settings.workers
        self._needs = {
            "CPU": settings.task_cpus or 1.0,
            "GPU": settings.task_gpus or 0.0,
            "memory": round((settings.task_memory_gb or 0.0) * 1e9),
        }
        self.request = {"num_cpus": self._needs["CPU"], "num_gpus": self._needs["GPU"], "memory": self._needs["memory"]}
        self._looked, self._slots = -math.inf, 0
        if not self.slots():
            asked = ", ".join(f"{amount:g} {name}" for name, amount in self._needs.items() if amount)
            if is_private():
                raise InputError(f"a task asks for {asked}, which is more than this machine has. Ask for less.")
            notify(f"No node can run a task of {asked} yet. Waiting for the cluster to grow.")

    def slots(self) -> int:
        """Tasks that can run at once."""
        if time.monotonic() - self._looked > _LOOK_EVERY_SECONDS:
            self._slots = sum(self._fitting(node["Resources"]) for node in ray.nodes() if node["Alive"])
            self._looked = time.monotonic()
        return min(self._slots, self._workers or self._slots)

    def most_in_flight(self) -> int:
        """The tasks beyond the slots keep workers from idling, and are the demand that the autoscaler sees."""
        slots = self.slots()
        if self._workers and self._slots > self._workers:
            return self._workers
        wanted = slots + max(slots // 2, 2)
        return wanted if is_private() else min(wanted, self._workers or wanted)

    def _fitting(self, resources: dict[str, float]) -> int:
        return min(int(resources.get(name, 0.0) / amount + 1e-9) for name, amount in self._needs.items() if amount)


def finished(references: list[Any]) -> list[Any]:
    if not ray.wait(references, timeout=_POLL_SECONDS)[0]:
        return []
    return ray.wait(references, num_returns=len(references), timeout=0)[0]


def cancel(references: list[Any]) -> None:
    """A task that sleeps, or is in compiled code, does not heed a request. Its worker is ended then."""
    for reference in references:
        ray.cancel(reference)
    stubborn = ray.wait(references, num_returns=len(references), timeout=_HEEDING_SECONDS)[1] if references else []
    for reference in stubborn:
        ray.cancel(reference, force=True)


def task_failure(error: RayTaskError) -> ClusterError:
    needs = "Every node needs this version of raydist, and whatever the model imports."
    return ClusterError(f"a task failed on a worker: {error.cause!r}. {needs}")

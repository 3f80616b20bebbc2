"""Where tasks can run and how many, as nodes come and go."""

import math
import re
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError, RuntimeEnvSetupError

from raydist.errors import ClusterError, InputError
from raydist.problems.packages import pinned
from raydist.runtime.ray.connection import fixed_cluster
from raydist.runtime.ray.packages import LackingPackages, environment_with
from raydist.runtime.ray.silence import Node, Silence
from raydist.settings import Settings

_LOOK_EVERY_SECONDS = 1.0
_LAUNCH_SECONDS = 120.0  # that a new machine takes to start, and so the least work that is worth one more slot
_MOST_DEMAND = 1000
_AUTOSCALER_SECONDS = 30.0  # several of its rounds
_EMPTY_SECONDS = 600.0  # for a cluster whose workers are yet to be started by hand


class Capacity:
    def __init__(self, settings: Settings, notify: Callable[[str], None]) -> None:
        self._workers = settings.workers
        self._notify = notify
        self._needs = {
            "CPU": settings.task_cpus or 1.0,
            "GPU": settings.task_gpus or 0.0,
            "memory": round((settings.task_memory_gb or 0.0) * 1e9),
        }
        self.packages = tuple(pinned(settings.packages or ()))
        self._environment: dict[str, Any] = {}
        self._remotes: dict[Callable[..., Any], Any] = {}
        self._silence = Silence()
        self.silent = frozenset[str]()
        self._newly_silent = False
        self._looked = -math.inf
        self._slots = 0
        self._waiting_since: float | None = time.monotonic()  # until a first node has room
        if not self.slots():
            notify(f"No node can run a task of {self._asked} yet. Waiting for the cluster to grow.")
        self._provide_packages()

    def slots(self) -> int:
        """Tasks that can run at once."""
        if time.monotonic() - self._looked > _LOOK_EVERY_SECONDS:
            self._look()
            self._looked = time.monotonic()
        return min(self._slots, self._workers or self._slots)

    def most_in_flight(self, seconds_left: float = 0.0) -> int:
        """The tasks beyond the slots keep workers from idling, and are the demand that an autoscaler sees.

        So there is one for each slot that the work left, in seconds of one slot, could keep busy. Unlike a call of
        `request_resources`, this demand ends with the driver, however that ends.
        """
        slots = self.slots()
        if self._workers and self._slots > self._workers:
            return self._workers
        wanted = slots + max(slots // 2, 2)
        if fixed_cluster():
            return wanted
        wanted = max(wanted, int(min(seconds_left / _LAUNCH_SECONDS, slots + _MOST_DEMAND)))
        return min(wanted, self._workers or wanted)

    def remote(self, function: Callable[..., Any]) -> Any:
        """As a Ray task with what it needs, for any node that answers."""
        if function not in self._remotes:
            options: dict[str, Any] = {"num_cpus": self._needs["CPU"], "num_gpus": self._needs["GPU"]}
            options |= {"memory": self._needs["memory"], "max_retries": 0, **self._environment}
            if self.silent:
                options["label_selector"] = {"ray.io/node-id": f"!in({','.join(self.silent)})"}
            self._remotes[function] = ray.remote(**options)(function)
        return self._remotes[function]

    def has_lost_touch(self) -> bool:
        """Whether a node has fallen silent since this was last asked."""
        self.slots()
        answer = self._newly_silent
        self._newly_silent = False
        return answer

    def is_crash(self, error: RayError) -> bool:
        """Whether a task that has to be sent again lost its worker. Raises if sending it again would not help."""
        if isinstance(error, RayTaskError) and isinstance(error.cause, LackingPackages):  # on a node that is new
            self._provide_packages()
            return False
        if isinstance(error, RuntimeEnvSetupError):
            self._environment = {}
            self._provide_packages()  # which names the node, if it fails again
        if isinstance(error, RayTaskError):
            address = re.search(r"\bip=([^,)]+)", str(error))  # what `ray.get` raises has it only in its text
            raise ClusterError(
                f"a task failed on {f'the node {address[1]}' if address else 'a node'}: {error.cause!r}. Every node "
                "needs whatever the model imports; list that in the setting `packages`."
            ) from error
        return True

    def close(self) -> None:
        self._silence.close()

    @property
    def _asked(self) -> str:
        units = {"CPU": (1, "CPU"), "GPU": (1, "GPU"), "memory": (1e9, "GB")}
        return ", ".join(f"{need / units[name][0]:g} {units[name][1]}" for name, need in self._needs.items() if need)

    def _look(self) -> None:
        alive = [node for node in ray.nodes() if node["Alive"]]
        self._nodes = [node for node in alive if self._fitting(node)]
        silent = self._silence.among(self._nodes)
        for node in self._nodes:
            if node["NodeID"] in silent - self.silent:
                self._newly_silent = True
                self._notify(f"The node {node['NodeManagerHostname']} does not answer. The others take over its work.")
        if silent != self.silent:
            self.silent = silent
            self._remotes = {}
        self._slots = sum(self._fitting(node) for node in self._nodes if node["NodeID"] not in silent)
        if self._nodes:
            self._waiting_since = None
        else:
            self._check_hope(alive)

    def _check_hope(self, nodes: list[Node]) -> None:
        """While no node has room for a task."""
        place = fixed_cluster()
        if self._waiting_since is None:
            if place:
                raise ClusterError("every node that could run a task is gone. Resume the run to carry on.")
            return
        if not place:
            patience = _AUTOSCALER_SECONDS if any("CPU" in node["Resources"] for node in nodes) else _EMPTY_SECONDS
            if time.monotonic() < self._waiting_since + patience:
                return
            if _is_launching():
                self._waiting_since = time.monotonic()
                return
        growth = ", and no larger node is being started" if not place else ""
        raise InputError(
            f"a task asks for {self._asked}, which is more than {place or 'any node of the cluster'} has{growth}. "
            "Ask for less."
        )

    def _provide_packages(self) -> None:
        if self.packages and not self._environment:
            self._look()
            nodes = [node for node in self._nodes if node["NodeID"] not in self.silent]
            self._environment = environment_with(self.packages, nodes, self._notify)
            self._remotes = {}

    def _fitting(self, node: Node) -> int:
        return min(int(node["Resources"].get(name, 0.0) / need + 1e-9) for name, need in self._needs.items() if need)


def _is_launching() -> bool:
    """Ray tells what its autoscaler is doing only through this command."""
    words = [sys.executable, "-P", "-m", "ray.scripts.scripts", "status"]
    with suppress(subprocess.TimeoutExpired):
        address = f"--address={ray.get_runtime_context().gcs_address}"
        status = subprocess.run([*words, address], capture_output=True, text=True, timeout=60).stdout
        return bool(re.search(r"^Pending:\n +[^ (]", status, re.MULTILINE))
    return True

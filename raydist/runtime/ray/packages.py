"""Seeing that every node has the packages that a job lists."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import ray
from ray.exceptions import RayError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raydist.errors import ClusterError, last_lines
from raydist.problems.packages import lacking
from raydist.runtime.monitor import MOST_NOTES
from raydist.runtime.ray.silence import Node

Environment = dict[str, list[str]]  # a runtime environment of Ray's


class LackingPackages(Exception):
    """From a task, before it does anything else."""


def environment_with(packages: Sequence[str], nodes: dict[str, Node], notify: Callable[[str], None]) -> Environment:
    """What gives a task its packages. It is empty, and so there is no need of an index, if all nodes have them."""
    gaps = _gaps(packages, nodes, {})
    if not gaps:
        return {}

    def gap(key: str) -> str:
        return f"{nodes[key].name} ({nodes[key].address}) lacks {gaps.get(key, ', '.join(packages))}"

    notify(f"The node {gap(next(iter(gaps)))}. Ray is installing the job's packages.")
    environment = {"pip": list(packages)}
    if failed := _gaps(packages, nodes, environment):
        raise ClusterError(
            f"packages: the node {'; '.join(map(gap, list(failed)[:MOST_NOTES]))}, and Ray could not install that "
            f"there. Install it on every node, or give the nodes a package index.\n{next(iter(failed.values()))}"
        )
    return environment


def _gaps(packages: Sequence[str], nodes: Iterable[str], environment: Environment) -> dict[str, str]:
    """For each node that lacks something: what it is, or why it was not installed. One that dies is left out."""
    task: Any = ray.remote(num_cpus=0, runtime_env=environment)(lacking)
    pins = {key: NodeAffinitySchedulingStrategy(key, soft=False) for key in nodes}
    asked = {key: task.options(scheduling_strategy=pin).remote(packages) for key, pin in pins.items()}
    gaps = {}
    for key, reference in asked.items():
        try:
            if missing := ray.get(reference):
                gaps[key] = ", ".join(missing)
        except RuntimeEnvSetupError as error:
            gaps[key] = last_lines(str(error))
        except RayError:
            continue
    return gaps

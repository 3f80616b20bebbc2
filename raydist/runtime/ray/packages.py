"""Seeing that every node has the packages that a job lists."""

from collections.abc import Callable, Sequence
from typing import Any

import ray
from ray.exceptions import RayError, RuntimeEnvSetupError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raydist.errors import ClusterError, last_lines
from raydist.problems.packages import lacking
from raydist.runtime.ray.silence import Node


class LackingPackages(Exception):
    """From a task, before it does anything else."""


def environment_with(packages: Sequence[str], nodes: list[Node], notify: Callable[[str], None]) -> dict[str, Any]:
    """The options that give a task its packages. There are none, and so is no need of an index, if all have them."""
    answers = _ask(packages, nodes, {})
    gaps = {name: missing for name, missing in answers.items() if missing}
    if not gaps:
        return {}
    by_id = {node["NodeID"]: node for node in nodes}

    def gap(name: str) -> str:
        missing = gaps.get(name)
        place = f"{by_id[name]['NodeManagerHostname']} ({by_id[name]['NodeManagerAddress']})"
        return f"{place} lacks {', '.join(missing if isinstance(missing, list) else packages)}"

    notify(f"The node {gap(next(iter(gaps)))}. Ray is installing the job's packages.")
    options = {"runtime_env": {"pip": list(packages)}}
    failed = {name: answer for name, answer in _ask(packages, nodes, options).items() if answer}
    if failed:
        reason = last_lines(str(next(iter(failed.values()))), 6)
        raise ClusterError(
            f"packages: the node {'; '.join(map(gap, list(failed)[:10]))}, and Ray could not install that there. "
            f"Install it on every node, or give the nodes a package index.\n{reason}"
        )
    return options


def _ask(packages: Sequence[str], nodes: list[Node], options: dict[str, Any]) -> dict[str, list[str] | RayError]:
    """What each node lacks. One that dies meanwhile is left out."""
    task: Any = ray.remote(num_cpus=0, **options)(lacking)
    pins = {node["NodeID"]: NodeAffinitySchedulingStrategy(node["NodeID"], soft=False) for node in nodes}
    asked = {name: task.options(scheduling_strategy=pin).remote(packages) for name, pin in pins.items()}
    answers: dict[str, list[str] | RayError] = {}
    for name, reference in asked.items():
        try:
            answers[name] = ray.get(reference)
        except RuntimeEnvSetupError as error:
            answers[name] = error
        except RayError:
            continue
    return answers

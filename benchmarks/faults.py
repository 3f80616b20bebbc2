"""Runs that look after themselves: random kills change no bit, and a long run does not grow.

    python benchmarks/faults.py

It starts a local cluster of its own, and kills only processes of that.
"""

import argparse
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from measure import print_header, print_row

# isort: split
import psutil
from runtime import gaussian_sum, role

import raydist
from raydist.cluster import local, processes
from raydist.runtime.ray.auth import provide_token
from raydist.runtime.ray.node import ANY_PORTS, LOOPBACK
from raydist.runtime.schedule import Schedule

# The first has a call log and a pilot in pieces, the second neither.
JOBS = {
    "costly": ("vectorized = false\nseconds_per_call = 0.01", 0.004, 'method = "gs"\nreplicates = 1500'),
    "cheap": ("", 0.02, "replicates = 4_000_000"),
}
JOB = """
[model]
kind = "function"
score = "model.py:total"
event = "> 6"
inputs = {{ x = {{ dist = "norm", size = 4 }} }}
{}

[expectations]
first = "x[0]"

[run]
{}
"""
MODEL = """
import os, time

def total(x):
    time.sleep({} * ("RAYDIST_PYTHON" in os.environ))  # on a worker
    return x.sum(axis=-1)
"""
VICTIMS = {"worker": 5, "collector": 3, "node": 2, "driver": 2}  # their odds
PHASES = ("in the pilot", "after it")
PAUSE_SECONDS = (0.3, 3.0)


class Cluster:
    """A head and one more node, which comes back after it is killed."""

    def __init__(self) -> None:
        self._head = local.up(1)
        self._add_node()

    def kill(self, victim: str, rng: random.Random) -> bool:
        started = processes.living(self._head.processes + self._node)
        family = [child for process in started for child in _children(process)]
        if victim == "node":
            processes.stop(self._node)
            self._add_node()
            return True
        with suppress(psutil.Error, IndexError):
            rng.choice([process for process in family if role(process) == victim]).kill()
            return True
        return False

    def close(self) -> None:
        processes.stop(self._node)
        local.down()

    def _add_node(self) -> None:
        words = [f"--address={self._head.address}", "--num-cpus=1", f"--temp-dir={self._head.folder}/node", *ANY_PORTS]
        self._node = processes.start_node(words, LOOPBACK | provide_token(), Path(self._head.folder, "node.log"))


def _children(process: psutil.Process) -> list[psutil.Process]:
    with suppress(psutil.Error):
        return process.children(recursive=True)
    return []


def bits(folder: Path) -> tuple[Any, ...]:
    result = raydist.load(folder)
    summary = {key: x for key, x in result.to_dict().items() if key not in ("cpu_seconds", "wall_seconds", "backend")}
    return json.dumps(summary), result.sample().to_numpy().tobytes(), result.pairs().to_numpy().tobytes()


def run_under_fire(job: Path, seed: int, out: Path, cluster: Cluster, kills: Counter[tuple[str, str]]) -> None:
    rng, words = random.Random(f"{job} {seed}"), ["run", str(job), f"--seed={seed}", f"--out={out}"]
    while True:
        command = [sys.executable, "-m", "raydist", *words, "--backend=ray"]
        with tempfile.TemporaryFile("w+") as log, subprocess.Popen(command, stdout=log, stderr=log) as driver:
            while driver.poll() is None and not (out / "run.json").exists():
                time.sleep(0.1)
            time.sleep(2)  # or a driver would mostly be killed before it had joined
            victim = ""
            while victim != "driver" and not _ends_within(driver, rng.uniform(*PAUSE_SECONDS)):
                (victim,), phase = rng.choices([*VICTIMS], [*VICTIMS.values()]), PHASES[(out / "state.npz").exists()]
                if victim == "driver":
                    driver.kill()
                kills[victim, phase] += victim == "driver" or cluster.kill(victim, rng)
            if victim != "driver":
                log.seek(0)
                assert driver.returncode == 0, log.read()
                return
        words = ["resume", str(out)]


def _ends_within(process: subprocess.Popen[bytes], seconds: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        process.wait(seconds)
    return process.returncode is not None


def kill_at_random(folder: Path, wanted: int) -> None:
    kills, runs, changed, cluster = Counter[tuple[str, str]](), 0, 0, Cluster()
    try:
        while kills.total() < wanted:
            name = [*JOBS][runs % len(JOBS)]
            (place := folder / f"{name}-{runs}").mkdir()
            model, seconds, run = JOBS[name]
            (place / "job.toml").write_text(JOB.format(model, run))
            (place / "model.py").write_text(MODEL.format(seconds))
            raydist.run(place / "job.toml", seed=runs, backend="inline", out=place / "unbroken")
            run_under_fire(place / "job.toml", runs, place / "broken", cluster, kills)
            runs, changed = runs + 1, changed + (bits(place / "unbroken") != bits(place / "broken"))
            print(f"{runs} runs, {kills.total()} kills, {changed} changed", file=sys.stderr)
    finally:
        cluster.close()
    print_header("Killed", *PHASES)
    for victim in VICTIMS:
        print_row(victim, *(kills[victim, phase] for phase in PHASES))
    print(f"\n{kills.total()} kills in {runs} runs. The result, sample or pairs differ in {changed} of them.")
    if changed:
        sys.exit(1)


def _own_bytes(process: psutil.Process) -> int:
    """Without libraries and Ray's object store, which has a fixed size and shows in every process that touches it."""
    memory = process.memory_info()
    return memory.rss - memory.shared


def grow(folder: Path, batches: int) -> None:
    """Real batches, but so small that a million take minutes and not weeks."""
    size, marks, seen = 32, [batches // 10, batches // 2, batches * 99 // 100], list[tuple[float, ...]]()

    def note(progress: Any) -> None:
        if len(seen) < len(marks) and progress.replicates >= size * marks[len(seen)]:
            (collector,) = (each for each in _children(psutil.Process()) if role(each) == "collector")
            stored = sum(file.stat().st_size for file in folder.glob("[!.]*"))
            seen.append((_own_bytes(psutil.Process()), _own_bytes(collector), stored))

    with patch.object(Schedule, "of", lambda model, plan, total, calls: Schedule(size, size, total)):
        settings: dict[str, Any] = {"method": "crude", "replicates": size * batches, "seed": 1, "backend": "ray"}
        raydist.run(gaussian_sum(2, 1), {"total": "sum(x)"}, out=folder, progress=note, **settings)
    print_header("MB after so many batches", *(f"{mark:,}" for mark in marks), "Last / first")
    for name, sizes in zip(("Driver", "Collector", "Run folder"), zip(*seen, strict=True), strict=True):
        print_row(name, *(f"{each / 1e6:.1f}" for each in sizes), f"{sizes[-1] / sizes[0]:.2f}")


@contextmanager
def own_home() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder, patch.dict(os.environ, RAYDIST_HOME=f"{folder}/home"):
        yield Path(folder)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--batches", type=int, default=1_000_000)
    asked = parser.parse_args()
    with own_home() as folder:
        if asked.kills:
            kill_at_random(folder, asked.kills)
        if asked.batches:
            grow(folder / "long", asked.batches)


if __name__ == "__main__":
    main()

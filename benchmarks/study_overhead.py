"""How well a study of tiny cells fills Ray: python benchmarks/study_overhead.py [CELLS] [WORKERS]."""

import sys
import tempfile
import time
from pathlib import Path

import psutil

import raydist
from raydist.studies.api import study

JOB = """
[model]
kind = "function"
score = "sum(x)"
event = ">= 6"
inputs.x = { dist = "norm", size = 4 }

[run]
population = 100
replicates = 200
seed = 1
"""


def cpu_seconds() -> float:
    """Of this process and of all of Ray's."""
    return sum(sum(each.cpu_times()[:2]) for each in (psutil.Process(), *psutil.Process().children(recursive=True)))


def main(cells: int = 2000, workers: int = 2) -> None:
    grid = {"threshold": [5 + k / cells for k in range(cells)]}
    with tempfile.TemporaryDirectory() as scratch:
        job = Path(scratch, "job.toml")
        job.write_text(JOB)
        study(job, repetitions=1, backend="inline", out=Path(scratch, "warm"))
        before = time.process_time()
        study(job, grid, repetitions=1, backend="inline")
        inline = time.process_time() - before
        with raydist.connect(workers=workers, address="local"):
            study(job, repetitions=100 * workers, backend="ray")  # start-up: workers import raydist
            started, before = time.monotonic(), cpu_seconds()
            result = study(job, grid, repetitions=1, backend="ray", out=Path(scratch, "study"))
            wall, spent = time.monotonic() - started, cpu_seconds() - before
    simulating = result.to_dict()["cpu_seconds"]
    print(f"{cells:,} cells: {inline:.1f} s of CPU inline, {inline / cells * 1000:.1f} ms each")
    print(f"on {workers} workers: {wall:.1f} s, and {spent:.1f} s of CPU in all processes")
    print(f"wall x workers / CPU inline:             {wall * workers / inline:.2f}")
    print(f"CPU on Ray / CPU inline:                 {spent / inline:.2f}")
    print(f"wall x workers / CPU in pilots, batches: {wall * workers / simulating:.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

"""Do the intervals hold the truth? Repeats whole runs, pilot and stopping rule included, over many seeds.

    python benchmarks/calibration.py runs.jsonl --seeds 200 --errors 0.1 0.02 --methods gs gs-is [--only PATTERN ...]

Each run is a line of the file, so a stopped study carries on where it was. With --seeds 0 it only prints the table.
"""

import argparse
import fnmatch
import json
import math
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

from measure import print_header, print_row

# isort: split
import numpy as np
from problems import Case, hard_cases, reference_cases
from scipy import stats

Row = dict[str, Any]
_NOTES = ("importance_rejected",)  # says which method ran, not that the result is doubtful
_COLUMNS = ("Job", "Method", "Asked", "Seeds", "Covers", "Means cover", "Bias / asked", "Reported / observed")
_COLUMNS += ("Warns", "Fell back", "CPU s", "")
_BAD = 3.0  # standard errors from the truth


@cache
def cases() -> dict[str, Case]:
    return {case.name: case for case in reference_cases() + hard_cases()}


def one_run(key: tuple[str, str, float, int]) -> Row:
    name, method, error, seed = key
    case = cases()[name]
    result = case.run(method=method, rel_error=error, seed=seed)
    found, means = result.headline, result.expectations
    return {
        "key": key,
        "ran": result.method,
        "ratio": (found.estimate or 0.0) / case.truth,
        "error": (found.std_error or 0.0) / case.truth,
        "covers": found.high is not None and found.low <= case.truth <= found.high,
        "means_cover": [
            means[k].high is not None and means[k].low <= v <= means[k].high for k, v in case.expected.items()
        ],
        "warnings": [warning.code for warning in result.warnings if warning.code not in _NOTES],
        "cpu_seconds": result.cpu_seconds,
    }


def print_cell(name: str, method: str, error: float, rows: list[Row]) -> None:
    ratios, covered = np.array([row["ratio"] for row in rows]), sum(row["covers"] for row in rows)
    spread, bias = ratios.std(ddof=1), ratios.mean() - 1
    means = [hit for row in rows for hit in row["means_cover"]]
    flags = "low coverage " * bool(stats.binom.cdf(covered, len(rows), 0.9) < 0.025)
    flags += "biased " * bool(abs(bias) - 2 * spread / math.sqrt(len(rows)) > error / 4)
    print_row(
        name,
        method,
        f"{error:.0%}",
        len(rows),
        f"{covered / len(rows):.0%}",
        f"{np.mean(means):.0%}" if means else "",
        f"{bias / error:+.2f}",
        f"{np.mean([row['error'] for row in rows]) / spread:.2f}" if spread else "",
        f"{np.mean([bool(row['warnings']) for row in rows]):.0%}",
        f"{np.mean([row['ran'] != method for row in rows]):.0%}" if method != "gs" else "",
        f"{np.mean([row['cpu_seconds'] for row in rows]):.2g}",
        flags,
    )


def print_report(rows: list[Row]) -> None:
    cells = defaultdict(list)
    for row in rows:
        cells[tuple(row["key"][:3])].append(row)
    print_header(*_COLUMNS)
    for key, group in cells.items():
        if len(group) > 1:
            print_cell(*key, group)
    for method, error in dict.fromkeys(key[1:] for key in cells):
        some = [row for row in rows if row["key"][1:3] == [method, error]]
        means = [hit for row in some for hit in row["means_cover"]]
        print(
            f"\n{method} at {error:.0%}: {len(some):,} runs; intervals cover "
            f"{np.mean([row['covers'] for row in some]):.1%}, those of expectations {np.mean(means or [math.nan]):.1%}"
        )
    for label, is_bad in (("good", False), ("bad", True)):
        some = [row for row in rows if (abs(row["ratio"] - 1) > _BAD * row["error"]) == is_bad]
        codes = Counter(code for row in some for code in row["warnings"])
        print(f"{label} runs: {len(some):,}, with a warning {sum(bool(r['warnings']) for r in some):,} {dict(codes)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("log", type=Path)
    parser.add_argument("--seeds", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--errors", type=float, nargs="+", default=[0.1, 0.02])
    parser.add_argument("--methods", nargs="+", default=["gs", "gs-is"])
    parser.add_argument("--only", nargs="+", default=["*"])
    parser.add_argument("--skip", nargs="+", default=[])
    parser.add_argument("--processes", type=int, default=2)
    asked = parser.parse_args()

    def matches(name: str, patterns: list[str]) -> bool:
        return any(fnmatch.fnmatch(name, pattern) for pattern in patterns)

    rows = [json.loads(line) for line in asked.log.read_text().splitlines()] if asked.log.exists() else []
    done = {tuple(row["key"]) for row in rows}
    names = [name for name in cases() if matches(name, asked.only) and not matches(name, asked.skip)]
    seeds = range(asked.first_seed, asked.first_seed + asked.seeds)
    keys = [(n, m, e, seed) for seed in seeds for n in names for m in asked.methods for e in asked.errors]
    with ProcessPoolExecutor(asked.processes) as pool, asked.log.open("a") as log:
        for row in pool.map(one_run, [key for key in keys if key not in done]):
            print(line := json.dumps(row), file=log, flush=True)
            rows.append(json.loads(line))
    print_report([row for row in rows if row["key"][0] in names])


if __name__ == "__main__":
    main()

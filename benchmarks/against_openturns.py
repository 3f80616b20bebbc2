"""raydist beside OpenTURNS on the continuous reference jobs: CPU seconds to a given relative RMSE."""

import argparse
import fnmatch
import math
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

from measure import HOPELESS_SECONDS, Answer, Repeats, print_header, print_row

# isort: split
import openturns as ot
from problems import REFERENCE, Case, reference_cases

GS_ERROR, IMPORTANCE_ERROR = 0.01, 0.001
NAIS_UP_TO = 10  # dimensions; its kernel density is hopeless past them, and a run takes minutes


def terms(pattern: str, first: int, last: int) -> str:
    return " + ".join(pattern.format(f"x{i}") for i in range(first, last + 1))


# For each job: its inputs, and a symbolic function that is negative on the event.
LIMIT_STATES = {
    "gaussian-sum-10": (ot.Normal(10), f"20 - ({terms('{}', 1, 10)})"),
    "gaussian-sum-100": (ot.Normal(100), f"50 - ({terms('{}', 1, 100)})"),
    "four-branch": (ot.Normal(2), "min(3 + 0.1 * (x1 - x2)^2 - abs(x1 + x2) / sqrt(2), 7 / sqrt(2) - abs(x1 - x2))"),
    "four-corners": (ot.Normal(2), "12.5 - abs(x1 * x2)"),
    "misleading-slope": (
        ot.Normal(2),
        "min(x1 <= 3.5 ? 0.85 - 0.1 * x1 : 4 - x1, x2 <= 2 ? 2.3 - x2 : 0.5 - 0.1 * x2)",
    ),
    "product": (ot.Normal([78064, 0.0104], [11710, 0.00156]), "x1 * x2 - 146.14"),
    "paraboloid-100": (ot.Normal(100), f"0.1 * ({terms('{}^2', 2, 100)}) - 4.5 - x1"),
}
# For each method: its algorithm, and the points of a level.
OPENTURNS_METHODS = {
    "subset": (ot.SubsetSampling, 10_000),
    "cross-entropy": (lambda event: ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.25), 10_000),
    "NAIS": (lambda event: ot.NAIS(event, 0.25), 2_000),
}


def openturns_answer(job: str, method: str, seed: int) -> Answer:
    inputs, formula = LIMIT_STATES[job]
    function = ot.SymbolicFunction([f"x{i + 1}" for i in range(inputs.getDimension())], [formula])
    event = ot.ThresholdEvent(ot.CompositeRandomVector(function, ot.RandomVector(inputs)), ot.Less(), 0.0)
    make, points = OPENTURNS_METHODS[method]
    algorithm: Any = make(event)
    algorithm.setBlockSize(1000)
    algorithm.setMaximumOuterSampling(points // 1000)
    algorithm.setMaximumCoefficientOfVariation(0.0)
    algorithm.setMaximumTimeDuration(HOPELESS_SECONDS + 1)
    ot.RandomGenerator.SetSeed(seed)
    try:
        algorithm.run()
    except Exception:  # a run that fails has found nothing
        return Answer(0.0, 0.0, 0.0, 0)
    result = algorithm.getResult()
    estimate, half = result.getProbabilityEstimate(), result.getConfidenceLength(0.95) / 2
    return Answer(
        estimate if math.isfinite(estimate) else 0.0,
        estimate - half,
        estimate + half,
        algorithm.getStepsNumber() * points,
    )


def raydist_answer(case: Case, method: str, error: float, seed: int) -> Answer:
    result = case.run(method=method, rel_error=error, seed=seed)
    found = result.headline
    return Answer(found.estimate or 0.0, found.low or 0.0, found.high or 0.0, result.score_calls)


def compare(case: Case, seconds: float, least: int, gs_error: float) -> tuple[float, float]:
    """How many times less CPU gs needs than subset sampling, and gs-is than OpenTURNS' best."""
    runs = {f"OpenTURNS {name}": partial(openturns_answer, case.name, name) for name in OPENTURNS_METHODS}
    if LIMIT_STATES[case.name][0].getDimension() > NAIS_UP_TO:
        del runs["OpenTURNS NAIS"]
    runs["gs"] = partial(raydist_answer, case, "gs", gs_error)
    runs["gs-is"] = partial(raydist_answer, case, "gs-is", IMPORTANCE_ERROR)
    found = {}
    for name, run in runs.items():
        found[name] = Repeats.of(run, case.truth, seconds, least)
        print_row(case.name, name, *found[name].cells(GS_ERROR))
    # A method that is off by half or more has not found the event, and averaging its runs would not help.
    working = [r for name, r in found.items() if name.startswith("OpenTURNS") and r.rmse < 0.5]
    best = min(r.seconds_to(IMPORTANCE_ERROR) for r in [found["OpenTURNS subset"], *working])
    subset = found["OpenTURNS subset"].seconds_to(GS_ERROR)
    return subset / found["gs"].seconds_to(GS_ERROR), best / found["gs-is"].seconds_to(IMPORTANCE_ERROR)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reference", type=Path, default=REFERENCE, help="the folder of the reference jobs")
    parser.add_argument("--seconds", type=float, default=12, help="for each method on each job")
    parser.add_argument("--least-seeds", type=int, default=15)
    parser.add_argument("--gs-error", type=float, default=0.025, help="what gs is asked for; its time is scaled to 1%%")
    parser.add_argument("--only", default="*")
    asked = parser.parse_args()
    ot.TBB.Disable()
    ot.Log.Show(ot.Log.NONE)
    cases = [
        c for c in reference_cases(asked.reference) if c.name in LIMIT_STATES and fnmatch.fnmatch(c.name, asked.only)
    ]
    print_header("Job", "Method", "Seeds", "RMSE", "Bias", "Covers", "Calls to 1%", "CPU s to 1%")
    ratios = {case.name: compare(case, asked.seconds, asked.least_seeds, asked.gs_error) for case in cases}
    print_header("Job", "Subset / gs, to 1%", "OpenTURNS' best / gs-is, to 0.1%")
    for name, pair in [*ratios.items(), ("geometric mean", map(geometric_mean, zip(*ratios.values(), strict=True)))]:
        print_row(name, *(f"{ratio:,.1f}" for ratio in pair))


if __name__ == "__main__":
    main()

"""raydist's design points, which cost no call, beside those of OpenTURNS' FORM.

FORM starts at the mean, as its manual has it, and then from twenty other points to find the remaining modes. The gap is
the largest difference between the two in any input, in standard deviations of that input.
"""

import argparse
from pathlib import Path
from typing import Any

from measure import print_header, print_row

# isort: split
import numpy as np
import openturns as ot
from problems import REFERENCE

import raydist
from raydist.problems.job import read_job

JOBS = [REFERENCE / f"{name}.toml" for name in ("beam", "correlated", "gaussian-sum-10", "product", "four-branch")]
JOBS += [REFERENCE / "four-corners.toml", REFERENCE / "hidden/mixed-units.toml"]
JOBS += [REFERENCE / f"engineering/{name}.toml" for name in ("pearson", "dependent-parameter", "clayton")]
JOBS += [Path(__file__).parents[1] / "jobs/frame.toml"]
STARTS = 20


def form_point(model: Any, start: Any) -> Any:
    """In standard normal space; None if the search fails."""
    function = ot.PythonFunction(model.dimension, 1, func_sample=lambda states: model.score(np.array(states))[:, None])
    output = ot.CompositeRandomVector(function, ot.RandomVector(ot.Normal(model.dimension)))
    event = ot.ThresholdEvent(output, ot.Greater() if model.event.sign > 0 else ot.Less(), model.event.threshold)
    for solver in (ot.AbdoRackwitz(), ot.Cobyla()):
        solver.setStartingPoint(start)
        solver.setMaximumCallsNumber(5000)
        solver.setMaximumIterationNumber(1000)
        try:
            form = ot.FORM(solver, event)
            form.run()
            return np.array(form.getResult().getStandardSpaceDesignPoint())
        except Exception:
            continue
    return None


def compare(job: Path, method: str, error: float) -> None:
    model, rng = read_job(job).model, np.random.default_rng(1)
    starts = [np.zeros(model.dimension), *3 * rng.standard_normal((STARTS, model.dimension))]
    from_mean, *others = (form_point(model, start) for start in starts)
    points = np.array([point for point in (from_mean, *others) if point is not None])
    values, usual = (np.column_stack(list(model.values(x).values())) for x in (points, model.draw(10_000, rng)))
    for mode in raydist.run(job, method=method, rel_error=error, seed=1, backend="inline").modes:
        cells = ["no single point", "", "", ""]
        if mode["design_point"]:
            gaps = np.abs((values - list(mode["design_point"].values())) / usual.std(axis=0)).max(axis=1)
            nearest = points[gaps.argmin()]
            is_found = from_mean is not None and np.linalg.norm(nearest - from_mean) < 0.1
            cells = [f"{mode['distance']:.3f}", f"{np.linalg.norm(nearest):.3f}", f"{gaps.min():.3f}"]
            cells.append("yes" if is_found else "no")
        print_row(job.stem, f"{mode['share']:.0%}", *cells)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--rel-error", type=float, default=0.03)
    asked = parser.parse_args()
    ot.Log.Show(ot.Log.NONE)
    print_header(
        "Job", "Share of the mode", "Distance, raydist", "Distance, FORM", "Gap", "FORM finds it from the mean"
    )
    for job in filter(Path.exists, JOBS):
        compare(job, asked.method, asked.rel_error)


if __name__ == "__main__":
    main()

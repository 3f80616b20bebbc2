"""The whole tail of the score, read off the counts that GS keeps on its way to the event."""

import math
from collections.abc import Mapping

import numpy as np

from raydist.core import LOG_10, Findings, Floats, Plan, TailPoint
from raydist.stats.tally import Tally


def tail_points(plan: Plan, n: int, sums: Mapping[str, Floats]) -> list[TailPoint]:
    """Unbiased estimates of the probability that the score passes each level and each mark, in order.

    A level's relative error comes from its family sizes. A mark's is interpolated between those of the
    levels on either side, linearly in the log of the probability; before the first level it is binomial.
    """
    points = []
    marks_counted = iter(sums["past_marks"].tolist())
    log_before = 0.0
    variance_before = 0.0
    for index, (stage, log_scale) in enumerate(zip(plan.stages, plan.log_scales(), strict=True)):
        passed = float(sums["passed"][index])
        if not passed or n < 2:
            break
        log_here = log_scale + math.log(passed / n)
        variance_here = max(n * float(sums["passed_squares"][index]) / passed**2 - 1, 0.0) / (n - 1)
        for mark in stage.marks:
            count = max(next(marks_counted), passed)
            log_mark = log_scale + math.log(count / n)
            along = min(max((log_mark - log_before) / (log_here - log_before or 1.0), 0.0), 1.0)
            variance = variance_before + along * (variance_here - variance_before)
            points.append(tail_point(mark, True, log_mark, variance if index else (n / count - 1) / (n - 1)))
        if math.isfinite(stage.level.threshold):
            points.append(tail_point(stage.level.threshold, stage.level.strict, log_here, variance_here))
        log_before = log_here
        variance_before = variance_here
    return points


def grid_points(plan: Plan, before: list[TailPoint], means: Floats, errors: Floats) -> list[TailPoint]:
    """Where a search for a quantile carries the curve on: its grid, with the mean counts past each point."""
    sign = plan.stages[-1].level.sign
    points = list[TailPoint]()
    grid = plan.quantile_grid
    for place, (score, mean, error) in enumerate(zip(grid, means.tolist(), errors.tolist(), strict=False)):
        if mean > 0 and error >= 0 and (not before or sign * score >= sign * before[-1]["score"]):
            # Passing the float just short of a score is reaching that score.
            reached = grid[place + 1 : place + 2] == (math.nextafter(score, sign * math.inf),)
            log_probability = plan.log_scale + math.log(mean)
            points.append(tail_point(grid[place + reached], not reached, log_probability, (error / mean) ** 2))
    return points


def tail_point(score: float, strict: bool, log_probability: float, rel_variance: float) -> TailPoint:
    log10 = log_probability / LOG_10
    return {"score": score, "strict": strict, "log10": log10, "rel_error": math.sqrt(rel_variance)}


def pilots_tail(plan: Plan, tally: Tally, *_: object) -> Findings:
    """For a run that has no levels of the score: the curve from its pilot, ending in its own estimate."""
    moments = tally.moments
    points = plan.tail
    if not plan.is_signed and moments.mean_m > 0 and moments.n > 1:
        level = plan.stages[-1].level
        rel_variance = (moments.error_m / moments.mean_m) ** 2
        last = tail_point(level.threshold, level.strict, plan.log_scale + math.log(moments.mean_m), rel_variance)
        earlier = [point for point in points if (point["score"], point["strict"]) != (level.threshold, level.strict)]
        points = [*earlier, last] if math.isfinite(level.threshold) else earlier
        floors = np.maximum.accumulate([point["log10"] for point in points][::-1])[::-1].tolist()
        points = [{**point, "log10": floor} for point, floor in zip(points, floors, strict=True)]
    return {"tail": points} if points else {}

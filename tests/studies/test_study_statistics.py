"""The statistics of cells and rates, on made-up runs whose answers are known."""

import math

import numpy as np
import pytest
from scipy import stats

from raydist.studies.statistics import Sample, cell_statistics, convergence_rate


@pytest.mark.parametrize("exponent", [0, -400, 602])
def test_a_cell_by_hand(exponent):
    rows = [[2, 1, 1, 3.5, exponent], [4, 1, 3.2, 5, exponent], [0.9, 0.5, 0.2, 2, exponent + 1], [0, None, 0, None, 0]]
    found = cell_statistics(Sample.of(rows, [3, exponent]), cpu_seconds=2.0, score_calls=10.0)
    spread = np.std([2, 4, 9, 0], ddof=1)
    expected = {
        "log10_mean": math.log10(3.75) + exponent,
        "rel_spread": spread / 3,
        "error_ratio": math.sqrt(27 / 4) / spread,
        "rel_bias": 0.25,
        "rel_rmse": math.sqrt(47 / 4) / 3,
        "rel_variance_seconds": 2 * (spread / 3) ** 2,
        "coverage": 0.5,
        "coverage_low": stats.binomtest(2, 4).proportion_ci().low,
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)
    assert math.isnan(found["mean"]) == bool(exponent)


def test_runs_that_never_hit_show_no_precision():
    sample = Sample.of([[0, None, 0, None, 0]] * 10, [1e-9, 0])
    found = cell_statistics(sample, 1.0, 1.0)
    assert math.isnan(found["rel_variance_seconds"]) and (found["rel_rmse"], found["coverage"]) == pytest.approx((1, 0))
    assert convergence_rate([(10, sample), (100, sample)]) is None


@pytest.mark.parametrize(("truth", "rate", "repetitions"), [([1, 0], -0.5, 20), (None, -0.5, 20), ([1, 0], -0.25, 8)])
def test_the_interval_of_a_rate_covers(truth, rate, repetitions):
    rng, covered = np.random.default_rng(1), []
    for _ in range(600):
        points = []
        for n in (10, 100, 1000):
            shape = n ** (-2 * rate)  # skewed, as estimates from few hits are
            points.append((n, Sample.of([[x, 0, 0, 0, 0] for x in rng.gamma(shape, 1 / shape, repetitions)], truth)))
        fit = convergence_rate(points)
        covered.append(fit["low"] <= rate <= fit["high"])
    assert 0.92 <= np.mean(covered) <= 0.985

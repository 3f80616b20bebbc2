"""Whole runs, with their pilot and their stopping rule, cover the truth as often as they say."""

import numpy as np
import pytest
from scipy import stats

import raydist

RUNS = 300
MODEL = raydist.FunctionModel({"x": (stats.norm(), 4)}, "sum(x) / 2", "> 4")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gs", "gs-is"])
def test_intervals_cover(method):
    settings = {"method": method, "rel_error": 0.1, "backend": "inline"}
    results = [raydist.run(MODEL, {"mean": "sum(x) / 2"}, seed=seed, **settings) for seed in range(RUNS)]
    least, most = stats.binom(RUNS, 0.95).interval(0.998)  # 91% to 98%
    for truth, found in (
        (stats.norm.sf(4), [result.probability for result in results]),
        (stats.truncnorm(4, np.inf).mean(), [result.expectations["mean"] for result in results]),
    ):
        assert least <= sum(each.low <= truth <= each.high for each in found) <= most

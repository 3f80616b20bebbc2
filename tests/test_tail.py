"""The tail curve, its inverse, and jobs that ask for a quantile."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import raydist

NORMAL = stats.norm()


def gaussian_sum(event):
    return raydist.FunctionModel({"x": (NORMAL, 4)}, "sum(x)", event)


def quantile_and_shortfall(probability):
    z = NORMAL.isf(probability)
    return 2 * z, 2 * NORMAL.pdf(z) / probability


@pytest.mark.parametrize("method", ["gs", "gs-is"])
@pytest.mark.parametrize("sign", [1, -1])
def test_one_run_gives_the_whole_tail_and_its_inverse(method, sign):
    result = raydist.run(gaussian_sum("> 10" if sign > 0 else "< -10"), method=method, rel_error=0.03, seed=1)
    for curve in (result.tail(), result.tail(sign * np.linspace(0, 10, 37))):
        assert len(curve) > 25
        gaps = np.abs(np.log(curve["probability"] / NORMAL.sf(sign * curve["score"] / 2)))
        assert (gaps < 4 * curve["rel_error"] + 0.006).all()
    inverse = result.quantiles([1e-2, 1e-4, 1e-6])
    assert (
        np.abs(inverse["score"] - sign * 2 * NORMAL.isf(inverse["probability"])) < inverse["high"] - inverse["low"]
    ).all()
    assert (inverse["high"] - inverse["low"] < 0.3).all()
    with pytest.raises(raydist.InputError, match="known for scores"):
        result.tail([sign * 11])


def test_the_tail_of_a_discrete_score_is_not_smoothed():
    law = stats.binom(20, 0.2)
    result = raydist.run(raydist.SumModel(stats.bernoulli(0.2), 20, ">= 14"), rel_error=0.02, seed=1)
    scores = np.array([6, 6.5, 9, 11, 12.9, 13])
    curve = result.tail(scores)
    assert ((0.95 * curve["low"] <= law.sf(scores)) & (law.sf(scores) <= 1.05 * curve["high"])).all()
    assert (curve["high"] < 1.2 * curve["low"]).all()
    assert result.quantiles([1e-3, 5e-5])["score"].tolist() == law.isf([1e-3, 5e-5]).tolist()


@pytest.mark.parametrize("method", ["gs", "gs-is", "fixed-effort"])
@pytest.mark.parametrize(("comparison", "sign"), [(">", 1), ("<=", -1)])
def test_quantile_and_shortfall_at_one_in_a_billion(method, comparison, sign):
    model = gaussian_sum(raydist.Event(comparison, probability=1e-9))
    result = raydist.run(model, method=method, rel_error=0.05, seed=1, backend="inline")
    quantile, shortfall = quantile_and_shortfall(1e-9)
    assert_near(result.quantile, sign * quantile)
    assert_near(result.shortfall, sign * shortfall)
    assert result.quantile.std_error < 0.02
    if method != "fixed-effort":
        assert result.quantiles([1e-9])["score"][0] == pytest.approx(result.quantile.estimate, abs=1e-3)
    assert (sign * result.sample(100)["score"] > sign * result.quantile.estimate).all()


@pytest.mark.parametrize("probability", [0.7, 0.05])
def test_a_quantile_that_is_not_rare(probability):
    result = raydist.run(gaussian_sum(raydist.Event(">", probability=probability)), seed=1)
    for found, truth in zip((result.quantile, result.shortfall), quantile_and_shortfall(probability), strict=True):
        assert_near(found, truth)


@pytest.mark.parametrize("probability", [1e-3, 3e-6, 1e-9])
def test_the_quantile_of_a_discrete_score_is_one_of_its_values(probability):
    law = stats.binom(20, 0.2)
    result = raydist.run(
        raydist.SumModel(stats.bernoulli(0.2), 20, raydist.Event(">", probability=probability)), rel_error=0.04, seed=1
    )
    quantile = law.isf(probability)
    assert result.quantile.estimate == quantile
    assert_near(result.shortfall, quantile + law.expect(lambda k: np.maximum(k - quantile, 0)) / probability)


def test_a_quantile_past_a_plateau_or_at_the_highest_score():
    event = raydist.Event(">", probability=1e-7)
    plateau = raydist.run(raydist.FunctionModel({"x": NORMAL}, "max(x - 3.8, 0)", event), rel_error=0.1, seed=1)
    assert_near(plateau.quantile, NORMAL.isf(1e-7) - 3.8)
    coins = raydist.run(raydist.SumModel(stats.bernoulli(0.5), 5, event), rel_error=0.1, seed=1)
    assert (coins.status, coins.quantile.estimate, coins.shortfall.estimate) == ("converged", 5, 5)


@pytest.mark.slow
def test_intervals_of_quantile_and_shortfall_cover():
    model, runs = gaussian_sum(raydist.Event(">", probability=1e-9)), 100
    results = [raydist.run(model, rel_error=0.1, seed=seed, backend="inline") for seed in range(runs)]
    for key, truth in zip(("quantile", "shortfall"), quantile_and_shortfall(1e-9), strict=True):
        found = [getattr(result, key) for result in results]
        assert sum(each.low <= truth <= each.high for each in found) >= stats.binom.ppf(0.002, runs, 0.95)
        reported = math.sqrt(np.mean([each.std_error**2 for each in found]))
        assert reported / np.std([each.estimate for each in found]) == pytest.approx(1, abs=0.25)

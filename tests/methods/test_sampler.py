"""The splitting sampler and its chi-square test."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import raydist
from raydist.methods.sampler import stationarity_sums, stationarity_test


class Tail(raydist.Model):
    """A unit exponential. Its move is an exact draw, or else Metropolis with a step of `step`."""

    reversible = True

    def __init__(self, threshold, step=None):
        self.event, self.step = f">= {threshold}", step

    def draw(self, n, rng):
        return rng.exponential(1, n)

    def score(self, states):
        return states

    def move(self, states, level, rng):
        if self.step is None:
            return level.threshold + rng.exponential(1, len(states))
        proposed = states + rng.normal(0, self.step, len(states))
        return np.where(level.holds(proposed) & (rng.exponential(1, len(states)) > proposed - states), proposed, states)


def sampler(levels, step=None, replicates=4000, seed=1):
    settings = {"levels": range(1, levels + 1), "splitting_factor": 8, "replicates": replicates, "seed": seed}
    return raydist.run(Tail(levels, step), {"x": "x"}, method="sampler", backend="inline", **settings)


def p_value(result):
    return result.to_dict()["stationarity"]["p_value"]


def test_the_statistic_is_that_of_algorithm_7_2_however_the_rows_are_batched():
    c = np.random.default_rng(1).normal(size=(50, 6)) + np.arange(6)
    between = ((c.mean(axis=1) - c.mean()) ** 2).sum()
    within = ((c - c.mean(axis=0)) ** 2).sum() / (49 * 6**2)
    first, second = stationarity_sums(c[:20]), stationarity_sums(c[20:])
    found = stationarity_test({key: first[key] + second[key] for key in first})
    assert found["statistic"] == pytest.approx(between / within)
    assert found["p_value"] == pytest.approx(stats.chi2.sf(between / within, 49))


@pytest.mark.slow
def test_the_test_keeps_its_size_on_a_perfect_kernel():
    p_values = np.array([p_value(sampler(12, replicates=600, seed=seed)) for seed in range(150)])
    assert np.count_nonzero(p_values < 0.05) <= stats.binom.isf(0.001, 150, 0.05)
    assert stats.kstest(p_values, "uniform").pvalue > 0.001


def test_the_test_rejects_a_kernel_that_mixes_badly():
    result = sampler(6, step=0.5)
    assert p_value(result) < 1e-4
    assert "not_stationary" in [warning.code for warning in result.warnings]


def test_one_step_between_levels_gives_no_test():
    assert sampler(2).to_dict()["stationarity"] is None


@pytest.mark.parametrize("step", [None, 0.5])
def test_the_weights_make_estimates_and_samples_right_whatever_the_mixing(step):
    result = sampler(6, step, replicates=100_000)
    assert_near(result.probability, math.exp(-6))
    assert_near(result.expectations["x"], 7)
    spread = math.hypot(result.expectations["x"].std_error, 1 / math.sqrt(2000))
    assert result.sample(2000)["x"].mean() == pytest.approx(7, abs=4 * spread)


def test_an_attempt_gives_one_state_at_most():
    result = sampler(6)
    assert result.to_dict()["sample"] == {"states": result.hits, "roots": result.hits}


def test_it_picks_a_reversible_kernel_and_refuses_any_other():
    model = raydist.SumModel(stats.norm(), 4, ">= 8")
    result = raydist.run(model, method="sampler", rel_error=0.05, seed=1, backend="inline")
    assert_near(result.probability, stats.norm.sf(4))
    with pytest.raises(raydist.InputError, match="reversible"):
        raydist.run(model, method="sampler", kernel="gibbs", backend="inline")

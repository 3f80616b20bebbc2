"""The GS engine against Algorithm 1 written out, and against exact expectations."""

import math

import numpy as np
import pytest
from scipy import stats
from support import assert_near

import raydist
from raydist.sampling import thinning
from raydist.sampling.levels import next_level

LEVELS = [0.3, 1.0, 1.6, 2.1]
STEP = 0.6


class Walk(raydist.Model):
    """One standard normal, moved by a plain Metropolis walk that mixes slowly enough to show in M."""

    event = f"> {LEVELS[-1]}"

    def draw(self, n, rng):
        return rng.normal(size=n)

    def score(self, states):
        return states

    def move(self, states, level, rng):
        tried = states + STEP * rng.normal(size=len(states))
        accepted = (rng.random(len(states)) < np.exp((states**2 - tried**2) / 2)) & level.holds(tried)
        return np.where(accepted, tried, states)


def one_root(rng, s):
    """Algorithm 1 of L'Ecuyer, Botev and Kroese (2018), a state at a time."""
    y = rng.normal()
    reached = [y] if y > LEVELS[0] else []
    for t in range(1, len(LEVELS)):
        entrances, reached = reached, []
        for y in entrances:
            for _ in range(s):
                tried = y + STEP * rng.normal()
                if tried > LEVELS[t - 1] and rng.random() < math.exp((y * y - tried * tried) / 2):
                    y = tried
                if y > LEVELS[t]:
                    reached.append(y)
    return reached


def engine_pairs(n, **settings):
    result = raydist.run(Walk(), {"y": "x"}, levels=LEVELS, replicates=n, keep_pairs=n, backend="inline", **settings)
    pairs, m, h = result.pairs(), np.zeros(n), np.zeros(n)
    m[pairs["replicate"]], h[pairs["replicate"]] = pairs["M"], pairs["y"]
    return m, h


def test_the_engine_agrees_in_distribution_with_a_loop_over_one_root():
    n, rng = 40_000, np.random.default_rng(1)
    ends = [one_root(rng, 3) for _ in range(n)]
    m, h = engine_pairs(n, splitting_factor=3, seed=1)
    edges = [0, 1, 2, 3, 4, 6, 9, 13, 18, 28]
    table = [np.histogram(counts, edges)[0] for counts in (m, [len(states) for states in ends])]
    assert stats.chi2_contingency(table).pvalue > 1e-3
    assert stats.ks_2samp(h[m > 0], [sum(states) for states in ends if states]).pvalue > 1e-3


@pytest.mark.parametrize("s", [2, 5])
def test_the_mean_of_m_is_p_times_s_to_the_tau_minus_one(s):
    m, _ = engine_pairs(200_000, splitting_factor=s, seed=2)
    assert abs(m.mean() - stats.norm.sf(LEVELS[-1]) * s ** (len(LEVELS) - 1)) < 4 * stats.sem(m)
    assert m.max() <= s ** (len(LEVELS) - 1)


def test_random_factors_have_the_mean_one_over_the_fraction():
    fractions = [0.4, 0.42, 0.3, 0.7]
    m, _ = engine_pairs(200_000, fractions=fractions, seed=3)
    assert abs(m.mean() - stats.norm.sf(LEVELS[-1]) / math.prod(fractions[1:])) < 4 * stats.sem(m)


def test_an_exploding_population_is_thinned_without_bias(monkeypatch):
    monkeypatch.setattr(thinning, "_MOST_PARTICLES", 40_000)  # room for every family, but not for all of each
    result = raydist.run(Walk(), {"y": "x"}, levels=LEVELS, splitting_factor=12, replicates=30_000, seed=4)
    assert "thinned" in dict(result.warnings)["population_explodes"]
    assert_near(result.probability, stats.norm.sf(LEVELS[-1]))
    assert_near(result.expectations["y"], stats.norm.pdf(LEVELS[-1]) / stats.norm.sf(LEVELS[-1]))
    assert result.probability.rel_error < 0.03


def test_a_plateau_at_a_whole_number_is_left_by_a_small_step():
    model = raydist.FunctionModel({"x": stats.norm()}, "max(x - 4, 0) / 10", "> 0.4")
    result = raydist.run(model, rel_error=0.08, seed=1, backend="inline")
    assert_near(result.probability, stats.norm.sf(8))


def test_a_dying_population_is_reported():
    model = raydist.FunctionModel({"x": stats.norm()}, "x", "> 4.5")
    result = raydist.run(model, levels=[1, 2, 3, 4], splitting_factor=2, replicates=100_000, seed=5)
    assert "population_dies" in dict(result.warnings)


@pytest.mark.parametrize(
    ("scores", "event", "level"),
    [
        (np.arange(100) / 8, ">= 50", "> 11.125"),
        (np.arange(100) / 8, "< -1", "< 1.25"),
        (np.arange(100) / 8, ">= 5", ">= 5"),
        (np.repeat([0.0, 1, 2], [80, 19, 1]), "> 9", ">= 1"),
        (np.repeat([0.0, 1, 2], [30, 65, 5]), "> 9", ">= 2"),
        (np.repeat([0.5, 0.75], [99, 1]), "> 9", "> 0.5"),
        (np.full(100, 8.0), "> 8", "> 8"),
        (np.zeros(100), "> 8", "> 0"),
    ],
)
def test_the_next_level_copes_with_ties(scores, event, level):
    assert str(next_level(scores, raydist.Event.parse(event), 0.1)) == level

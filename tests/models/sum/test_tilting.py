"""The tilting parameter and rate function of a sum, against closed forms."""

import json
import math

import numpy as np
import pytest
from scipy import optimize, stats
from support import assert_near

import raydist
from raydist.core import GivenEvent


def findings(term, n, event, terms=None, weights=()):
    sample = {} if terms is None else {"x": np.array(terms, float)}
    found = raydist.SumModel(term, n, event).findings(GivenEvent({}, sample, np.array(weights), 100.0, 0.95))
    return json.loads(json.dumps(found, allow_nan=False))


def coin(a, p):
    return math.log(a / (1 - a) * (1 - p) / p), a * math.log(a / p) + (1 - a) * math.log((1 - a) / (1 - p))


def gamma(a, shape):
    return 1 - shape / a, a - shape - shape * math.log(a / shape)


def poisson(a, mean):
    return math.log(a / mean), a * math.log(a / mean) - a + mean


def geometric(a, p):
    rate = coin(1 / a, p)[1]
    return math.log((1 - 1 / a) / (1 - p)), a * rate


def uniform(a):
    t = optimize.brentq(lambda t: -1 / math.expm1(-t) - 1 / t - a, 0.01, 1e5)
    return t, t * a - (t + math.log(-math.expm1(-t) / t))


@pytest.mark.parametrize(
    ("term", "event", "exact"),
    [
        (stats.norm(), ">= 20", (2, 2)),
        (stats.norm(), ">= 400", (40, 800)),
        (stats.norm(1, 3), "< -50", (-6 / 9, 2)),
        (stats.norm(0, 1e-30), "> 2e-29", (2e30, 2)),
        (stats.expon(), "> 60", gamma(6, 1)),
        (stats.expon(), "> 1000", gamma(100, 1)),
        (stats.expon(), "<= 0.01", gamma(0.001, 1)),
        (stats.gamma(0.3), ">= 30", gamma(3, 0.3)),
        (stats.uniform(), ">= 9.99", uniform(0.999)),
        (stats.bernoulli(0.3), ">= 9", coin(0.9, 0.3)),
        (stats.bernoulli(0.3), "> 8", coin(0.9, 0.3)),
        (stats.bernoulli(0.3), "< 1.5", coin(0.1, 0.3)),
        (stats.bernoulli(1e-20), ">= 5", coin(0.5, 1e-20)),
        (stats.poisson(3), ">= 120", poisson(12, 3)),
        (stats.poisson(3), "<= 4", poisson(0.4, 3)),
        (stats.poisson(1e8), ">= 1.0002e9", poisson(1.0002e8, 1e8)),
        (stats.geom(0.9), ">= 30", geometric(3, 0.9)),
        (stats.geom(1e-4), "<= 20", geometric(2, 1e-4)),
    ],
)
def test_parameter_and_rate(term, event, exact):
    found = findings(term, 10, event)["tilting"]
    assert (found["parameter"], found["rate"]) == pytest.approx(exact, rel=1e-4)
    assert found["log10_bound"] == pytest.approx(-10 * exact[1] / math.log(10), rel=1e-4)


@pytest.mark.parametrize(
    ("term", "event", "mass"),
    [
        (stats.bernoulli(0.3), ">= 10", 0.3),
        (stats.bernoulli(0.3), "> 9", 0.3),
        (stats.randint(1, 7), "<= 10", 1 / 6),
        (stats.poisson(3), "< 1", math.exp(-3)),
        (stats.poisson(3, loc=0.1), "<= 1", math.exp(-3)),
        (stats.yulesimon(3), "<= 10", 0.75),
        (stats.bernoulli(0.3, loc=0.1), ">= 11", 0.3),
    ],
)
def test_at_the_edge_of_the_support_the_bound_is_the_probability(term, event, mass):
    found = findings(term, 10, event)
    assert found["tilting"]["parameter"] is None
    assert found["tilting"]["log10_bound"] == pytest.approx(10 * math.log10(mass))
    assert "edge of its support" in found["remarks"][0]


@pytest.mark.parametrize(
    ("term", "event"),
    [
        (stats.cauchy(), "> 1e4"),
        (stats.cauchy(), "< -1e4"),
        (stats.t(2000), "< -30"),
        (stats.lognorm(0.01), "> 11"),
        (stats.weibull_min(0.99), "> 50"),
        (stats.genpareto(0.1), "> 50"),
        (stats.fisk(8), "> 50"),
        (stats.zipf(4), "> 50"),
    ],
)
def test_a_heavy_tail_has_no_tilting(term, event):
    found = findings(term, 10, event)
    assert (found["tilting"]["parameter"], found["tilting"]["rate"]) == (None, 0)
    assert "no moment generating function" in found["remarks"][0]


def test_the_light_side_of_a_heavy_term_has_one():
    term = stats.lognorm(1)
    found = findings(term, 10, "< 2")["tilting"]
    total = term.expect(lambda x: math.exp(found["parameter"] * x))
    assert term.expect(lambda x: x * math.exp(found["parameter"] * x)) / total == pytest.approx(0.2)
    assert found["rate"] == pytest.approx(0.2 * found["parameter"] - math.log(total))


@pytest.mark.parametrize("event", [">= 0", ">= -5", "<= 5"])
def test_an_event_that_is_not_rare_needs_none(event):
    found = findings(stats.norm(), 10, event)["tilting"]
    assert (found["parameter"], found["rate"]) == (0, 0)


def test_a_tilting_out_of_reach_is_not_guessed():
    found = findings(stats.expon(), 1, "> 1e5")
    assert (found["tilting"]["parameter"], found["tilting"]["rate"]) == (None, None)


def test_the_sample_counts_by_its_weights():
    found = findings(stats.bernoulli(0.2), 2, ">= 1", [[0, 1], [1, 1]], [0.8, 0.2])["tilting"]
    assert found["marginal"][0] == pytest.approx({"value": 0, "tilted": 0.5, "conditional": 0.4})
    assert found["distance"] == pytest.approx(0.1)


def test_a_run_compares_the_conditional_marginal_with_the_tilted_one():
    result = raydist.run(raydist.SumModel(stats.norm(), 4, "<= -8"), rel_error=0.03, seed=1, backend="inline")
    found = result.to_dict()["tilting"]
    values, tilted, conditional = np.array([list(row.values()) for row in found["marginal"]]).T
    assert tilted == pytest.approx(stats.norm.cdf(values + 2), abs=1e-4)
    # Given the sum, a term is normal around a quarter of it.
    sums = stats.truncnorm(-np.inf, -4, scale=2).ppf((np.arange(2000) + 0.5) / 2000)
    exact = stats.norm.cdf(values[:, None], sums / 4, math.sqrt(3 / 4)).mean(axis=1)
    assert conditional == pytest.approx(exact, abs=0.02)
    assert found["distance"] == pytest.approx(np.abs(exact - tilted).max(), abs=0.02)
    assert "I(-2) = 2" in str(result)


def test_a_search_for_a_quantile_reports_none():
    assert findings(stats.norm(), 4, raydist.Event(">", probability=1e-3)) == {}


def test_equal_sums_of_decimal_terms_tie():
    tenths, chances = np.array([1, 2, 7]), [0.5, 0.3, 0.2]
    law = np.polynomial.polynomial.polypow(np.bincount(tenths, chances), 12)
    model = raydist.SumModel(stats.rv_discrete(values=(tenths / 10, chances)), 12, ">= 6.8")
    assert_near(raydist.run(model, rel_error=0.02, seed=1, backend="inline").probability, law[68:].sum())

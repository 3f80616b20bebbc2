import math

import numpy as np
import pytest
from scipy import special, stats
from support import assert_near

import raydist
from raydist.core.noise import normal_noise

NORMAL = stats.norm()


def run(inputs, score, event, expectations=None, *, options=None, **settings):
    model = raydist.FunctionModel(inputs, score, event, **(options or {}))
    return raydist.run(model, expectations, **{"rel_error": 0.04, "seed": 1, "backend": "inline", **settings})


def test_the_documented_example_with_scipy_inputs_and_python_functions():
    inputs = {"R": stats.norm(450, 30), "F": stats.norm(75000, 5000)}
    result = run(inputs, lambda R, F: R - F / 250, "<= 0", {"load": lambda F: F, "margin": "R - F / 250"})
    spread = math.hypot(30, 20)
    z = 150 / spread
    mills = NORMAL.pdf(z) / NORMAL.sf(z)
    assert result.status == "converged"
    assert result.probability.rel_error <= 0.04
    assert_near(result.probability, NORMAL.sf(z))
    assert_near(result.expectations["load"], 75000 + 5000 * 20 / spread * mills)
    assert_near(result.expectations["margin"], 150 - spread * mills)
    assert_near(result.expectations["margin"].joint, (150 - spread * mills) * NORMAL.sf(z))


@pytest.mark.parametrize("dimension", [1, 30, 1000])
def test_the_default_kernel_works_in_any_dimension(dimension):
    result = run({"x": (NORMAL, dimension)}, f"sum(x) / sqrt({dimension})", "> 4", rel_error=0.08)
    assert_near(result.probability, NORMAL.sf(4))
    assert not result.warnings


@pytest.mark.parametrize(
    ("event", "truth"), [(">= 11", 3 / 36), ("> 11", 1 / 36), ("<= 4", 6 / 36), ("< 4", 3 / 36), ("> 10.5", 3 / 36)]
)
def test_comparisons_are_exact_on_a_discrete_score(event, truth):
    assert_near(run({"x": (stats.randint(1, 7), 2)}, "sum(x)", event).probability, truth)


@pytest.mark.parametrize(
    ("event", "truth"), [("> 50", stats.gamma(2.5).sf(50)), ("< 1e-8", stats.gamma(2.5).cdf(1e-8))]
)
def test_both_tails_past_where_one_minus_the_cdf_rounds(event, truth):
    assert truth < 1e-18
    assert_near(run({"x": stats.gamma(2.5)}, "x", event, rel_error=0.08).probability, truth)


@pytest.mark.slow
def test_a_probability_below_the_smallest_double_keeps_its_logarithm():
    result = run({"x": NORMAL}, "x", "> 40", rel_error=None, replicates=60_000)
    found, truth = result.probability, special.log_ndtr(-40) / math.log(10)
    assert found.estimate is None
    assert abs(found.log10 - truth) < 4 * found.rel_error / math.log(10) < 0.8
    assert f"e{math.floor(found.log10)}" in str(result)


def test_a_copula_joins_scalars_and_components_of_a_vector():
    correlation = [["x", "x", 0.3], ["x[0]", "y", -0.4]]
    result = run({"x": (NORMAL, 3), "y": NORMAL}, "sum(x) + y", "> 9", options={"correlation": correlation})
    assert_near(result.probability, NORMAL.sf(9 / math.sqrt(4 + 6 * 0.3 - 2 * 0.4)))


def test_a_vector_may_have_parameters_for_each_component():
    inputs = {"x": {"dist": "norm", "scale": [1, 2, 2]}, "y": stats.norm([0, 1], 0.001)}
    assert_near(run(inputs, "sum(x) + y[1]", "> 13").probability, NORMAL.sf(4))


def test_a_score_may_take_one_point_at_a_time():
    def score(x, y):
        assert isinstance(y, float)
        return max(x[0] + x[1], -5) + y

    result = run({"x": (NORMAL, 2), "y": NORMAL}, score, "> 5", options={"vectorized": False}, rel_error=0.1)
    assert_near(result.probability, NORMAL.sf(5 / math.sqrt(3)))


def test_a_score_that_changes_its_arguments_does_no_harm():
    def score(x):
        x -= 1
        return x

    assert_near(run({"x": NORMAL}, score, "> 3").probability, NORMAL.sf(4))


@pytest.mark.parametrize(
    ("score", "event", "truth"),
    [
        ("max(x - 3.5, 0)", "> 1", NORMAL.sf(4.5)),
        ("x > 4", ">= 1", NORMAL.sf(4)),
        ("log(max(x, 0))", "> 1.5", NORMAL.sf(math.exp(1.5))),
        ("where(x > 4.2, inf, x)", "> 100", NORMAL.sf(4.2)),
        ("abs(x - 3)", "< 1e-9", 2e-9 * NORMAL.pdf(3)),
        ("where(x > 0, x / 2, -1 - x / 10 + 10 * (x < -3.8))", "> 2.2", NORMAL.sf(4.4) + NORMAL.sf(3.8)),
    ],
)
def test_plateaus_infinities_slivers_and_hidden_modes(score, event, truth):
    assert_near(run({"x": NORMAL}, score, event, rel_error=0.06).probability, truth)


def test_a_certain_event_gives_one():
    result = run({"x": stats.uniform()}, "x", "< 2")
    assert "If it should be rare, check its direction" in str(result)
    found = result.probability
    assert (found.estimate, found.high) == (1.0, 1.0)
    assert 0.999 < found.low < 1


@pytest.mark.parametrize(("score", "reached"), [("x + y", "2"), ("0 * x + 1.5", "1.5"), ("tanh(x / (1.001 - x))", "1")])
def test_an_impossible_event_ends_as_no_hits_and_says_how_far_it_got(score, reached):
    result = run({"x": stats.uniform(), "y": stats.uniform()}, score, "> 3", population=500)
    assert (result.status, result.probability.estimate, result.probability.std_error) == ("no_hits", 0.0, None)
    assert f"as far as {reached}" in dict(result.warnings)["no_hits"]


def test_a_score_that_creeps_towards_an_asymptote_is_given_up():
    result = run({"x": NORMAL}, "x / (1 + abs(x))", "> 1.5", population=500)
    assert result.status == "no_hits"
    assert len(result.levels) < 300  # the depth limit alone would allow 1,600


def divides(x):
    if (x > 2).any():
        raise ZeroDivisionError("no strength left")
    return x


@pytest.mark.parametrize(
    ("score", "said"),
    [
        (divides, r"(?s)score failed at x = [23]\.\d+.*in divides.*ZeroDivisionError: no strength left"),
        ("sqrt(2 - x) * 0 + x", r"score returned NaN at x = [23]\."),
        (lambda x: np.stack([x, x], axis=1), r"returned shape \(\d+, 2\)"),
        (lambda x: x.sum(), r"returned shape \(\)"),
        (lambda x: None, "must return real numbers"),
        (lambda x: math.exp(x), "vectorized = false|score failed"),
    ],
)
def test_a_failing_score_stops_the_run_with_its_own_error(score, said):
    with pytest.raises(raydist.ModelError, match=said) as caught:
        run({"x": NORMAL}, score, "> 4")
    assert "user_code.py" not in str(caught.value)


@pytest.mark.parametrize(("formula", "code"), [("x > 7", "constant_expectation"), ("exp(x^2)", "unsteady_expectation")])
def test_an_expectation_whose_error_cannot_be_believed_warns(formula, code):
    assert list(dict(run({"x": NORMAL}, "x", "> 3", {"h": formula}).warnings)) == [code]


def test_a_short_run_and_a_kernel_that_hardly_moves_warn():
    result = run({"x": (NORMAL, 2)}, "min(x)", "> 2.8", kernel="coordinate", moves=1, rel_error=None, replicates=5000)
    assert {"few_roots", "kernel_stuck"} <= dict(result.warnings).keys()


def test_an_expectation_need_only_be_defined_on_the_event():
    truth = stats.truncnorm(3, np.inf).expect(lambda x: math.sqrt(x - 3))
    assert_near(run({"x": NORMAL}, "x", "> 3", {"root": "sqrt(x - 3)"}).expectations["root"], truth)


@pytest.mark.parametrize("method", ["gs", "gs-is", "adam", "median", "fixed-effort", "crude", "sampler"])
@pytest.mark.parametrize("replicates", [1, 2])
@pytest.mark.parametrize("event", ["> -50", "> 1.5"])
def test_tiny_runs_give_strict_json(method, replicates, event):
    result = run({"x": NORMAL}, "x", event, {"x": "x"}, method=method, rel_error=None, replicates=replicates)
    assert result.replicates == replicates
    assert result.status == ("budget" if result.hits else "no_hits")
    assert "NaN" not in result.to_json() + str(result)
    if not result.hits:
        assert (result.probability.estimate, result.probability.std_error) == (0, None)
    elif replicates == 1:
        assert (result.probability.std_error, result.probability.high) == (None, 1)
    else:
        assert 0 <= result.probability.low < result.probability.estimate <= (result.probability.high or 1)


def test_fast_noise_is_normal_far_into_its_tails():
    noise = normal_noise(np.random.default_rng(1), (2001, 1999), 2.0).ravel() / 2
    edges = np.array([-np.inf, -4.5, -4, -3, -2, -1, -0.01, 0, 0.01, 1, 2, 3, 4, 4.5, np.inf])
    assert stats.chisquare(np.histogram(noise, edges)[0], np.diff(NORMAL.cdf(edges)) * noise.size).pvalue > 1e-3
    half = noise.size // 2
    assert abs(np.corrcoef(noise[:half] ** 2, noise[half + 1 :] ** 2)[0, 1]) < 4 / math.sqrt(half)

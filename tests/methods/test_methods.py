"""Each method of the papers against an exact answer."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_near, codes

import raydist

NORMAL = {"dist": "norm"}
GAUSSIAN_SUM = raydist.SumModel(NORMAL, 4, ">= 8")


def run(model, expectations=None, **settings):
    return raydist.run(model, expectations, **{"seed": 1, "backend": "inline", **settings})


@pytest.mark.parametrize("method", ["gs", "adam", "median", "fixed-effort"])
def test_a_gaussian_sum(method):
    result = run(GAUSSIAN_SUM, {"total": "sum(x)"}, method=method, population=1000, rel_error=0.03)
    assert result.status == "converged"
    assert_near(result.probability, stats.norm.sf(4))
    assert_near(result.expectations["total"], 2 * stats.norm.pdf(4) / stats.norm.sf(4))
    assert ("biased_method" in codes(result)) == (method in ("adam", "median"))


@pytest.mark.parametrize("method", ["adam", "median", "fixed-effort"])
@pytest.mark.parametrize(("event", "ways"), [(">= 34", 28), ("> 34", 7), ("< 8", 7)])
def test_dice_whose_sums_tie(method, event, ways):
    result = run(raydist.SumModel(stats.randint(1, 7), 6, event), method=method, population=1000, replicates=30)
    assert_near(result.probability, ways / 6**6)
    assert result.probability.rel_error < 0.1


@pytest.mark.parametrize("settings", [{"method": "adam", "level_fraction": 0.5}, {"method": "median"}])
def test_a_small_population_is_not_biased_by_the_particle_on_the_level(settings):
    # The sweep of a single term is an exact draw. Counting that particle would give (10/9)^5 = 1.7 times too much.
    result = run(raydist.SumModel(stats.expon(), 1, ">= 4"), population=20, replicates=250, **settings)
    assert_near(result.probability, math.exp(-4))
    assert result.probability.rel_error < 0.06


def test_fixed_effort_is_unbiased_where_most_runs_die_out():
    model = raydist.SumModel(NORMAL, 2, ">= 3")
    result = run(model, method="fixed-effort", levels=[1, 2], population=4, moves=1, replicates=1500)
    assert result.hits < result.replicates / 2
    assert_near(result.probability, stats.norm.sf(3 / math.sqrt(2)))


@pytest.mark.parametrize("factors", [{"splitting_factor": 3}, {"fractions": [0.3, 0.4, 0.15, 0.7]}])
def test_gs_is_unbiased_whatever_its_factors(factors):
    result = run(raydist.SumModel(NORMAL, 4, ">= 6"), levels=[1.5, 3, 4.5], replicates=100_000, **factors)
    assert_near(result.probability, stats.norm.sf(3))


def test_crude_is_rejection_sampling():
    result = run(raydist.SumModel(stats.expon(), 1, "> 3"), method="crude", replicates=100_000)
    share = result.hits / 100_000
    assert result.score_calls == 100_000
    assert result.probability.estimate == pytest.approx(share)
    assert result.probability.std_error == pytest.approx(math.sqrt(share * (1 - share) / 99_999))
    assert_near(result.probability, math.exp(-3))
    assert stats.kstest(result.sample()["x[0]"] - 3, "expon").pvalue > 0.001


@pytest.mark.parametrize("method", ["gs", pytest.param("fixed-effort", marks=pytest.mark.slow)])
def test_the_queue_against_the_gamblers_ruin(method):
    result = run(ROOT / "jobs" / "queue.toml", method=method, population=1000, rel_error=0.08)
    assert_near(result.probability, 1 / (2**40 - 1))


@pytest.mark.parametrize("settings", [{"splitting_factor": 2}, {"method": "fixed-effort", "population": 2000}])
def test_a_falling_process_that_jumps_over_levels(settings):
    def step(depths, rng):
        return depths + np.where(rng.random(len(depths)) < 0.15, -3, 1)

    moves = 0.15 * np.eye(11, k=3) + 0.85 * np.eye(11, k=-1)  # between the depths 1 to 11
    exact = np.linalg.solve(np.eye(11) - moves, 0.15 * (np.arange(1, 12) >= 9))[0]
    model = raydist.ProcessModel(-1, step, lambda depths: depths, "<= -12", returns=">= 0")
    assert_near(run(model, levels=[-3, -4, -5, -8, -9], rel_error=0.03, **settings).probability, exact)


@pytest.mark.parametrize("method", ["gs", "adam"])
def test_an_integral_and_a_mean_under_its_density(method):
    # A normal prior and a normal likelihood at 4 with variance 1/100.
    model = raydist.IntegralModel({"z": NORMAL}, "7 - 50 * (z - 4)**2", 7)
    result = run(model, {"z": "z"}, method=method, rel_error=0.03)
    assert_near(result.integral, math.exp(7 - 16 / 2.02) / math.sqrt(101))
    assert_near(result.expectations["z"], 400 / 101)


def test_a_proposal_bounds_an_integrand_that_has_no_bound_of_its_own():
    # log(integrand * prior / proposal) = 2 z - 3 z^2 / 8 + log 2, which is at most 8/3 + log 2.
    model = raydist.IntegralModel({"z": NORMAL}, "2 * z", 8 / 3 + math.log(2), proposal={"z": stats.norm(0, 2)})
    result = run(model, {"z": "z"}, rel_error=0.01)
    assert_near(result.integral, math.exp(2))
    assert_near(result.expectations["z"], 2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_signed_integrand(sign):
    # The integrand is sin(z) exp(-(z - 2)^2 / 2); with the prior, z is normal around 1 with variance 1/2.
    model = raydist.IntegralModel({"z": NORMAL}, "log(abs(sin(z))) - (z - 2)**2 / 2", 0, sign=f"{sign} * sin(z)")
    result = run(model, {"z": "z"}, replicates=200_000)
    assert_near(result.integral, sign * math.exp(-1.25) * math.sin(1) / math.sqrt(2))
    assert_near(result.expectations["z"], 1 + 0.5 / math.tan(1))


def test_a_log_bound_that_is_exceeded_far_out_is_an_error():
    with pytest.raises(raydist.ModelError, match="is not a bound"):
        run(raydist.IntegralModel({"z": NORMAL}, "-50 * (z - 5)**2", -0.5))


def test_the_best_state_of_an_integral_is_its_mode():
    model = raydist.IntegralModel({"a": NORMAL, "b": NORMAL}, "3 - 1e4 * ((a - 1)**2 + (b + 2)**2)", 3)
    best = run(model, rel_error=0.1).best
    a, b = best["values"]["a"], best["values"]["b"]
    assert (a, b) == pytest.approx((1, -2), abs=0.002)
    assert best["score"] == pytest.approx(3 - 1e4 * ((a - 1) ** 2 + (b + 2) ** 2))


def test_the_best_state_is_at_the_events_end_of_the_scores():
    result = run(raydist.SumModel(NORMAL, 4, "<= -8"), rel_error=0.1)
    assert result.best["score"] == pytest.approx(sum(result.best["values"]["x"]))
    assert result.best["score"] <= result.sample()["score"].min()


def test_the_distinct_solutions_are_all_those_of_a_small_formula():
    rng = np.random.default_rng(1)
    clauses = np.array([(rng.permutation(12)[:3] + 1) * rng.choice([-1, 1], 3) for _ in range(36)])
    everything = np.array(list(itertools.product((0, 1), repeat=12)))
    solutions = everything[(everything[:, np.abs(clauses) - 1] == (clauses > 0)).any(axis=2).all(axis=1)]
    result = run(raydist.SatModel(clauses.tolist(), 12), rel_error=0.02)
    assert_near(result.count, len(solutions))
    assert result.to_dict()["solutions"]["distinct"] == len(solutions) > 5
    assert sorted(result.solutions().to_numpy().tolist()) == solutions.tolist()


class OneWay(raydist.Model):
    """The larger of two uniforms, of which only the first is ever redrawn: families differ greatly in size."""

    event = f"> {math.sqrt(0.99)}"

    def draw(self, n, rng):
        return rng.random((n, 2))

    def score(self, states):
        return states.max(axis=1)

    def move(self, states, level, rng):
        states[:, 0] = rng.uniform(np.where(level.holds(states[:, 1]), 0, level.threshold), 1)
        return states


SECOND_IS_HIGH = (1 - math.sqrt(0.99)) / 0.01


@pytest.fixture(scope="module")
def one_way():
    high = {"high": f"x[1] > {math.sqrt(0.99)}"}
    return run(OneWay(), high, levels=[math.sqrt(0.9)], splitting_factor=10, replicates=400_000)


def test_the_ratio_and_its_error_are_equations_5_and_6(one_way):
    pairs, n = one_way.pairs(), one_way.replicates
    h, m = (np.pad(pairs[name], (0, n - len(pairs))) for name in ("high", "M"))
    ratio, covariance = h.sum() / m.sum(), np.cov(h, m)
    variance = (covariance[0, 0] + covariance[1, 1] * ratio**2 - 2 * covariance[0, 1] * ratio) / m.mean() ** 2
    found = one_way.expectations["high"]
    assert (found.estimate, found.std_error) == pytest.approx((ratio, math.sqrt(variance / n)))
    assert_near(found, SECOND_IS_HIGH)


def test_the_bootstrap_agrees_with_the_delta_method(one_way):
    found = one_way.expectations["high"]
    assert (found.bootstrap_low, found.bootstrap_high) == pytest.approx(
        (found.low, found.high), abs=found.std_error / 2
    )


def test_a_sample_is_pooled_and_not_one_state_for_each_replicate(one_way):
    sample = one_way.sample(10_000)
    is_high = sample["x[1]"] > math.sqrt(0.99)
    assert is_high.mean() == pytest.approx(SECOND_IS_HIGH, abs=0.035)
    assert is_high.groupby(sample["root"]).first().mean() < SECOND_IS_HIGH - 0.15
    assert sample.attrs["roots"] == sample["root"].nunique() < 10_000


def test_the_bounds_are_twice_those_of_propositions_3_and_4(one_way):
    bounds, p, n = one_way.to_dict()["bounds"], one_way.probability.estimate, one_way.replicates
    epsilon = bounds["deviation"]["bound"] * p / 4
    assert 4 * math.exp(-2 * n * epsilon**2) == pytest.approx(0.05)
    assert bounds["total_variation"]["bound"] == pytest.approx(2 * 2 * math.sqrt(2 * math.pi) / (p * math.sqrt(n)))


@pytest.mark.parametrize(("event", "is_vacuous"), [(">= 2", False), (">= 8", True)])
def test_the_bounds_are_vacuous_for_a_rare_event(event, is_vacuous):
    bounds = run(raydist.SumModel(NORMAL, 4, event), replicates=50_000).to_dict()["bounds"]
    assert [bound["vacuous"] for bound in bounds.values()] == [is_vacuous] * 2

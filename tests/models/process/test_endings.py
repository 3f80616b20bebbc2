"""Horizons, returns as a function and random starts, against exact answers."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import assert_near

import raydist


def run(*parts, expectations=None, **options):
    model = raydist.ProcessModel(*parts, **options)
    return raydist.run(model, expectations, rel_error=0.04, population=500, seed=1, backend="inline")


@pytest.fixture(params=["noise", "classical"])
def way(request, monkeypatch):
    if request.param == "classical":
        monkeypatch.setattr("raydist.models.process.noise.MOST_NORMALS", 0)
    return request.param


def count_heads(heads, rng):
    return heads + (rng.random(len(heads)) < 0.2)


def itself(states):
    return states


def test_the_last_step_of_a_horizon_counts_and_no_later_one(way):
    result = run(0, count_heads, itself, ">= 5", horizon=6, expectations={"steps": "steps"})
    assert ("function of its noise" in str(result)) == (way == "noise")
    assert_near(result.probability, stats.binom.sf(4, 6, 0.2))
    assert result.event == "score >= 5 within 6 steps"
    assert_near(result.expectations["steps"], 6 - 0.2**5 / stats.binom.sf(4, 6, 0.2), precision=0.04)


@pytest.mark.parametrize("settings", [{}, {"splitting_factor": 5}], ids=["noise", "classical"])
def test_the_last_step_counts_for_the_tail_too(settings):
    model = raydist.ProcessModel(0, count_heads, itself, ">= 5", horizon=6)
    tail = raydist.run(model, rel_error=0.05, seed=1, backend="inline", **settings).tail()
    exact = stats.binom.sf(tail.score - ~tail.strict, 6, 0.2)
    assert len(tail) > 2
    assert (abs(tail.probability / exact - 1) <= 4 * tail.rel_error).all()


def test_an_arrival_after_the_horizon_does_not_count():
    def arrive(states, rng):
        return states + np.column_stack([np.ones(len(states)), rng.standard_exponential(len(states))])

    result = run([0.0, 0.0], arrive, lambda x: x[:, 0], ">= 12", horizon=1.5, time=lambda x: x[:, 1])
    assert_near(result.probability, stats.poisson.sf(11, 1.5))
    assert result.sample()["time"].max() <= 1.5


def test_a_horizon_with_a_return(way):
    def walk(x, rng):
        return x + np.where(rng.random(len(x)) < 0.3, 1, -1)

    # Four steps up, or five and one down at any place but the first.
    result = run(1, walk, itself, ">= 5", lambda x: x == 0, horizon=6)
    assert_near(result.probability, 0.3**4 * (1 + 3 * 0.3 * 0.7))


@pytest.mark.slow
def test_an_event_beyond_the_horizon_is_not_reached():
    assert run(0, count_heads, itself, ">= 6", horizon=5).status == "no_hits"


def test_an_event_that_only_a_rare_start_reaches(way):
    start = stats.norm() if way == "classical" else lambda n, rng: rng.normal(size=n)
    result = run(start, lambda x, rng: x + 0.1 * rng.standard_normal(len(x)), itself, "> 6", horizon=1)
    by_the_step = integrate.quad(lambda x: stats.norm.pdf(x) * stats.norm.sf(6, x, 0.1), 5, 6, epsabs=0)[0]
    assert_near(result.probability, stats.norm.sf(6) + by_the_step)


def test_starts_that_depend_on_each_other_are_drawn_as_they_are():
    result = run(lambda n, rng: rng.permutation(rng.poisson(1, n)), count_heads, itself, ">= 5", horizon=2)
    assert_near(result.probability, stats.binom.pmf(range(3), 2, 0.2) @ stats.poisson.sf(4 - np.arange(3), 1))


@pytest.mark.parametrize(
    ("options", "error", "said"),
    [
        ({"horizon": 2.5}, raydist.InputError, "no number of steps.*give `time`"),
        ({"time": itself}, raydist.InputError, "time: it has no use without a horizon"),
        ({"returns": lambda x: x / 2 + 0.1}, raydist.ModelError, "returns must give True or False"),
        ({"horizon": 1.0, "time": lambda x: 0 * x, "max_steps": 3}, raydist.ModelError, "Check `time`"),
    ],
)
def test_what_is_refused(options, error, said):
    with pytest.raises(error, match=said):
        run(0, count_heads, itself, ">= 9", **options)


@pytest.mark.parametrize(("start", "event"), [(-9.0, ">= -2"), (9.0, "<= 2")])
def test_there_is_no_default_return_at_zero_beyond_the_event(start, event):
    with pytest.raises(raydist.InputError, match="say when a path ends"):
        raydist.ProcessModel(start, lambda x, rng: x + rng.normal(size=len(x)), lambda x: x, event)


@pytest.mark.parametrize(("start", "is_cut"), [([0, 0], 1), (lambda n, rng: np.zeros((n, 2), int), 1), ([0.0, 0.0], 0)])
def test_a_start_in_whole_numbers_that_cuts_off_the_fractions_of_a_step_gets_a_remark(start, is_cut):
    def step(x, rng):
        x[:, 0] += 1
        x[:, 1] = x[:, 1] + rng.normal(size=len(x)) * (x[:, 0] > 3)
        return x

    model = raydist.ProcessModel(start, step, lambda x: x[:, 1], ">= 1", horizon=8)
    result = raydist.run(model, method="crude", replicates=100, seed=1, backend="inline")
    assert ("write the start with decimal points" in str(result)) == is_cut

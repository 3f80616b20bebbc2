"""Whole runs on processes whose obvious importance is poor, or whose steps are large."""

import pytest
from scipy import stats
from support import assert_honest, assert_near, codes, from_benchmarks, statistics_of

import raydist

PROBLEMS = from_benchmarks("process_problems")
# Each is made when its test runs, because the exact answers take a while.
QUICK = {
    "repairable": PROBLEMS.repairable,
    "short shift": lambda: PROBLEMS.shift("", 15, 0.25),
    "light load": lambda: PROBLEMS.workload("", stats.expon(scale=2), 10, 40),
    "pareto jobs": lambda: PROBLEMS.workload("", stats.lomax(4.5, scale=3), 4, 200),
}
SLOW = {
    "three queues": lambda: PROBLEMS.tandem("", (3.0, 2.0, 2.5), 22, lambda x: x.sum(axis=1)),
    "stationary queue": PROBLEMS.stationary_queue,
    "momentum": PROBLEMS.momentum,
    "short memory": lambda: PROBLEMS.autoregression(80, memory=0.5),
    "many sources": lambda: PROBLEMS.autoregression(20, sources=12),
    "lognormal jobs": lambda: PROBLEMS.workload("", stats.lognorm(1), 4, 200),
    "shocks": PROBLEMS.shocks,
    "batches": PROBLEMS.batches,
}


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_the_answer_is_right_and_comes_without_a_warning(name):
    case = (QUICK | SLOW)[name]()
    result = case.run(rel_error=0.07, seed=1)
    assert_near(result.probability, case.truth)
    assert (result.status, result.warnings) == ("converged", [])


@pytest.mark.slow
def test_the_event_stays_the_users_and_a_stored_run_keeps_what_was_learned(tmp_path):
    case = PROBLEMS.second_queue()
    result = case.run(rel_error=0.1, seed=2, out=tmp_path / "run")
    assert "the pilot learned" in str(result)
    assert result.score_calls < 1e8  # the second queue's length alone takes a hundred times the time
    assert (result.sample()["x[1]"] == 20).all()
    assert statistics_of(raydist.load(tmp_path / "run")) == statistics_of(result)
    assert_near(raydist.resume(tmp_path / "run", case.model, rel_error=0.05).probability, case.truth)


def test_factors_that_the_user_chose_are_still_warned_of():
    result = PROBLEMS.repairable().run(levels=[2, 3, 4], splitting_factor=2, replicates=200_000, seed=1)
    assert "population_dies" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [PROBLEMS.walk(18, 20), PROBLEMS.stationary_queue(16), QUICK["light load"]()],
    ids=["a guide", "wide starts", "twins"],
)
def test_intervals_cover(case, monkeypatch):
    monkeypatch.setattr("raydist.models.process.noise.MOST_NORMALS", 0)
    assert_honest([case.run(rel_error=0.1, seed=seed).probability for seed in range(40)], case.truth)

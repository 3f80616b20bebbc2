"""Small versions of the experiments in jobs/papers."""

import importlib
import math
import subprocess
import sys
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, SHARED, assert_near, needs_shared

import raydist

FOLDER = ROOT / "jobs" / "papers"
SMALL = {
    "unit_square": "--repetitions 200 --most-roots 2000",
    "equal_effort": "--coins 20 --effort 2e4",
    "two_humps": "--size 100 --gibbs-steps 100",
    "rosenbrock": "--n 2 --runs 3 --population 100",
    "gaussian_sums": "--runs 2 --population 500",
}


@pytest.fixture(scope="module")
def papers():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(FOLDER)
        names = ("common", "uf75", *SMALL)
        yield SimpleNamespace(**{name: importlib.import_module(name) for name in names})
    for name in names:
        sys.modules.pop(name, None)


@pytest.fixture
def run(papers):
    with papers.common.runner("inline", 1) as run:
        yield run


@pytest.mark.parametrize("script", SMALL)
def test_a_script_prints_its_table(papers, script, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, "--backend", "inline", *SMALL[script].split()])
    getattr(papers, script).main()
    header = next(line for line in capsys.readouterr().out.splitlines() if line.startswith("|"))
    assert "source" in header or ("paper" in header and "exact" in header)


@pytest.mark.slow
def test_a_script_runs_on_ray_by_default_and_gives_the_same():
    words = [sys.executable, FOLDER / "two_humps.py", *SMALL["two_humps"].split()]
    on_ray, inline = (
        subprocess.run([*words, *more], capture_output=True, text=True, timeout=300, check=True).stdout
        for more in ([], ["--backend", "inline"])
    )
    assert on_ray == inline


def test_the_unit_squares_exact_values_match_the_papers_simulation(papers):
    for (kernel, s, n), row in papers.unit_square.PAPER.items():
        exact = papers.unit_square.exact(papers.unit_square.UnitSquare(kernel, s), n)
        assert exact == pytest.approx(np.array(row.split(), float), rel=0.02 if s == 10 else 0.003)


@pytest.mark.parametrize("kernel", ["symmetric", "one-way"])
@pytest.mark.parametrize(("s", "n"), [(2, 1), (2, 10), (10, 1), (10, 100)])
def test_the_unit_square(papers, run, kernel, s, n):
    square = papers.unit_square.UnitSquare(kernel, s)
    found, errors = papers.unit_square.simulate(run, square, n, 400_000 // n)
    assert np.all(np.abs(found - papers.unit_square.exact(square, n)) <= 4 * errors)


@needs_shared
@pytest.mark.slow
def test_uf75_with_table_1_and_with_a_pilot(papers, run):
    once, *larger = papers.uf75.counts(run, SHARED / "cnf" / "uf75-01.cnf", 1000).values()
    assert len(once.levels) == 31
    for result in larger:
        assert_near(result.count, 2258)
        assert 200 < result.to_dict()["solutions"]["distinct"] <= 2258


def test_coins_at_equal_effort(papers, run):
    gs, fixed = papers.equal_effort.compare(run, papers.equal_effort.coins(12), 200_000, 20)
    assert_near(gs.probability, 2**-12)
    assert_near(fixed.probability, 2**-12)
    assert gs.score_calls == pytest.approx(200_000, rel=0.2)
    assert [level["level"] for level in gs.levels] == [level["level"] for level in fixed.levels]


@needs_shared
def test_a_sat_file_at_equal_effort(papers, run):
    for result in papers.equal_effort.compare(run, SHARED / "cnf" / "uf20-01.cnf", 200_000, 20):
        assert_near(result.count, 8)


def test_two_humps(papers, run):
    assert papers.two_humps.exact_integral() == pytest.approx(3.5390175e26)
    for result in papers.two_humps.splitting(run, 500).values():
        assert_near(result.integral, 3.5390175e26)
        assert_near(result.expectations["upper"], 0.5)
    assert papers.two_humps.plain_gibbs_crossings(100, 1000, seed=1) == 0


def test_rosenbrock_in_two_dimensions(papers, run):
    def across(x):  # the second coordinate, integrated over [-2, 2]
        spread = 1 / math.sqrt(2000)
        return math.exp(-10 * (x - 1) ** 2) * math.sqrt(math.pi / 1000) * stats.norm.cdf(2, x * x, spread)

    result = papers.rosenbrock.adam(run, papers.rosenbrock.Rosenbrock(2, 10), runs=30, population=1000, sweeps=1)
    assert_near(result.integral, integrate.quad(across, -2, 2, points=[1, math.sqrt(2)])[0])
    assert result.sample()["R"].min() < 1e-3
    assert papers.rosenbrock.laplace_integral(10, 1e4) == pytest.approx(1.02272e-29, rel=1e-4, abs=0)


def test_rosenbrocks_draw_is_uniform_on_both_intervals(papers):
    p, q, ceiling = (np.full(5000, value) for value in (-3.0, -0.5, -1.0))
    drawn = papers.rosenbrock._uniform_below(p, q, ceiling, np.random.default_rng(1))
    ends = np.sort(np.roots([1, 0, -3, -0.5, 1]))
    reached = np.cumsum([0, ends[1] - ends[0], 0, ends[3] - ends[2]])
    assert stats.kstest(drawn, lambda x: np.interp(x, ends, reached / reached[-1])).pvalue > 0.001


def test_the_papers_kernels_pass_the_check(papers):
    squares = [papers.unit_square.UnitSquare(kernel, 10) for kernel in ("symmetric", "one-way")]
    humps = [papers.two_humps.TwoHumps(random_order) for random_order in (False, True)]
    for model in [*squares, *humps, papers.rosenbrock.Rosenbrock(4, 0.1)]:
        found = raydist.check_kernel(model, samples=5000, seed=1)
        assert found.passed, str(found)


@pytest.mark.parametrize(("n", "a"), [(10, 2), (1, 3)])
def test_the_gaussian_sums(papers, run, n, a):
    result = papers.gaussian_sums.median_method(run, n, a, population=4096, runs=20)
    assert_near(result.probability, stats.norm.sf(a * math.sqrt(n)))
    rows = papers.gaussian_sums.level_rows(result, n)
    assert [float(row["threshold"]) for row in rows] == pytest.approx([float(row["exact"]) for row in rows], abs=0.4)
    if n == 1:  # a proposal from the prior is accepted with the probability of the level
        assert [float(row["acceptance"]) for row in rows[:4]] == pytest.approx([1 / 2, 1 / 4, 1 / 8, 1 / 16], rel=0.25)

import shutil

import numpy as np
import pytest
from scipy import stats
from support import ROOT, assert_near

import raydist
from raydist.core import Effort, Particles


def step(position, rng):
    return position + np.where(rng.random(len(position)) < 0.3, -1, 1)


def test_the_default_return_follows_the_direction_of_the_event():
    result = raydist.run(raydist.ProcessModel(-1, step, lambda x: x, "<= -12"), rel_error=0.03, seed=1)
    assert_near(result.probability, (7 / 3 - 1) / ((7 / 3) ** 12 - 1))


def test_a_default_return_beyond_the_event_is_refused():
    with pytest.raises(raydist.InputError, match="returns: say when"):
        raydist.ProcessModel(19, step, lambda x: x, "<= 2")
    result = raydist.run(raydist.ProcessModel(19, step, lambda x: x, "<= 8", ">= 20"), rel_error=0.03, seed=1)
    assert_near(result.probability, (7 / 3 - 1) / ((7 / 3) ** 12 - 1))


def test_a_stored_run_knows_its_model_again(tmp_path):
    folder = shutil.copytree(ROOT / "tests/fixtures/process-format-1", tmp_path / "run")
    with pytest.raises(raydist.InputError):
        raydist.resume(folder, raydist.ProcessModel(-1, step, lambda x: x, "<= -12", ">= 0", horizon=50))
    result = raydist.resume(folder, raydist.ProcessModel(-1, step, lambda x: x, "<= -12", ">= 0"), rel_error=0.03)
    assert_near(result.probability, (7 / 3 - 1) / ((7 / 3) ** 12 - 1))


@pytest.mark.parametrize(("name", "steps", "truth"), [("guided", 70, 5.7981e-8), ("on-noise", 3, 3.4505e-9)])
def test_a_stored_plan_with_what_its_pilot_learned_still_runs(name, steps, truth, tmp_path):
    def autoregress(x, rng):
        return 0.9 * x + (1 - 0.9**2) ** 0.5 * rng.standard_normal(len(x))

    model = raydist.ProcessModel(stats.norm(), autoregress, lambda x: x, "<= -6", horizon=steps)
    folder = shutil.copytree(ROOT / f"tests/fixtures/process-{name}-format-2", tmp_path / "run")
    before = raydist.load(folder)
    result = raydist.resume(folder, model, rel_error=None, replicates=2 * before.replicates, backend="inline")
    assert result.hits > 1.5 * before.hits
    assert_near(result.probability, truth)  # from `autoregression` in benchmarks/process_problems.py


@pytest.mark.parametrize("twins", [[], [-1.0]], ids=["alone", "with twins"])
def test_weights_make_up_for_roulette(twins):
    # This guide takes each step down for a fall of 2 in the log of the chance, so most arrivals have played.
    guide = [np.zeros((3, 1)), [0.0, -2.0, 0.0, 0.0], [-12.0, -1, 1.0, -13.0]]
    model = raydist.ProcessModel(
        -8, lambda x, rng: x + np.where(rng.random(len(x)) < 0.5, -1, 1), lambda x: x, "<= -12"
    )
    model = model.as_learned({"guide": guide, "twin_direction": twins})
    rng, n = np.random.default_rng(1), 200_000
    starts = model.draw(n, rng)
    ended = model.run_to(Particles(starts, model.score(starts), np.arange(n)), model.event, rng, Effort())
    hits = ended.passing(model.event)
    families = np.bincount(hits.roots, hits.weights, n)
    assert hits.weights.max() > 4
    assert_near({"estimate": families.mean(), "std_error": stats.sem(families)}, 8 / 12, precision=0.006)

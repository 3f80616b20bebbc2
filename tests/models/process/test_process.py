import shutil

import numpy as np
import pytest
from support import ROOT, assert_near

import raydist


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

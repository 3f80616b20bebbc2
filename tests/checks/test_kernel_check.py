"""The check of a user's own kernel."""

import json

import numpy as np
import pytest
from support import ROOT, command

import raydist


class Walk(raydist.Model):
    """Random-walk Metropolis for two standard normals."""

    event = ">= 8"
    reversible = True

    def draw(self, n, rng):
        return rng.standard_normal((n, 2))

    def score(self, states):
        return states.sum(axis=1)

    def move(self, states, level, rng):
        proposed = states + self.noise(states.shape, rng)
        accepted = rng.random(len(states)) < self.ratio(states, proposed)
        return np.where((accepted & level.holds(self.score(proposed)))[:, None], proposed, states)

    def noise(self, shape, rng):
        return rng.standard_normal(shape)

    def ratio(self, states, proposed, variance=1.0):
        return np.exp((states**2 - proposed**2).sum(axis=1) / (2 * variance))


class NoRatio(Walk):
    def ratio(self, states, proposed):
        return 1.0


class SlightlyWide(Walk):
    def ratio(self, states, proposed):
        return super().ratio(states, proposed, variance=1.15)


class SharedNoise(Walk):
    def noise(self, shape, rng):
        return rng.standard_normal(shape[1])


class OwnGenerator(Walk):
    rng = np.random.default_rng(1)

    def noise(self, shape, rng):
        return self.rng.standard_normal(shape)


class Insists(Walk):
    """Proposes again until it is accepted."""

    def move(self, states, level, rng):
        moved = states.copy()
        for _ in range(10):
            waiting = (moved == states).all(axis=1)
            moved[waiting] = super().move(states[waiting], level, rng)
        return moved


class IgnoresTheLevel(Walk):
    def move(self, states, level, rng):
        return self.draw(len(states), rng)


class Still(Walk):
    def move(self, states, level, rng):
        return states


class Bystanders(Walk):
    """Two values that the score ignores keep their own distributions, but become dependent."""

    reversible = False

    def draw(self, n, rng):
        return rng.standard_normal((n, 4))

    def score(self, states):
        return states[:, :2].sum(axis=1)

    def move(self, states, level, rng):
        states[:, 2:] = rng.multivariate_normal([0, 0], [[1, 0.2], [0.2, 1]], len(states))
        return states


class Circles(Bystanders):
    """Turning those two values keeps their distribution, but always the same way round."""

    def __init__(self, reversible):
        self.reversible = reversible

    def move(self, states, level, rng):
        states[:, 2:] = states[:, 2:] @ np.array([[0.8, 0.6], [-0.6, 0.8]])
        return states


def codes(model, **options):
    return [problem["code"] for problem in raydist.check_kernel(model, **{"seed": 1, **options}).problems]


def test_a_sound_kernel_passes():
    found = raydist.check_kernel(Walk(), seed=1)
    assert found.passed
    assert "passed" in str(found) and "reversibility included" in str(found)
    assert len(found.levels) == 3
    assert found == raydist.check_kernel(Walk(), seed=1)


@pytest.mark.parametrize(
    ("model", "code"),
    [
        (NoRatio(), "not_invariant"),
        (SlightlyWide(), "not_invariant"),
        (SharedNoise(), "not_invariant"),
        (Insists(), "not_invariant"),
        (Bystanders(), "not_invariant"),
        (Circles(reversible=True), "not_reversible"),
        (OwnGenerator(), "not_repeatable"),
        (IgnoresTheLevel(), "move_failed"),
        (Still(), "never_moves"),
    ],
)
def test_a_faulty_kernel_is_caught(model, code):
    assert codes(model) == [code]


def test_reversibility_is_tested_only_where_it_is_claimed():
    assert codes(Circles(reversible=False)) == []


def test_leaving_the_level_is_shown_with_the_state():
    assert "move left the level score" in str(raydist.check_kernel(IgnoresTheLevel(), seed=1))


@pytest.mark.slow
def test_false_alarms_are_rare():
    # At the promised 0.1%, three or more in 300 have a chance of 0.4%.
    assert sum(bool(codes(Walk(), samples=500, seed=seed)) for seed in range(300)) <= 2


def test_a_job_is_checked_with_the_kernels_that_it_names(gaussian_job):
    found = raydist.check_kernel(gaussian_job, kernel="hit-and-run, pcn", samples="1e3", seed=1)
    assert found.passed
    assert [kernel["name"] for kernel in found.kernels] == ["hit-and-run", "pcn"]


def test_what_cannot_be_checked_is_refused():
    with pytest.raises(raydist.InputError, match="no kernel to check"):
        raydist.check_kernel(ROOT / "jobs" / "queue.toml")
    with pytest.raises(raydist.InputError, match="samples"):
        raydist.check_kernel(Walk(), samples=3)
    flat = raydist.FunctionModel({"x": {"dist": "norm"}}, "x > 6", ">= 1")
    with pytest.raises(raydist.InputError, match="no level to check"):
        raydist.check_kernel(flat, samples=200, seed=1)


MODEL_FILE = """
import numpy as np
import raydist

class Tail(raydist.Model):
    event = ">= 20"

    def __init__(self, scale):
        print("noise on stdout")
        self.scale = scale

    def draw(self, n, rng):
        return rng.exponential(1, n)

    def score(self, states):
        return states

    def move(self, states, level, rng):
        return level.threshold + rng.exponential(self.scale, len(states))
"""


@pytest.mark.parametrize(("scale", "status"), [(1.0, 0), (1.2, 1)])
def test_the_command_exits_with_1_when_it_catches_something(tmp_path, scale, status):
    (tmp_path / "tail.py").write_text(MODEL_FILE)
    job = tmp_path / "job.toml"
    job.write_text(f'[model]\nkind = "python"\nfactory = "tail.py:Tail"\nparams = {{ scale = {scale} }}\n')
    done = command("check", job, "--seed", 1, "--json")
    assert done.returncode == status, done.stderr
    assert json.loads(done.stdout)["passed"] == (status == 0)

"""Each built-in kernel keeps its conditional distribution, and the same test catches a broken one."""

from functools import cache

import numpy as np
import pytest
from scipy import stats

import raydist
from raydist.checks.kernel import examine, shallow_samples
from raydist.core import Kernel
from raydist.core.noise import stream
from raydist.runtime.process_state import one_thread

CLAUSES = [[1, 2, -3], [-1, 4], [2, -4, 5], [-2, -5], [3, 4, 5], [-1, -2, 3], [1, -5], [-3, -4], [6, -1], [-6, 2, 4]]
MODELS = {
    "function": raydist.FunctionModel(
        {"a": stats.norm(), "b": stats.expon(), "c": stats.poisson(2)}, "a * b + abs(a + c)", ">= 50"
    ),
    "normal sum": raydist.SumModel(stats.norm(), 3, ">= 20"),
    "low exponential sum": raydist.SumModel(stats.expon(), 3, "< 0.001"),
    "poisson sum": raydist.SumModel(stats.poisson(2), 3, "> 40"),
    "coins": raydist.SumModel(stats.bernoulli(0.3), 6, ">= 6"),
    "low dice": raydist.SumModel(stats.randint(1, 7), 4, "< 5"),
    "tenths": raydist.SumModel(stats.rv_discrete(values=([0.1, 0.2, 0.7], [0.3, 0.3, 0.4])), 12, ">= 8.4"),
    "sat": raydist.SatModel(CLAUSES, 7),
}
SWEEPS = ("gibbs", "random-gibbs", "coordinate", "random-coordinate")
# A sum has sweeps of its own, and shares its other kernels with a function.
CASES = [(m, k) for m, model in MODELS.items() for k in model.kernels() if k in SWEEPS or m in ("function", "coins")]


@cache
def samples(model):
    return shallow_samples(MODELS[model], 4000, stream(1))[:2]


def problems(model, kernel):
    return [problem.code for problem in examine(MODELS[model], kernel, samples(model), seed=2).problems]


@pytest.fixture(autouse=True, scope="module")
def _one_thread():
    with one_thread():
        yield


class Altered(Kernel):
    def __init__(self, kernel):
        self.kernel, self.reversible, self.step_range = kernel, kernel.reversible, kernel.step_range

    def move(self, states, scores, level, rng, step):
        return self.kernel.move(states, scores, level, rng, step)


class Greedy(Altered):
    """Takes back half of the moves that lead away from the event."""

    def move(self, states, scores, level, rng, step):
        old_states, old_scores = states.copy(), scores.copy()
        moved = super().move(states, scores, level, rng, step)
        back = (level.sign * scores < level.sign * old_scores) & (rng.random(len(scores)) < 0.5)
        states[back], scores[back] = old_states[back], old_scores[back]
        return moved


@pytest.mark.parametrize(("model", "name"), CASES)
def test_a_kernel_keeps_its_distribution_and_is_reversible_if_it_says_so(model, name):
    assert problems(model, MODELS[model].kernels()[name]) == []


@pytest.mark.parametrize(("model", "name"), CASES)
def test_the_same_kernel_broken_fails(model, name):
    assert problems(model, Greedy(MODELS[model].kernels()[name])) == ["not_invariant"]


@pytest.mark.parametrize(("model", "name"), CASES)
def test_a_kernel_keeps_its_scores_up_to_date_at_a_strict_level_too(model, name):
    level, states = samples(model)[0]
    scores = MODELS[model].score(states)
    level = level.at(level.sign * (level.sign * scores).min(), strict=True)
    states, scores = states[level.holds(scores)][:300], scores[level.holds(scores)][:300]
    before = states.copy()
    MODELS[model].kernels()[name].move(states, scores, level, stream(3), 0.4)
    assert np.array_equal(scores, MODELS[model].score(states))
    assert level.holds(scores).all()
    assert (states != before).any()


@pytest.mark.parametrize(
    ("model", "name"),
    [(m, k) for m in ("function", "normal sum", "coins") for k in ("gibbs", "coordinate")] + [("sat", "gibbs")],
)
def test_a_systematic_sweep_is_right_not_to_claim_reversibility(model, name):
    kernel = Altered(MODELS[model].kernels()[name])
    assert not kernel.reversible
    kernel.reversible = True
    assert problems(model, kernel) == ["not_reversible"]


def test_the_gibbs_sweep_of_a_single_term_is_an_exact_draw_far_in_the_tail():
    model = raydist.SumModel(stats.expon(), 1, ">= 300")
    states = np.full((5000, 1), 30.0)
    scores = model.score(states)
    model.kernels()["gibbs"].move(states, scores, model.event, stream(4), 1.0)
    assert stats.kstest(scores - 300, "expon").pvalue > 0.001

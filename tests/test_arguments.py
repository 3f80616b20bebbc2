"""Whatever is passed to a public function, it works or raises one of raydist's own errors."""

from contextlib import suppress

import numpy as np
import pytest
from scipy import stats

import raydist

JUNK = [object(), "abc", -1, 2.5, float("nan"), [object()], {"a": object()}]
INPUTS = {"x": stats.norm()}
MODEL = raydist.FunctionModel(INPUTS, "x", "> 1")
QUICK = {"replicates": 20, "backend": "inline", "method": "crude"}


def custom(**attributes):
    parts = {"draw": lambda n, rng: rng.random(n), "score": lambda x: x, "move": lambda x, level, rng: x}
    return type("Own", (), {"event": "> 0.5", **{k: staticmethod(f) for k, f in parts.items()}, **attributes})()


def walk(x, rng):
    return x + rng.choice([-1, 1], len(x))


def with_horizon(**arguments):
    return raydist.ProcessModel(**arguments)


OPTIONS = {"correlation": (), "vectorized": True, "seconds_per_call": None}
MAKERS = {
    raydist.Event: {"comparison": ">", "threshold": 1.0, "probability": None},
    raydist.FunctionModel: {"inputs": INPUTS, "score": "x", "event": "> 1", **OPTIONS},
    raydist.IntegralModel: {"inputs": INPUTS, "log_integrand": "-x^2", "log_bound": 0,
                            "proposal": None, "sign": None, **OPTIONS},
    raydist.SumModel: {"term": stats.norm(), "n": 2, "event": "> 1"},
    raydist.SatModel: {"clauses": [[1, 2]], "variables": 2},
    raydist.NetworkModel: {"links": [("a", "b", 0.5)], "terminals": "all", "failure_probability": None},
    raydist.ProcessModel: {"start": 1, "step": walk, "importance": np.abs, "event": ">= 2",
                           "returns": None, "max_steps": 99},
    with_horizon: {"start": 1, "step": walk, "importance": np.abs, "event": ">= 2",
                   "returns": None, "max_steps": 99, "horizon": 5, "time": None},
    custom: {"event": "> 0.5", "reversible": False, "seconds_per_call": None, "quantity": "count", "log_scale": 0},
}  # fmt: skip


def each_with_junk(call, good):
    for name in good:
        for junk in JUNK:
            with suppress(raydist.RaydistError):
                yield call(**{**good, name: junk})


@pytest.mark.parametrize("make", MAKERS, ids=lambda make: make.__name__)
def test_models(make):
    for made in (make(**MAKERS[make]), *each_with_junk(make, MAKERS[make])):
        model = raydist.FunctionModel(INPUTS, "x", made) if make is raydist.Event else made
        with suppress(raydist.RaydistError):
            assert raydist.run(model, **QUICK).replicates == 20


def test_functions_and_results(tmp_path, monkeypatch, gaussian_job):
    monkeypatch.chdir(tmp_path)
    result = raydist.run(MODEL, out="run", seed=1, **QUICK)
    calls = {
        raydist.run: {"model": MODEL, "expectations": None, "out": None, "progress": None, **QUICK},
        lambda expectations: raydist.run(gaussian_job, expectations, **QUICK): {"expectations": None},
        raydist.resume: {"folder": "run", "model": MODEL, "expectations": None, "progress": None},
        raydist.study: {"model": MODEL, "grid": None, "repetitions": 1, "truth": None, "log10_truth": None,
                        "expectations": None, "out": None, "progress": None, **QUICK},
        raydist.resume_study: {"folder": "run", "repetitions": None},
        raydist.check_kernel: {"model": MODEL, "kernel": "pcn", "samples": 100, "seed": 1},
        raydist.write_report: {"subject": "absent", "path": None},
        lambda path: raydist.write_report(result, path): {"path": None},
        **{call: {"folder": "run"} for call in (raydist.load, raydist.load_study)},
        raydist.figures: {"subject": "run"},
        raydist.connect: {"workers": None},
        result.sample: {"n": 1, "seed": 1},
        result.tail: {"scores": 1},
        result.quantiles: {"probabilities": 0.3},
    }  # fmt: skip
    assert sum(len(list(each_with_junk(call, good))) for call, good in calls.items()) < 20


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: raydist.Event(">", "3"), "threshold must be a number, not '3'"),
        (lambda: raydist.run(custom(seconds_per_call=-1)), "seconds_per_call must be above zero, not -1"),
        (lambda: raydist.FunctionModel(INPUTS, "x", "> 1", vectorized="no"), "vectorized must be True or False"),
        (lambda: raydist.ProcessModel(1, walk, np.abs, ">= 2", max_steps=0), "max_steps must be a whole number"),
    ],
)
def test_the_message_names_the_argument(call, said):
    with pytest.raises(raydist.InputError, match=said):
        call()

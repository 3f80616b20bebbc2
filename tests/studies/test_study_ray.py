"""Studies on real Ray, and under signals."""

import json
import os
import signal
import subprocess
import time

import pandas as pd
import pytest
from hosts import wait_until
from scipy import stats
from support import RAYDIST, command, json_of

import raydist
from raydist.runtime.ray import repetitions as ray_repetitions
from raydist.studies import session
from raydist.studies.api import study
from raydist.studies.result import load_study

SUM_OF_TEN = f"""
[study]
repetitions = 40
seed = 1
truth = {float(stats.norm.sf(20 / 10**0.5))!r}
[model]
kind = "function"
score = "sum(x)"
event = ">= 20"
inputs.x = {{ dist = "norm", size = 10 }}
[grid]
replicates = [2000, 8000, 32000]
"""


def assert_same(first, second):
    pd.testing.assert_frame_equal(*(x.runs().drop(columns="cpu_seconds") for x in (first, second)), check_exact=True)


@pytest.mark.slow
def test_the_rate_is_minus_a_half_and_kills_change_nothing(tmp_path):
    (tmp_path / "study.toml").write_text(SUM_OF_TEN)
    whole = study(tmp_path / "study.toml", backend="inline")
    (rate,) = whole.to_dict()["rates"]
    error = (rate["high"] - rate["low"]) / 4
    assert abs(rate["rate"] + 0.5) < 3 * error and error < 0.09

    out, log = tmp_path / "out", tmp_path / "out" / "runs.jsonl"
    sittings = [(["study", "study.toml", "--out", out], 30, signal.SIGTERM), (["resume", out], 60, signal.SIGKILL)]
    for words, runs, ending in sittings:
        with subprocess.Popen([*RAYDIST, *words, "--backend=inline"], cwd=tmp_path) as process:
            while process.poll() is None and not (log.exists() and log.read_text().count("\n") >= runs):
                time.sleep(0.02)
            assert load_study(out).status == "running"
            process.send_signal(ending)
        assert process.returncode == (130 if ending == signal.SIGTERM else -ending)
        wait_until(lambda: load_study(out).status == "interrupted", 10)  # a killed command's driver ends just after it
    assert json_of(command("resume", out, "--backend=inline", "--json"))["status"] == "finished"
    assert_same(load_study(out), whole)
    assert len({(run["cell"], run["repetition"]) for run in map(json.loads, log.read_text().splitlines())}) == 120
    assert log.read_text().count("\n") == 120


@pytest.mark.slow
def test_ray_gives_the_numbers_of_inline(live_ray, gaussian_job):
    options = {"grid": {"threshold": [5, 6, 7]}, "repetitions": 10, "replicates": 300, "population": 100, "seed": 1}
    assert_same(study(gaussian_job, backend="ray", **options), study(gaussian_job, backend="inline", **options))


def test_the_last_long_run_gets_the_whole_cluster(live_ray, gaussian_job, tmp_path, monkeypatch):
    spread, run_spread = [], session.run_spread
    monkeypatch.setattr(ray_repetitions, "SLICE_SECONDS", 0.0)
    monkeypatch.setattr(ray_repetitions, "_DRIVER_SECONDS_A_SLICE", 0.0)
    monkeypatch.setattr(session, "SPREADING_SECONDS", 0.0)
    monkeypatch.setattr(session, "run_spread", lambda *given: spread.append(given[1]) or run_spread(*given))
    options = {"repetitions": 1, "replicates": 200_000, "seed": 1}
    on_ray = study(gaussian_job, backend="ray", out=tmp_path / "out", **options)
    assert len(spread) == 1 and spread[0].paused.checkpoint.collected.batches
    assert_same(on_ray, study(gaussian_job, backend="inline", **options))


@pytest.mark.slow
def test_a_cell_that_kills_its_worker_leaves_the_others(live_ray):
    driver = os.getpid()

    def make(threshold):
        if threshold == 7 and os.getpid() != driver:
            os._exit(1)
        return raydist.FunctionModel({"x": {"dist": "norm"}}, "x", f">= {threshold / 20}")

    runs = study(make, {"threshold": range(30)}, repetitions=1, method="crude", replicates=200, backend="ray").runs()
    failed = runs[runs["status"] == "failed"]
    assert len(runs) == 30 and list(failed["threshold"]) == [7] and "crashed its worker" in failed["error"].iloc[0]

from statistics import NormalDist

import pytest
from support import GAUSSIAN_JOB, GAUSSIAN_PROBABILITY, assert_near, statistics_of

import raydist
from raydist.problems.job_file import read_source

QUICK = {"replicates": 5000, "seed": 1, "backend": "inline"}

OWN_JOB = '[model]\nkind = "python"\nfactory = "own.py:Tail"\nparams.threshold = 20\n'
OWN_MODEL = """
import numpy as np
from scipy import stats

class Tail:
    def __init__(self, threshold):
        self.event = f"> {threshold}"

    def draw(self, n, rng):
        return rng.exponential(size=n)

    def score(self, states):
        return states

    def move(self, states, level, rng):
        return max(level.threshold, 0) + rng.exponential(size=len(states))

def overshoot(x):
    return x - 20
"""


def run_text(tmp_path, text, **settings):
    (tmp_path / "job.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return raydist.run(tmp_path / "job.toml", **{**QUICK, **settings})


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: ("# Höhe in µm\n" + text).encode("cp1252"),
        lambda text: text.replace("\n", "  \r\n\r\n"),
        lambda text: text.replace("[model", "[Model").replace("inputs", "INPUTS").replace("kind", "Kind"),
        lambda text: text.replace('"function"', '" Function "').replace('dist = "norm"', 'Dist = "Normal"'),
        lambda text: text.replace('">= 8"', '" ≥8.0 "') + '[RUN]\nMethod = "GS"\nrel-error = "5%"',
    ],
)
def test_a_job_reads_the_same_however_it_was_saved(tmp_path, saved):
    plain = run_text(tmp_path, GAUSSIAN_JOB)
    assert statistics_of(run_text(tmp_path, saved(GAUSSIAN_JOB))) == statistics_of(plain)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ("score =", "seed = 1\nscore =", r"model\.seed: this key belongs under \[run\]"),
        ("[expectations]", "[run]\ntimeout = 5\n[expectations]", r"run\.timeout: this key belongs under \[model\]"),
        ("score =", "scroe =", r"model\.scroe: unknown key\. Did you mean 'score'"),
        ('event = ">= 8"', "", r"model\.event: this key is missing"),
        (">= 8", "== 8", r"model\.event: '== 8' is not an event"),
        (">= 8", ">=", r"model\.event: give either a threshold"),
        ('"function"', '"fuction"', r"model\.kind: .*Did you mean 'function'"),
        ('"norm"', '"nrom"', r"model\.inputs\.x: .*'norm'"),
        ("size = 4", "size = 4, scale = -1", r"model\.inputs\.x: .*scale"),
        ("size = 4", "size = 0", r"model\.inputs\.x: size must be a whole number"),
        ("size = 4", "size = 1e9", r"model\.inputs\.x: size must be a whole number from 1 to 100,000"),
        ('score = "sum(x)"', 'score = "sum(y)"', r"model\.score: .*'y'"),
        ('score = "sum(x)"', 'score = "x"', r"model\.score: 'x' gives 4 numbers"),
        ('score = "sum(x)"', 'score = "absent.py:f"', r"model\.score: .*absent\.py"),
        ('score = "sum(x)"', 'score = "model.py"', r"model\.score: name what to take"),
        ('score = "sum(x)"', "score = sum(x)", r"line 4.*quotes"),
        ('total = "sum(x)"', 'total = "sum(x"', r"expectations\.total: "),
        ("[expectations]", "[expectation]", r"expectation: unknown key\. Did you mean 'expectations'"),
        ("[expectations]", "[run]\nrel_eror = 0.1\n[expectations]", r"run\.rel_eror: .*Did you mean 'rel_error'"),
        ("[expectations]", "[run]\nrel_error = 5\n[expectations]", r"run\.rel_error: 5 will not do.*than 1.*add %"),
        ('{ dist = "norm", size = 4 }', "3", r"model\.inputs: name at least one input that is random"),
        ("[expectations]", 'correlation = [["x", "x", 0.5]]\n[expectations]', r"goes above the line"),
        ('"norm"', '"weibull", shape = 2', r"The shape is called c"),
        ('"norm"', '"table", values = [1, 2], probabilities = [0.5, 0.4]', r"add up to 0\.9"),
        ('"norm"', '"table", values = [1, 2], probabilities = [1]', r"of one length"),
        ("[expectations]", '[run]\nmethod = "adm"\n[expectations]', r"run\.method: .*Did you mean 'adam'"),
        ("[model.inputs]", 'correlation = [["x", "z", 0.5]]\n[model.inputs]', r"model\.correlation: 'z' is not"),
        ("[model.inputs]", 'correlation = [["x", "x", -0.9]]\n[model.inputs]', r"not positive definite"),
    ],
)
def test_a_mistake_names_the_file_the_key_and_the_cure(tmp_path, old, new, said):
    with pytest.raises(raydist.InputError, match=rf"(?s)job\.toml: .*{said}"):
        run_text(tmp_path, GAUSSIAN_JOB.replace(old, new))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"method": "crude", "kernel": "pcn"}, "kernel: method crude has no use"),
        ({"method": "median", "level_fraction": 0.1}, "level_fraction: method median has no use"),
        ({"method": "adam", "levels": [1, 2]}, "levels: method adam has no use"),
        ({"method": "sampler", "kernel": "gibbs"}, "single reversible kernel"),
        ({"kernel": "pnc"}, "Did you mean 'pcn'"),
        ({"levels": [4, 2]}, "levels: 4 is not short of 2"),
        ({"levels": [4, 9]}, "levels: 9 is not short of 8"),
        ({"levels": [2, 4], "fractions": [0.1]}, "there are 1 for 3 levels"),
        ({"fractions": [0.1]}, "give the levels"),
        ({"workers": 2}, "the inline backend uses no Ray"),
        ({"replicates": 2.5}, "replicates: 2.5 will not do"),
        ({"seed": -1}, "seed: -1 will not do"),
        ({"rel_err": 0.1}, "Did you mean 'rel_error'"),
    ],
)
def test_a_setting_that_cannot_be_honoured_is_an_error(tmp_path, settings, said):
    with pytest.raises(raydist.InputError, match=said):
        run_text(tmp_path, GAUSSIAN_JOB, **settings)


def test_a_table_of_values_is_a_distribution_with_an_exact_tail(tmp_path):
    job = GAUSSIAN_JOB.replace('"norm"', '"table", values = [2, 0, 0.5], probabilities = [0.02, 0.88, 0.1]')
    assert_near(run_text(tmp_path, job, rel_error=0.05, replicates=None).probability, 0.02**4)


def test_replicates_alone_replace_the_jobs_error_and_together_the_first_limit_wins(tmp_path):
    job = GAUSSIAN_JOB + "[run]\nrel_error = 0.3"
    alone, both = (run_text(tmp_path, job, replicates="3e5", rel_error=error) for error in (None, "30%"))
    assert (alone.replicates, alone.status) == (300_000, "budget")
    assert both.replicates < 300_000
    assert both.status == "converged"
    assert_near(alone.probability, GAUSSIAN_PROBABILITY)


def test_a_model_of_ones_own_comes_from_a_factory(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MODEL)
    job = OWN_JOB + '[expectations]\nover = "own.py:overshoot"'
    result = run_text(tmp_path, job, replicates=100_000)
    assert_near(result.probability, 2.061153622438558e-09)
    assert_near(result.expectations["over"], 1.0)
    with pytest.raises(raydist.InputError, match=r"model\.params: .*threshold"):
        run_text(tmp_path, job.replace("params.threshold", "params.treshold"))


def test_a_kernel_that_leaves_its_level_is_caught(tmp_path):
    (tmp_path / "own.py").write_text(OWN_MODEL.replace("max(level.threshold, 0) + ", ""))
    with pytest.raises(raydist.ModelError, match="move left the level"):
        run_text(tmp_path, OWN_JOB)


def test_a_job_gathers_its_modules_and_data_and_sees_edits(tmp_path):
    (tmp_path / "jobs").mkdir()
    (tmp_path / "weight.txt").write_text("1")
    (tmp_path / "jobs" / "unused.py").write_text("")
    (tmp_path / "jobs" / "helper.py").write_text(
        'from pathlib import Path\nWEIGHT = float((Path(__file__).parent / "../weight.txt").read_text())'
    )
    (tmp_path / "jobs" / "model.py").write_text(
        "import helper\ndef total(x):\n    return helper.WEIGHT * x.sum(axis=1)"
    )
    job = GAUSSIAN_JOB.replace('score = "sum(x)"', 'score = "model.py:total"')
    assert_near(run_text(tmp_path / "jobs", job, replicates=50_000).probability, GAUSSIAN_PROBABILITY)
    assert set(read_source(tmp_path / "jobs" / "job.toml").files) == {"weight.txt", "jobs/helper.py", "jobs/model.py"}
    (tmp_path / "weight.txt").write_text("2")
    assert_near(run_text(tmp_path / "jobs", job).probability, 0.022750131948179195)


def test_a_module_is_loaded_again_for_another_job_and_for_other_data(tmp_path):
    (tmp_path / "shared.py").write_text('SHIFT = float(open("shift" + ".txt").read())\ndef g(x): return x + SHIFT')
    job = (
        '[model]\nkind = "function"\nscore = "../shared.py:g"\nfiles = ["*.txt"]\nevent = "> 0"\ninputs.x.dist = "norm"'
    )
    for case, shift in (("case [1]", 0), ("case [2]", -1), ("case [1]", 1)):
        (tmp_path / case).mkdir(exist_ok=True)
        (tmp_path / case / "job.toml").write_text(job)
        (tmp_path / case / "shift.txt").write_text(str(shift))
        assert_near(raydist.run(tmp_path / case / "job.toml", **QUICK).probability, NormalDist().cdf(shift))


@pytest.mark.parametrize(("line", "table"), [("timeout = 30", "model"), ("seed = 3", "run")])
def test_a_key_among_the_inputs_is_a_constant_only_if_it_is_used(gaussian_job, line, table):
    gaussian_job.write_text(GAUSSIAN_JOB.replace("[expectations]", f"{line}\n[expectations]"))
    with pytest.raises(raydist.InputError, match=rf"nothing uses this constant. As a key it goes under \[{table}\]"):
        read_source(gaussian_job)
    gaussian_job.write_text(gaussian_job.read_text() + f'scaled = "x[0] / {line.split()[0]}"')
    assert_near(raydist.run(gaussian_job, **QUICK | {"replicates": 50_000}).probability, GAUSSIAN_PROBABILITY)

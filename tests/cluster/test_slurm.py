"""Slurm's variables and the batch script. test_slurm_hosts.py runs them on a real Slurm."""

import os

import pytest
from typer.testing import CliRunner

from raydist.cli.main import app
from raydist.errors import ClusterError, InputError, ModelError
from raydist.runtime import machine, slurm
from raydist.runtime.placement import likely_workers
from raydist.runtime.ray.private import wider_allocation
from raydist.settings import Settings

BATCH = {"JOB_ID": "7", "JOB_NODELIST": "n[1-3]", "JOB_CPUS_PER_NODE": "16(x2),4", "CPUS_ON_NODE": "16"}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.setenv("RAYDIST_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64))
    monkeypatch.setattr(machine, "quotas", list)


@pytest.fixture
def allocate(monkeypatch):
    def set_variables(**more):
        monkeypatch.setenv("SLURMD_NODENAME", "n1")
        for name, value in (BATCH | more).items():
            monkeypatch.setenv(f"SLURM_{name}", value)

    return set_variables


def submit(job, *words):
    return CliRunner().invoke(app, ["submit", str(job), *words], catch_exceptions=False)


@pytest.mark.parametrize("step", [{}, {"STEP_ID": str(0xFFFFFFFA)}, {"STEP_ID": "0", "PTY_PORT": "1"}])
def test_a_script_or_a_shell_has_the_whole_allocation(allocate, step):
    allocate(**step)
    assert likely_workers(Settings()) == 36
    assert not wider_allocation(Settings(address="local")) and not wider_allocation(Settings(workers=16))


def test_one_of_several_tasks_has_only_its_share(allocate):
    allocate(STEP_ID="0", STEP_TASKS_PER_NODE="2,8(x2)", NODEID="1", MEM_PER_CPU="100")
    assert (likely_workers(Settings()), slurm.granted_bytes()) == (2, 200 * 2**20)


def test_one_node_needs_no_srun(allocate):
    allocate(JOB_CPUS_PER_NODE="16")
    assert not wider_allocation(Settings()) and likely_workers(Settings()) == 16


@pytest.mark.parametrize(
    ("left", "seconds"), [("0:07", 7), ("1:02:03", 3723), ("2-00:00:01", 172801), ("UNLIMITED", None)]
)
def test_the_time_left_is_read(allocate, monkeypatch, left, seconds):
    allocate()
    monkeypatch.setattr(slurm, "command", lambda *words: f"{left}\n")
    assert slurm.Allocation.current().seconds_left() == (seconds or float("inf"))


def test_the_script_has_the_options_and_asks_for_whole_nodes_unless_told_how_many_cpus(gaussian_job):
    flags = ["--slurm", "--print-script", "--nodes=4", "--time=1:00:00", "--partition=long", "--account=a b"]
    lines = submit(gaussian_job, *flags, "--sbatch", "--qos high --mem=8G", "--allocations=3").stdout.splitlines()
    options = [line.removeprefix("#SBATCH ") for line in lines if line.startswith("#SBATCH")]
    assert options[-7:] == [
        *("--exclusive", "--qos=high", "--mem=8G", "--nodes=4", "--time=1:00:00", "--partition=long"),
        '--account="a b"',
    ]
    assert "--allocations=3" in lines[-1]
    assert "--exclusive" not in submit(gaussian_job, *flags, "--sbatch=-c 8").stdout


@pytest.mark.parametrize(
    ("words", "error", "message"),
    [
        (["--nodes", "2"], InputError, "submit with --slurm"),
        (["--slurm", "--cluster", "local"], InputError, "Give one of them"),
        (["--slurm", "--sbatch", "qos=long"], InputError, "no option of sbatch"),
        (["--slurm", "--sbatch=--array=1-5"], InputError, "cannot be used"),
        (["--slurm", "--sbatch=--comment='x"], InputError, "Mend its quotes"),
        (["--slurm", "--account", "a\ntouch pwned"], InputError, "cannot be used"),
        (["--slurm", "--packages", "no-such-package"], ModelError, "lacks no-such-package"),
        (["--slurm"], ClusterError, "sbatch is not on the PATH"),
    ],
)
def test_submit_says_what_is_wrong(gaussian_job, monkeypatch, words, error, message):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(error, match=message):
        submit(gaussian_job, *words)

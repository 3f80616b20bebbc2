"""Small programs and scores for tests, which note each call in a file."""

import shutil
from pathlib import Path

import pytest

needs_ngspice = pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
needs_calculix = pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")

# Prints x + y. Beyond x = 2 it does whatever stands for TROUBLE.
SOLVER = """#!/bin/sh
read x y < deck.txt
echo "$x $y" >> 'NOTES'
case $x in [2-9].*) TROUBLE;; esac
exec awk "BEGIN { printf \\"total = %.12e\\", $x + $y }"
"""
JOB = """
[model]
kind = "function"
score = "total"
event = "> 2"
MORE

[model.inputs]
x = { dist = "norm" }
y = { dist = "norm" }

[model.program]
command = ["./solver"]
templates = ["deck.txt"]
outputs.total = { pattern = 'total = (\\S+)' }

[run]
method = "crude"
seed = 1
"""


def program_job(folder: Path, trouble: str = "true", more: str = "") -> Path:
    (folder / "work").mkdir(parents=True, exist_ok=True)
    (folder / "work/solver").write_text(SOLVER.replace("NOTES", str(folder / "notes")).replace("TROUBLE", trouble))
    (folder / "work/solver").chmod(0o755)
    (folder / "work/deck.txt").write_text("{{ x }} {{ y }}\n")
    (folder / "work/job.toml").write_text(JOB.replace("MORE", more))
    return folder / "work/job.toml"


def noted(folder: Path) -> list[str]:
    return (folder / "notes").read_text().splitlines() if (folder / "notes").exists() else []

"""The submitted runs that a head keeps, in ~/.raydist/runs.

    ID/submission.json   the job's name, when it came, and how its last session ended
    ID/lock              held while a driver works on it
    ID/job/              the files of a study
    ID/run/              the run folder

This file is also sent to a head and run there as a script, after the text of the one module of raydist that it
imports. Its answer is a zip file, which stays readable after whatever a login script may have printed before it.
"""

import base64
import json
import os
import sys
import tempfile
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import IO, Any, NotRequired, TypedDict

from raydist.store.lease import is_locked

RECORD = "submission.json"
LISTING = "runs.json"
LINE_MARK = "zip:"
_STATES: dict[int | None, str] = {0: "finished", 3: "finished", 1: "failed", 2: "failed"}  # by exit status


class Submission(TypedDict):
    """The content of submission.json."""

    job: str
    submitted: str
    exit_status: int | None  # None while a driver works on it, and after one that was killed
    packages: NotRequired[Sequence[str]]
    began_after: NotRequired[float]  # the run's seconds before its latest request


class Run(Submission):
    """A submitted run, as it is listed."""

    id: str
    state: str
    result: Any  # the content of result.json, or None
    has_folder: bool


def runs_folder() -> Path:
    return Path(os.environ.get("RAYDIST_HOME") or Path.home() / ".raydist") / "runs"


def new_record(job: str, submitted: float) -> Submission:
    """For the `job` of this name, which came at the time `submitted` and has not begun."""
    return {
        "job": job,
        "submitted": datetime.fromtimestamp(submitted, UTC).isoformat(timespec="seconds"),
        "exit_status": 2,
    }


def write_answer(run_id: str, output: IO[bytes], root: Path) -> None:
    """Write to `output` a zip file of one run under `root`; or, without a `run_id`, of the list of all."""
    with zipfile.ZipFile(output, "w", zipfile.ZIP_DEFLATED, compresslevel=1, strict_timestamps=False) as archive:
        if not run_id:
            folders = (path.parent for path in root.glob(f"*/{RECORD}"))
            runs = [describe(folder, is_running=is_locked(folder / "lock")) for folder in folders]
            archive.writestr(LISTING, json.dumps(runs))
            return
        folder = root / run_id / "run"
        for path in folder.rglob("*"):
            name = path.relative_to(folder)
            is_passing = path.suffix == ".draft" or (path.name == "lock" and "job" not in name.parts)
            if path.is_file() and not is_passing:
                with suppress(FileNotFoundError):  # a live run replaces its files whole, and removes some
                    archive.write(path, name)


def describe(folder: Path, is_running: bool) -> Run:
    """The run in a `folder` of the head's."""
    about: Submission = json.loads((folder / RECORD).read_text())
    result = None
    with suppress(OSError, ValueError):
        result = json.loads((folder / "run" / "result.json").read_text())
    state = "running" if is_running else _STATES.get(about["exit_status"], "interrupted")
    if state == "finished" and result and result.get("status") == "budget" and not result["hits"]:
        state = "unfinished"  # a limit came before the replicates had an estimate
    return {"id": folder.name, **about, "state": state, "result": result, "has_folder": any(folder.glob("run/*.json"))}


def main(form: str, run_id: str = "") -> None:
    """Print the answer for `run_id`, in the `form` "bytes" or as lines of text."""
    if form == "bytes":
        write_answer(run_id, sys.stdout.buffer, runs_folder())
        return
    with tempfile.TemporaryFile() as file:
        write_answer(run_id, file, runs_folder())
        file.seek(0)
        while chunk := file.read(3 * 2**14):
            print(LINE_MARK + base64.b64encode(chunk).decode())


if __name__ == "__main__":
    main(*sys.argv[1:])

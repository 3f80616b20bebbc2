"""The hidden command that is the driver of a submitted run. Ray starts it in a folder that holds the request."""

import json
import os
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from raydist.cli.exits import Exit
from raydist.errors import InputError
from raydist.settings import flag_for

if TYPE_CHECKING:
    from raydist.cluster.submission import Request


def on_head(context: typer.Context) -> None:
    from datetime import UTC, datetime

    from raydist.cluster.head_runs import runs_folder
    from raydist.cluster.submission import Request
    from raydist.store.atomic import read_json, write_json
    from raydist.store.lock import holding

    request = Request.unpack(Path.cwd())
    folder = runs_folder() / request.run_id
    record = folder / "submission.json"
    if request.source:
        folder.mkdir(parents=True)
    _send_workers_only_the_code()
    before: dict[str, Any]
    with holding(folder):
        if request.source:
            now = datetime.now(UTC).isoformat(timespec="seconds")
            before = {"job": request.source.name, "submitted": now, "exit_status": Exit.BAD_INPUT}
        else:
            before = read_json(record)
        write_json(record, {**before, "exit_status": None})
        status: int = Exit.FAILED
        try:
            status = _work(context, request, folder)
        except KeyboardInterrupt:
            status = Exit.INTERRUPTED
        except InputError:
            status = before["exit_status"]  # a resume that is refused leaves the run as it was
            raise
        finally:
            write_json(record, {**before, "exit_status": status})
    raise typer.Exit(status)


def call(context: typer.Context, words: list[str]) -> int:
    """Run another of raydist's commands in this process, and return its exit status."""
    return context.find_root().command.main(words, "raydist", standalone_mode=False) or 0


def _work(context: typer.Context, request: "Request", folder: Path) -> int:
    settings, source, out = {**request.settings, "backend": "ray"}, request.source, folder / "run"
    flags = [flag_for(key, value) for key, value in settings.items()]
    # The result is printed where the run is fetched to. The log is for progress and errors.
    with open(os.devnull, "w") as nowhere, redirect_stdout(nowhere):
        if source is None:
            return call(context, ["resume", str(out), *flags])
        if request.is_study:
            source.write_files(folder / "job")
            study = folder / "job" / source.folder / Path(source.name).name
            return call(context, ["study", str(study), f"--out={out}", *flags])
        from raydist.cli.printing import watch
        from raydist.problems.job import Job
        from raydist.runtime.api import prepare, run_in_folder

        # From the source and not from a copy of the file, so that the job's absolute paths find their files.
        settings["address"] = os.environ["RAY_ADDRESS"]
        try:
            watch(lambda show: run_in_folder(*prepare(Job(source), None, settings), out, show), False)
        except typer.Exit as ending:
            return ending.exit_code


def _send_workers_only_the_code() -> None:
    """Ray would also copy the request to every node, but a job's files reach the workers with the job."""
    from raydist.runtime.ray_connection import JOB_CONFIG

    config = json.loads(os.environ[JOB_CONFIG])
    config["runtime_env"] = {"py_modules": config["runtime_env"]["py_modules"]}
    os.environ[JOB_CONFIG] = json.dumps(config)

"""Sending a run to a head as a Ray job, and watching or stopping that job.

The job's command line is always the same. All that the user wrote travels as data, in the request.
"""

import json
import re
import secrets
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from raydist.cluster.bundle import archive, code_archive
from raydist.cluster.heads import PYTHON
from raydist.cluster.jobs_api import JobsApi, RayJob, has_ended
from raydist.cluster.processes import DRIVER_COMMAND, SAVING_SECONDS, without_colours
from raydist.errors import ClusterError, InputError
from raydist.files.job_source import JobSource
from raydist.settings import Given

_REQUEST = "request.json"
_RUN_KEY = "raydist_run"
_STARTING_SECONDS = 20.0
_BAD_INPUT = 2
# Ray's own lines, and those that are said again, with this computer's paths, when the result is printed.
_NEEDLESS_LINE = re.compile(r"Running entrypoint for job |.*job_manager\.py:\d+ -- |warning \(|Carry on with: ")


@dataclass(frozen=True)
class Request:
    """What a head is asked to do: start a job or study, or, without a source, resume one."""

    run_id: str
    settings: Given = field(default_factory=dict)
    source: JobSource | None = None
    is_study: bool = False

    @classmethod
    def new(cls, source: JobSource, settings: Given, is_study: bool) -> "Request":
        stem = re.sub(r"[^a-z0-9]+", "-", Path(source.name).name.partition(".")[0].lower())[:30].strip("-")
        return cls(f"{stem or 'run'}-{secrets.token_hex(3)}", settings, source, is_study)

    def pack(self) -> bytes:
        """Files go by number, because Ray drops those whose names it finds odd."""
        files = self.source.files if self.source else {}
        source = self.source and {**vars(self.source), "files": list(files)}
        contents = {f"{number}.file": content for number, content in enumerate(files.values())}
        return archive({_REQUEST: json.dumps({**vars(self), "source": source}).encode(), **contents})

    @classmethod
    def unpack(cls, folder: Path) -> "Request":
        data = json.loads((folder / _REQUEST).read_text())
        if source := data["source"]:
            files = {name: (folder / f"{number}.file").read_bytes() for number, name in enumerate(source["files"])}
            data["source"] = JobSource(**{**source, "files": files})
        return cls(**data)


def send(jobs: JobsApi, request: Request) -> str:
    """Start the Ray job, with this very raydist for its driver and workers, and return its submission id."""
    environment = {
        "working_dir": jobs.upload(request.pack()),
        "py_modules": [jobs.upload(code_archive())],
        "env_vars": {"RAY_JOB_STOP_WAIT_TIME_S": str(SAVING_SECONDS)},
    }
    return jobs.submit(
        f"exec {PYTHON} -m raydist {DRIVER_COMMAND}",
        submission_id=f"{request.run_id}-{secrets.token_hex(2)}",
        runtime_env=environment,
        metadata={_RUN_KEY: request.run_id},
    )


def await_start(jobs: JobsApi, submission: str) -> None:
    """Wait until the driver has joined Ray, so that a job that cannot start says so while its user is there."""
    deadline = time.monotonic() + _STARTING_SECONDS
    while not (job := jobs.describe(submission))["driver_info"] and not has_ended(job) and time.monotonic() < deadline:
        time.sleep(0.3)
    if job["status"] == "FAILED" and job["driver_exit_code"] not in (3, 130):
        kind = InputError if job["driver_exit_code"] == _BAD_INPUT else ClusterError
        reason = "\n".join(_lines(jobs.log(submission))[-30:]).removeprefix("error: ") or job["message"]
        raise kind(f"the run failed on the head: {reason}")


def latest_job(jobs: JobsApi, run_id: str) -> RayJob | None:
    """The Ray job that works on a run, or did last. A cluster forgets its jobs when it goes down."""
    own = [job for job in jobs.all() if (job["metadata"] or {}).get(_RUN_KEY) == run_id and job["submission_id"]]
    return max(own, key=lambda job: (not has_ended(job), job["start_time"]), default=None)


def follow(jobs: JobsApi, submission: str) -> Iterator[str]:
    """The lines of a job's log, until it ends."""
    seen, pause = 0, 0.3
    while True:
        is_over = has_ended(jobs.describe(submission))
        log = jobs.log(submission)
        end = len(log) if is_over else log.rfind("\n") + 1
        yield from _lines(log[seen:end])
        if is_over:
            return
        seen, pause = end, min(pause * 1.1, 3.0)
        time.sleep(pause)


def _lines(log: str) -> list[str]:
    return [line for line in without_colours(log).splitlines() if not _NEEDLESS_LINE.match(line)]

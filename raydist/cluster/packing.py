"""From a job or study file to a request, checked on this computer before anything is sent."""

from collections.abc import Sequence
from pathlib import Path

from raydist.cluster.head import Notify
from raydist.cluster.request import Request
from raydist.errors import InputError, ModelError
from raydist.files.job_source import JobSource, JobTable
from raydist.files.paths import normal_path
from raydist.problems.job import Job
from raydist.problems.job_file import read_source
from raydist.runtime.api import prepare
from raydist.settings import KEEPING, Given, Settings
from raydist.settings.validation import read_count
from raydist.studies.study_file import is_study_file, read_study, study_files


def new_request(path: Path, settings: Given, repetitions: str | None, notify: Notify) -> Request:
    """For the file at `path`. A job with `repetitions` is a study of one cell, as it is for `raydist study`."""
    flags = checked_flags(settings, repetitions)
    if repetitions is not None or is_study_file(path):
        for key in settings.keys() & {*KEEPING}:
            raise InputError(f"--{key.replace('_', '-')}: a study keeps no samples or pairs. Leave it out.")
        source = JobSource.gather(
            str(path), JobTable(model={}, expectations={}, run={}), normal_path(path).parent, study_files(path)
        )
        return Request.new(source, flags, True, _packages(read_study(path).job, settings))
    source = read_source(path)
    try:
        prepare(Job(source), None, {**settings, "backend": "ray"})
    except ModelError as error:
        if not isinstance(error.__cause__, ImportError):
            raise
        notify(f"note: the job cannot be checked here ({error.__cause__}). The cluster may have what it needs.")
    return Request.new(source, flags, False, _packages(source.table, settings))


def checked_flags(settings: Given, repetitions: str | None) -> Given:
    """The `settings` with any `repetitions`, once both are known to be valid."""
    Settings.read(settings)
    return settings if repetitions is None else {**settings, "repetitions": read_count(repetitions, "--repetitions")}


def _packages(job: JobTable, settings: Given) -> Sequence[str]:
    return Settings.read(job["run"], "run.").updated(settings).packages or ()

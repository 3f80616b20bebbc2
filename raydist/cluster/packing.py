"""From a job or study file to a request, checked on this computer before anything is sent."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from raydist.api import prepare
from raydist.cluster.submission import Request
from raydist.errors import ModelError
from raydist.files.job import Job, read_source
from raydist.files.job_source import JobSource, normal_path
from raydist.settings import Settings


def new_request(path: Path, settings: dict[str, Any], notify: Callable[[str], None]) -> Request:
    Settings.read(settings)
    try:  # TEMPORARY
        from raydist.files.study_file import is_study_file, study_files
    except ImportError:
        is_study_file = lambda path: False
    if is_study_file(path):
        source = JobSource.gather(str(path), {}, normal_path(path).parent, {path, *study_files(path)})
        return Request.new(source, settings, is_study=True)
    source = read_source(path)
    try:
        prepare(Job(source), None, {**settings, "backend": "ray"})
    except ModelError as error:
        if not isinstance(error.__cause__, ImportError):
            raise
        notify(f"note: the job cannot be checked here ({error.__cause__}). The cluster may have what it needs.")
    return Request.new(source, settings, is_study=False)

"""A study's folder. docs/studies.md describes its files. Runs are only ever appended to its log."""

import json
import os
import shutil
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from raydist.errors import ClusterError
from raydist.files.job_source import JobSource
from raydist.runtime.repetitions import Paused, RunRecord
from raydist.store.atomic import damaged, write_json
from raydist.store.folder import Header, RunFolder, read_header

FORMAT = 2
HEADER = "study.json"
RunKey = tuple[str, int]  # a cell's key and a repetition's number
RunRecords = dict[RunKey, RunRecord]

_LOG = "runs.jsonl"
_SYNC_SECONDS = 2.0


def is_study_folder(path: Path) -> bool:
    return (path / HEADER).is_file()


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._synced = time.monotonic()

    def read_header(self) -> Header:
        return read_header(self.path, "study", FORMAT)

    def write_header(self, header: Header) -> None:
        write_json(self.path / HEADER, header, strict=False)

    def job_source(self, header: Header) -> JobSource | None:
        return RunFolder(self.path, header).job_source()

    def read_records(self) -> RunRecords:
        """A later line replaces an earlier one. A line that a crash cut short counts for nothing."""
        records: RunRecords = {}
        try:
            with (self.path / _LOG).open("rb") as file:
                for line in file:
                    try:
                        record = json.loads(line)
                        records[record["cell"], record["repetition"]] = record
                    except (ValueError, KeyError, TypeError):
                        continue
        except FileNotFoundError:
            pass
        except OSError as error:
            raise damaged(self.path / _LOG, error) from None
        return records

    @contextmanager
    def appending(self) -> Iterator[None]:
        with self._writing():
            self._log = (self.path / _LOG).open("a+b", buffering=0)
            size = self._log.seek(0, os.SEEK_END)
            if size and os.pread(self._log.fileno(), 1, size - 1) != b"\n":
                self._log.write(b"\n")
        try:
            yield
        finally:
            with self._writing(), self._log:
                os.fsync(self._log.fileno())

    def append(self, record: RunRecord) -> None:
        line = json.dumps(record).encode() + b"\n"
        with self._writing():
            while line:
                line = line[self._log.write(line) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._log.fileno())
                self._synced = time.monotonic()

    def write_paused(self, run: RunKey, paused: Paused) -> None:
        folder = self._paused(run)
        folder.write_plan(paused.plan)
        folder.write_checkpoint(paused.checkpoint)

    def read_paused(self) -> dict[RunKey, Paused]:
        found = {}
        for path in self.path.glob("paused/*-*"):
            key, _, number = path.name.partition("-")
            if number.isdigit() and (checkpoint := RunFolder(path, {}).read_checkpoint()):
                found[key, int(number)] = Paused(RunFolder(path, {}).read_plan(), checkpoint)
        return found

    def drop_paused(self, run: RunKey) -> None:
        (self._paused(run).path / "state.npz").unlink(missing_ok=True)  # first, so that none is left without its plan
        shutil.rmtree(self._paused(run).path, ignore_errors=True)

    def _paused(self, run: RunKey) -> RunFolder:
        return RunFolder(self.path / "paused" / f"{run[0]}-{run[1]}", {})

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ClusterError(
                f"{self.path} could not be written: {error.strerror}. The runs so far are kept; make room, and resume."
            ) from error

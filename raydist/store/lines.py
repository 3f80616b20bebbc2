"""A file of JSON lines that only grows. A line that a crash cut short counts for nothing."""

import json
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from raydist.errors import ClusterError
from raydist.store.atomic import damaged
from raydist.store.fixed_path import FixedPath

_SYNC_SECONDS = 2.0


class LineFile(FixedPath):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file: BinaryIO | None = None
        self._synced = time.monotonic()

    def records(self) -> Iterator[Any]:
        try:
            with self.path.open("rb") as file:
                for line in file:
                    try:
                        yield json.loads(line)
                    except ValueError:
                        continue
        except FileNotFoundError:
            pass
        except OSError as error:
            raise damaged(self.path, error) from None

    def append(self, record: Any) -> None:
        line = json.dumps(record).encode() + b"\n"
        with self._writing():
            if self._file is None:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._file = self.path.open("a+b", buffering=0)
                size = self._file.seek(0, os.SEEK_END)
                if size and os.pread(self._file.fileno(), 1, size - 1) != b"\n":
                    line = b"\n" + line
            while line:
                line = line[self._file.write(line) :]
            if time.monotonic() > self._synced + _SYNC_SECONDS:
                os.fsync(self._file.fileno())
                self._synced = time.monotonic()

    def close(self) -> None:
        file = self._file
        self._file = None
        if file:
            with self._writing(), file:
                os.fsync(file.fileno())

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise ClusterError(
                f"{self.path} could not be written: {error.strerror}. Its lines so far are kept; make room, and resume."
            ) from error

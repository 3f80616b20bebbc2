"""What a run has learned from calling its score: the cost, every costly call, and the first few failures.

Each call is filed under the piece of work that made it. Work that is done again gets those calls back, and since
it asks for the same points in the same order, it passes over them at no cost.
"""

import shutil
import tempfile
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from raydist.scores.calls import Call, FailedPoint, Failure, File
from raydist.scores.probe import Probe
from raydist.scores.program import write_files
from raydist.store.atomic import damaged, read_json, write_json
from raydist.store.lines import LineFile

KEPT_FAILURES = 5


def read_probe(folder: Path) -> Probe | None:
    path = folder / "probe.json"
    try:
        return Probe(**read_json(path)) if path.exists() else None
    except TypeError as error:
        raise damaged(path, error) from None


class KeptFailures:
    """The folders of the first few failed calls of a run or a study, and of the latest that stopped it."""

    def __init__(self, parent: Path | None) -> None:
        self._folder = parent and parent.absolute() / "failures"
        self._count = len(list(self._folder.glob("[0-9]*"))) if self._folder else KEPT_FAILURES

    @property
    def wanted(self) -> int:
        return max(KEPT_FAILURES - self._count, 0)

    def keep(self, failure: FailedPoint, has_stopped_run: bool) -> Path | None:
        with suppress(OSError):
            if self._folder and (self.wanted or has_stopped_run):
                path = self._folder / (str(self._count + 1) if self.wanted else "latest")
                self._count += 1
                shutil.rmtree(path, ignore_errors=True)
            elif has_stopped_run and failure.files:
                path = Path(tempfile.mkdtemp(prefix="raydist-failure-"))
            else:
                return None
            write_files(path, {**failure.files, "raydist.failure": File(f"{failure}\n".encode(errors="replace"))})
            return path
        return None


class CallLog:
    """In a folder, or else only in memory. The runs of a study share `failures`."""

    def __init__(self, folder: Path | None = None, failures: KeptFailures | None = None) -> None:
        self.folder = folder and folder.absolute()
        self._is_in_study = failures is not None
        self.probe: Probe | None = None
        self._failures = failures or KeptFailures(folder)
        self._lines = LineFile(folder / "calls.jsonl") if folder else None
        self._known: defaultdict[str, dict[str, Call]] = defaultdict(dict)

    def load(self, is_wanted: Callable[[str], bool]) -> "CallLog":
        """Read what earlier sessions left, as far as work that is still to do can use it."""
        if self.folder and self.folder.is_dir():
            self.probe = read_probe(self.folder)
            for work, call in self.calls():
                if is_wanted(work):
                    self._known[work][call.key] = replace(call, inputs={})
        return self

    def calls(self) -> Iterator[tuple[str, Call]]:
        for line in self._lines.records() if self._lines else ():
            with suppress(AttributeError, KeyError, TypeError):
                work = line.pop("work")
                failure = line.pop("failure")
                yield work, Call(**line, failure=failure and Failure(**failure))

    def known(self, work: str) -> dict[str, Call]:
        return dict(self._known.get(work, {}))

    def add(self, work: str, call: Call) -> None:
        self._known[work][call.key] = replace(call, inputs={})
        if self._lines:
            failure: Any = call.failure and {key: vars(call.failure)[key] for key in ("kind", "reason", "row")}
            self._lines.append({"work": work, **vars(call), "failure": failure})

    def release(self, work: str) -> None:
        """This session will not need those calls again."""
        self._known.pop(work, None)

    def keep_only(self, is_wanted: Callable[[str], bool]) -> None:
        for work in [work for work in self._known if not is_wanted(work)]:
            self.release(work)

    def write_probe(self, probe: Probe) -> None:
        self.probe = probe
        if self.folder and not (self._is_in_study and probe == Probe()):  # a folder for each cheap run is too many
            write_json(self.folder / "probe.json", probe._asdict())

    @property
    def failures_wanted(self) -> int:
        return self._failures.wanted

    def keep(self, failure: FailedPoint, has_stopped_run: bool = False) -> Path | None:
        return self._failures.keep(failure, has_stopped_run)

    def close(self) -> None:
        if self._lines:
            self._lines.close()


class RelayedCallLog(CallLog):
    """A copy on a worker. It has the log's own method called for each change, by way of `post`."""

    post: Callable[[str, tuple[Any, ...]], None]

    def __init__(self, log: CallLog) -> None:
        super().__init__()
        self.probe = log.probe
        self._known = log._known
        self._wanted = log.failures_wanted

    def add(self, work: str, call: Call) -> None:
        super().add(work, call)
        self.post("add", (work, call))

    def write_probe(self, probe: Probe) -> None:
        self.probe = probe
        if probe != Probe():
            self.post("write_probe", (probe,))

    @property
    def failures_wanted(self) -> int:
        return self._wanted

    def keep(self, failure: FailedPoint, has_stopped_run: bool = False) -> None:
        if self._wanted or has_stopped_run:
            self._wanted = max(self._wanted - 1, 0)
            self.post("keep", (failure, has_stopped_run))

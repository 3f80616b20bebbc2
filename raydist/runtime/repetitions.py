"""The runs of a study as pieces of work: many short ones at a go, and a long one a slice at a time."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from raydist.core import Plan
from raydist.core.summary import Summary
from raydist.errors import Interrupted, RaydistError
from raydist.problems.problem import Problem
from raydist.runtime.pace import Progress
from raydist.runtime.session import Session
from raydist.scores.meter import Meter, current_meter, metered
from raydist.settings import Settings
from raydist.store.call_log import CallLog, RelayedCallLog
from raydist.store.folder import Checkpoint, RunFolder

RunRecord = dict[str, Any]  # a line of a study's log
_OVERTIME = 2.0  # seconds after which a task starts no further run


class Paused(NamedTuple):
    plan: Plan
    checkpoint: Checkpoint
    seconds_left: float | None = None  # on one core


class Repetition(NamedTuple):
    cell: int
    number: int
    paused: Paused | None = None
    log: CallLog | None = None


class Cells(Protocol):
    """What a worker must know of a study."""

    needs_witnesses: bool  # whether the first run of each cell adds to its fingerprint

    @property
    def runs_user_code(self) -> bool:
        """Or has a costly score, so that there is something to hear while a run goes on."""

    def prepare(self, repetition: Repetition) -> tuple[Problem, Settings]: ...

    def condense(self, summary: Summary) -> RunRecord:
        """What is kept of a result."""


Ending = RunRecord | Paused | str  # a condensed result, the state so far, or why it failed


def run_repetitions(
    cells: Cells, repetitions: Sequence[Repetition], seconds: float, notify: Callable[[str], None] = lambda note: None
) -> tuple[list[Ending], float]:
    """The endings of as many as there was time for, in order, and the time taken. After `seconds` a run is paused."""
    started = time.monotonic()
    endings = list[Ending]()
    for repetition in repetitions:
        endings.append(_run_slice(cells, repetition, started + seconds, notify))
        if time.monotonic() > started + _OVERTIME:
            break
    return endings, time.monotonic() - started


def run_spread(
    cells: Cells, repetition: Repetition, placement: Settings, save: Callable[[Paused], None], tick: Callable[[], None]
) -> Ending:
    """One run on the whole cluster. Its numbers are those that it would have had on one core."""
    try:
        problem, settings = cells.prepare(repetition)
        folder = _MemoryFolder(cells, repetition, settings, save)
        placed = settings.updated({**placement.given(), "backend": "ray"})
        return (
            cells.condense(Session(problem, placed, folder, lambda progress: tick()).run().to_dict())
            | folder.witnessed()
        )
    except RaydistError as error:
        return str(error)


def _run_slice(cells: Cells, repetition: Repetition, until: float, notify: Callable[[str], None]) -> Ending:
    paused_at: list[Progress] = []
    is_on_worker = isinstance(repetition.log, RelayedCallLog)
    folded = [repetition.paused.checkpoint.collected.tally.moments.n if repetition.paused else 0]

    def pause_when_due(progress: Progress) -> None:
        if progress.note and progress.phase == "running":
            notify(progress.note)
        # Only between batches. And a run that is out of time must be left to end, or it might never.
        is_between_batches = progress.replicates > folded[0]
        folded[0] = max(progress.replicates, folded[0])
        if is_between_batches and time.monotonic() > until and progress.seconds < (settings.max_seconds or math.inf):
            paused_at.append(progress)
            raise KeyboardInterrupt  # on which a session saves

    try:
        problem, settings = cells.prepare(repetition)
        folder = _MemoryFolder(cells, repetition, settings, lambda paused: None)
        if settings.max_seconds and repetition.paused:
            left = settings.max_seconds - repetition.paused.checkpoint.wall_seconds
            settings = settings.updated({"max_seconds": max(left, 1e-9)})
        supervisor = current_meter().supervisor
        if settings.max_seconds and is_on_worker:  # where a call that hangs must not outlast the limit
            supervisor = replace(supervisor, isolates=True)
        with metered(Meter(supervisor)):
            result = Session(problem, settings, folder, pause_when_due).run()
        return cells.condense(result.to_dict()) | folder.witnessed()
    except Interrupted:
        if not paused_at or folder.paused is None:
            raise
        return folder.paused._replace(seconds_left=paused_at[0].seconds_left)
    except Exception as error:  # whatever ends one run must not end the others
        return str(error) if isinstance(error, RaydistError) else repr(error)


class _MemoryFolder(RunFolder):
    """A run folder in memory, since a worker's disk is not the study's."""

    def __init__(
        self, cells: Cells, repetition: Repetition, settings: Settings, save: Callable[[Paused], None]
    ) -> None:
        is_witness = cells.needs_witnesses and not repetition.number
        paused = repetition.paused
        super().__init__(Path(), {"first_settings": settings.given(), "fingerprint": {} if is_witness else None})
        self.paused = paused
        self._plan = paused.plan if paused else None
        self._save = save
        self._log = repetition.log or CallLog()

    def call_log(self, is_wanted: Callable[[str], bool]) -> CallLog:
        return self._log

    def update_header(self, **changes: Any) -> None:
        self.header |= changes

    def witnessed(self) -> RunRecord:
        return {"fingerprint": self.header["fingerprint"]} if self.header["fingerprint"] else {}

    def write_plan(self, plan: Plan) -> None:
        self._plan = plan

    def read_plan(self) -> Plan:
        assert self._plan is not None
        return self._plan

    def write_checkpoint(self, checkpoint: Checkpoint) -> None:
        self.paused = Paused(self.read_plan(), checkpoint)
        self._save(self.paused)

    def read_checkpoint(self) -> Checkpoint | None:
        return self.paused.checkpoint if self.paused else None

    def write_pilot_piece(self, number: int, output: Any) -> None:
        """A pilot is never paused."""

    def read_pilot_piece(self, number: int) -> None:
        return None

    def write_result(self, result: Summary) -> None:
        """The study keeps its own record."""

"""One session of a study: every run that it still lacks, inline or on Ray."""

import time
from collections import deque
from collections.abc import Callable
from contextlib import closing
from functools import partial

from raydist.errors import RaydistError
from raydist.problems.problem import Problem
from raydist.runtime.executor import is_still_to_do
from raydist.runtime.monitor import MOST_NOTES
from raydist.runtime.pace import Progress, StudyProgress
from raydist.runtime.placement import is_worth_ray, needs_ray
from raydist.runtime.ray.connection import connected
from raydist.settings import Settings
from raydist.store.call_log import CallLog, KeptFailures
from raydist.studies.design import Design
from raydist.studies.folder import RunKey, RunRecords, StudyFolder
from raydist.studies.records import Ending, Paused, Repetition, RunRecord
from raydist.studies.repetitions import run_slice, run_spread
from raydist.studies.study_file import cell_key, describe

INLINE_SLICE_SECONDS = 2.0
SPREADING_SECONDS = 3.0  # that it takes to move a run onto the whole cluster


Show = Callable[[StudyProgress], None]


class StudySession:
    """Fills `records`. Runs go round the cells, so that a study has something to show for each from early on."""

    def __init__(
        self, design: Design, repetitions: int, records: RunRecords, folder: StudyFolder | None, show: Show | None
    ) -> None:
        self._design = design
        self._records = records
        self._folder = folder
        self._show = show
        self._keys = [cell_key(values) for values in design.cells]
        paused = folder.read_paused() if folder else {}
        self._waiting = deque(
            Repetition(cell, number, paused.get((key, number)))
            for number in range(repetitions)
            for cell, key in enumerate(self._keys)
            if records.get((key, number), {}).get("status", "failed") == "failed"
        )
        self._total = repetitions * len(self._keys)
        self._done = self._total - len(self._waiting)
        self._failed = 0
        self._logs: dict[RunKey, CallLog] = {}  # of the runs that are under way
        self._kept = KeptFailures(folder.path if folder else None)
        self._notes: set[str] = set()
        self._failing: set[int] = set()
        self._backend = "inline"
        self._began = time.monotonic()
        self._pace_from = self._began, self._done

    def run(self, placement: Settings) -> None:
        try:
            self._run(placement)
        finally:
            for log in self._logs.values():
                log.close()

    def _run(self, placement: Settings) -> None:
        while self._waiting and not needs_ray(placement):
            if is_worth_ray(placement, time.monotonic() - self._began, self._seconds_left()):
                break
            repetition = self._waiting.popleft()
            log = self._log_of(repetition)
            self._end(repetition, run_slice(self._design, repetition, log, INLINE_SLICE_SECONDS, self._hear))
            self._report()
        if self._waiting:
            self._report("starting Ray")
            with connected(placement, self._report):
                self._run_on_ray(placement)

    def _run_on_ray(self, placement: Settings) -> None:
        from raydist.studies.on_ray import RunsOnRay

        self._backend = "ray"
        self._pace_from = (time.monotonic(), self._done)
        with closing(RunsOnRay(self._design, self._waiting, placement, self._note, self._log_of)) as runs:
            self._report()
            while left := self._total - self._done:
                if self._waiting and self._is_worth_spreading(self._waiting[0], left, runs.pool.slots):
                    repetition = self._waiting.popleft()
                    log = self._log_of(repetition)
                    save = partial(self._save, repetition)
                    self._end(repetition, run_spread(self._design, repetition, log, placement, save, self._report))
                else:
                    for repetition, ending in runs.advance():
                        self._end(repetition, ending)
                self._report()

    def _is_worth_spreading(self, repetition: Repetition, left: int, slots: int) -> bool:
        """Whether the runs that are left end sooner one after another on all cores than side by side on one each."""
        if 2 * left > slots:
            return False
        try:
            problem, settings = self._design.prepare(repetition)
        except RaydistError:
            return False
        if settings.max_seconds:  # those are one core's seconds
            return False
        if repetition.paused is None:
            return problem.model.is_costly
        seconds = repetition.paused.seconds_left or repetition.paused.checkpoint.wall_seconds
        return left * (seconds / slots + SPREADING_SECONDS) < seconds

    def _log_of(self, repetition: Repetition) -> CallLog:
        run = self._keys[repetition.cell], repetition.number
        if run not in self._logs:
            is_wanted = partial(is_still_to_do, repetition.paused.checkpoint if repetition.paused else None)
            self._logs[run] = CallLog(self._folder.calls_folder(run) if self._folder else None, self._kept).load(
                is_wanted
            )
        return self._logs[run]

    def _hear(self, problem: Problem, progress: Progress) -> None:
        if progress.note and progress.phase == "running":
            self._note(progress.note)

    def _note(self, note: str) -> None:
        if note not in self._notes and len(self._notes) < MOST_NOTES:
            self._notes.add(note)
            self._report(note)

    def _end(self, repetition: Repetition, ending: Ending) -> None:
        run = self._keys[repetition.cell], repetition.number
        if isinstance(ending, Paused):
            self._log_of(repetition).keep_only(partial(is_still_to_do, ending.checkpoint))
            self._save(repetition, ending)
            self._waiting.appendleft(repetition._replace(paused=ending))
            return
        if log := self._logs.pop(run, None):
            log.close()
        outcome = RunRecord(status="failed", error=ending) if isinstance(ending, str) else ending
        record = RunRecord(cell=run[0], repetition=run[1]) | outcome
        if self._folder:
            self._folder.log.append(record)
            if not isinstance(ending, str):
                self._folder.drop_paused(run)
        self._records[run] = record
        self._done += 1
        if isinstance(ending, str):
            self._failed += 1
            if repetition.cell not in self._failing and len(self._failing) < MOST_NOTES:
                self._failing.add(repetition.cell)
                cell = describe(self._design.cells[repetition.cell]) or "the job"
                self._report(f"A run of {cell} failed, and the others go on: {ending}")

    def _save(self, repetition: Repetition, paused: Paused) -> None:
        if self._folder:
            self._folder.write_paused((self._keys[repetition.cell], repetition.number), paused)

    def _seconds_left(self) -> float | None:
        since, done_before = self._pace_from
        if self._done == done_before:
            paused = self._waiting[0].paused if self._waiting and self._backend == "inline" else None
            return paused.seconds_left * len(self._waiting) if paused and paused.seconds_left else None
        return (time.monotonic() - since) * (self._total - self._done) / (self._done - done_before)

    def _report(self, note: str | None = None) -> None:
        if self._show:
            counts = self._done, self._failed, self._total
            self._show(
                StudyProgress(self._backend, time.monotonic() - self._began, *counts, self._seconds_left(), note)
            )

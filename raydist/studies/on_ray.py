"""The runs of a study as pieces for Ray's pool. Each has its own seed, so timing decides only who does it, and when."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

from raydist.problems.problem import Problem
from raydist.runtime.pace import Progress
from raydist.runtime.ray.pool import CallTime, Piece, Pool
from raydist.runtime.ray.tasks import Post, SharedObject, Step
from raydist.scores.calls import Call
from raydist.scores.meter import Meter, Supervisor, metered
from raydist.settings import Settings
from raydist.store.call_log import CallLog, RelayedCallLog
from raydist.studies.design import Design
from raydist.studies.records import Ending, Paused, Repetition
from raydist.studies.repetitions import run_slice

SLICE_TASKS = 10  # so many tasks' time is the most that a kill loses of a run, once its pilot is over
_HEARTBEAT_SECONDS = 1.0


class _LogChange(NamedTuple):
    method: str
    arguments: tuple[Any, ...]


@dataclass
class _RunPiece(Piece):
    """A run, or a slice of a long one."""

    repetition: Repetition
    log: CallLog
    seconds: float
    notify: Callable[[str], None]
    may_be_copied: bool

    def step(self) -> Step:
        return partial(_run_on_worker, self.repetition, RelayedCallLog(self.log), self.seconds)

    def hear(self, work: str, news: Any) -> None:
        match news:
            case Call():
                self.log.add(work, news)
            case CallTime():
                self.call_time = news
            case str():
                self.notify(news)
            case _LogChange(method, arguments):
                getattr(self.log, method)(*arguments)


class RunsOnRay:
    """Takes repetitions from the front of `waiting`, and gives their endings."""

    def __init__(
        self,
        design: Design,
        waiting: deque[Repetition],
        placement: Settings,
        notify: Callable[[str], None],
        log_of: Callable[[Repetition], CallLog],
    ) -> None:
        self.pool = Pool(placement, notify, are_alike=False)
        self._design = design
        self._shared = SharedObject.of(design)
        self._waiting = waiting
        self._notify = notify
        self._log_of = log_of
        self._seconds_to_go = 0.0  # of the last run that was paused
        self.pool.inbox.open()

    def advance(self) -> Iterator[tuple[Repetition, Ending]]:
        """Fill the cluster, and wait a moment for what comes back."""
        pool = self.pool
        most = pool.expect((pool.usual_seconds + self._seconds_to_go) * (len(self._waiting) + len(pool)))
        while self._waiting and len(pool) < most:
            pool.add(self._shared, list(map(self._piece, self._take())))
        for piece, ending, error in pool.wait():
            if isinstance(ending, Paused):
                self._seconds_to_go = ending.seconds_left or 0.0
            yield piece.repetition, str(error) if error else ending

    def close(self) -> None:
        self.pool.close()

    def _take(self) -> list[Repetition]:
        """The runs of the next task. One that is known to be long goes alone."""
        wanted = self.pool.task_size(len(self._waiting))
        taken = [self._waiting.popleft()]
        while len(taken) < wanted and not (taken[0].paused or self._waiting[0].paused):
            taken.append(self._waiting.popleft())
        return taken

    def _piece(self, repetition: Repetition) -> Piece:
        is_limited = self._design.cells[repetition.cell].get("max_calls", self._design.settings.max_calls)
        seconds = SLICE_TASKS * self.pool.task_seconds
        return _RunPiece(repetition, self._log_of(repetition), seconds, self._notify, may_be_copied=not is_limited)


def _run_on_worker(
    repetition: Repetition, log: RelayedCallLog, seconds: float, design: Design, supervisor: Supervisor, post: Post
) -> Ending:
    """The driver hears from a run while it gets on, and so can tell one that is long from one that hangs."""
    told: tuple[object, ...] = ()
    due = time.monotonic() + _HEARTBEAT_SECONDS

    def report(problem: Problem, progress: Progress) -> None:
        nonlocal told, due
        if progress.note and progress.phase == "running":
            post("", progress.note)
        state = (progress.score_calls, progress.replicates, CallTime.of(problem))
        if state != told and (problem.is_logged or time.monotonic() > due):
            told = state
            due = time.monotonic() + _HEARTBEAT_SECONDS
            post("", CallTime.of(problem))

    def relay(method: str, arguments: tuple[Any, ...]) -> None:
        if method == "add":  # as a call, which the pool takes from only one copy
            post(*arguments)
        else:
            post("", _LogChange(method, arguments))

    log.post = relay
    with metered(Meter(supervisor)):
        return run_slice(design, repetition, log, seconds, report)

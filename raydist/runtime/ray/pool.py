"""The tasks that are out on Ray: sending them again after a crash or a stall, and hearing from them meanwhile.

Work is a pure function of its number, so doing it twice is harmless. Ray's own retries are off: it would retry a task
that runs out of memory without end, and could not hand the retry the calls that were already made.
"""

import pickle
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median_low
from typing import Any

import ray
from ray.exceptions import OutOfMemoryError, RayError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raydist.errors import ClusterError, ModelError
from raydist.problems.problem import Problem
from raydist.runtime.monitor import CallMonitor
from raydist.runtime.ray.capacity import Capacity
from raydist.runtime.ray.mail import Inbox, Letter
from raydist.runtime.ray.tasks import SharedObject, TaskReport, WorkerSetup, run_works
from raydist.runtime.ray.waiting import cancel, finished
from raydist.runtime.work import Done, Work
from raydist.scores.calls import Call
from raydist.settings import Settings

_TRIES = 6
_TRIES_IF_OUT_OF_MEMORY = 3
_RESTART_SECONDS = 15.0
_LATE_SECONDS = 3.0
_LATE_TIMES = 6  # at least so long, and so many times the usual
_FIRST_LATE_SECONDS = 30.0  # where nothing is usual yet


@dataclass(eq=False)
class Task:
    subject: SharedObject
    works: Sequence[Work]
    size: float  # that its time is in proportion to
    senders: dict[Any, int] = field(default_factory=dict)  # of each copy that is out
    heard_at: float = 0.0
    first_callers: dict[tuple[str, str, bool], int] = field(default_factory=dict)  # so that no call is logged twice
    crashes: list[RayError] = field(default_factory=list)
    last_call: str = ""  # that was seen under way


class TaskPool:
    def __init__(self, monitor: CallMonitor, settings: Settings) -> None:
        self._monitor = monitor
        self._settings = settings
        self.capacity = Capacity(settings, monitor.notify)
        self._inbox: Inbox | None = None
        self._tasks: dict[Task, None] = {}  # oldest first
        self._of_reference: dict[Any, Task] = {}
        self._of_sender: dict[int, Task] = {}
        self._cpu_so_far: dict[int, float] = {}
        self._cpu_of_ended = 0.0
        self._timings: deque[float] = deque(maxlen=9)
        self._last_node: str | None = None
        self._oldest: Task | None = None
        self._unwanted: list[Any] = []

    def __len__(self) -> int:
        return len(self._of_reference)

    @property
    def cpu_seconds(self) -> float:
        return self._cpu_of_ended + sum(self._cpu_so_far.values())

    @property
    def usual_seconds(self) -> float | None:
        """For a task of size 1, by the latest."""
        return median_low(self._timings) if self._timings else None

    def prepare(self, problem: Problem, forgets_timings: bool = False) -> None:
        self._problem = problem
        self._inbox = self._inbox or Inbox(
            problem.runs_user_code or problem.is_logged or bool(self._settings.max_seconds)
        )
        if problem.is_logged:
            self._inbox.await_start()
        if forgets_timings:
            self._timings.clear()

    def send(self, subject: SharedObject, works: Sequence[Work], size: float = 1.0) -> Task:
        task = Task(subject, works, size)
        self._tasks[task] = None
        self._send_copy(task)
        return task

    def wait(self, others: Sequence[Any] = ()) -> tuple[list[tuple[Task, list[Done]]], list[Any]]:
        """For a moment. Gives the tasks that have ended, and those of the other references that are ready."""
        assert self._inbox
        self.cancel_dropped()
        self._leave_silent_nodes()
        self._rescue_straggler()
        ready = finished([*self._inbox.arrivals, *self._of_reference, *others])
        ended = []
        if any(reference in ready for reference in self._inbox.arrivals):
            for letter in self._inbox.receive():
                self._read(letter)
        for reference in ready:
            if (task := self._of_reference.get(reference)) and (results := self._receive(task, reference)):
                ended.append((task, results))
        return ended, [reference for reference in others if reference in ready]

    def drop(self, tasks: Sequence[Task] | None = None) -> None:
        """Give up these tasks, or all. This asks nothing of Ray, which may be gone when a run is interrupted."""
        tasks = [task for task in (self._tasks if tasks is None else tasks) if task in self._tasks]
        references = [reference for task in tasks for reference in task.senders]
        for reference in references:
            self._forget(reference)
        for task in tasks:
            del self._tasks[task]
        self._unwanted += references

    def cancel_dropped(self) -> None:
        unwanted = self._unwanted
        self._unwanted = []
        cancel(unwanted)

    def close(self) -> None:
        self.capacity.close()
        self.drop()
        self.cancel_dropped()
        if self._inbox:
            self._inbox.close()

    def _send_copy(self, task: Task, node: str | None = None) -> None:
        assert self._inbox
        log = self._monitor.log
        function = self.capacity.remote(run_works)
        if node and node not in self.capacity.silent:
            function = function.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True))
        sender, outbox = self._inbox.new_outbox()
        setup = WorkerSetup(self._settings.task_cpus, bool(task.crashes), self.capacity.packages, log.failures_wanted)
        # Pickled, because the arrays that Ray hands over are read-only.
        works = pickle.dumps([(work, log.known(work.name)) for work in task.works])
        reference = function.remote(task.subject, works, setup, outbox)
        self._of_reference[reference] = self._of_sender[sender] = task
        task.senders[reference] = sender
        task.heard_at = time.monotonic()

    def _forget(self, reference: Any) -> None:
        assert self._inbox
        sender = self._of_reference.pop(reference).senders.pop(reference)
        del self._of_sender[sender]
        self._cpu_of_ended += self._cpu_so_far.pop(sender, 0.0)
        self._inbox.forget(sender)

    def _read(self, letter: Letter) -> None:
        task = self._of_sender[letter.sender]
        self._cpu_so_far[letter.sender] = letter.cpu_seconds
        for work, news in letter.messages:
            if isinstance(news, Call):
                task.heard_at = time.monotonic()
                if task.first_callers.setdefault((work, news.key, not news.failure), letter.sender) == letter.sender:
                    self._monitor.hear(work, news)
            else:
                task.last_call = news.where
                self._monitor.hear_slow(work, news)

    def _receive(self, task: Task, reference: Any) -> list[Done] | None:
        assert self._inbox
        try:
            report: TaskReport = pickle.loads(ray.get(reference))
        except RayError as error:
            self._forget(reference)
            if self.capacity.is_crash(error):
                self._note_crash(task, error)
            if not task.senders:
                self._send_copy(task)
            return None
        self._read(self._inbox.unread(report.letter))
        self._cpu_so_far[report.letter.sender] = sum(done.cpu_seconds for done in report.results)
        self._forget(reference)
        self.drop([task])
        self._timings.append(report.seconds / task.size)
        self._last_node = report.letter.node
        for work, done in zip(task.works, report.results, strict=True):
            self._monitor.hear_done(work.name, done)
        return report.results

    def _note_crash(self, task: Task, error: RayError) -> None:
        """The next try calls a Python score in a process of its own, so that a crash there names its point."""
        task.crashes.append(error)
        if sum(isinstance(crash, OutOfMemoryError) for crash in task.crashes) >= _TRIES_IF_OUT_OF_MEMORY:
            raise ModelError(out_of_memory(task.last_call))
        if len(task.crashes) >= _TRIES:
            raise ClusterError(
                f"a task crashed its worker {_TRIES} times ({type(error).__name__}). The model may be "
                "exiting, faulting or running out of memory; try it with the inline backend."
            ) from error
        if isinstance(error, OutOfMemoryError) and self._inbox:  # Ray ends what it can restart first
            self._inbox.await_start(_RESTART_SECONDS)

    def _leave_silent_nodes(self) -> None:
        """Ray does not tell where a task went, so all go out afresh that are not known to be elsewhere."""
        assert self._inbox
        if not self.capacity.has_lost_touch() or self._settings.max_calls:  # a copy would make calls of its own
            return
        for task in self._tasks:
            if not any(self._inbox.is_in_touch(sender, self.capacity.silent) for sender in task.senders.values()):
                self._unwanted += task.senders
                for reference in list(task.senders):
                    self._forget(reference)
                self._send_copy(task)

    def _rescue_straggler(self) -> None:
        """Run the oldest task again if it is far overdue; the first copy to end counts."""
        oldest = next(iter(self._tasks), None)
        if oldest is None or self._settings.max_calls:  # a copy would make calls of its own
            return
        if oldest is not self._oldest:  # it may have stood in the queue until now
            self._oldest = oldest
            oldest.heard_at = time.monotonic()
        if time.monotonic() - oldest.heard_at > self._patience(oldest) * 4 ** (len(oldest.senders) - 1):
            self._send_copy(oldest, self._last_node)  # which works, and where it does not join the queue

    def _patience(self, task: Task) -> float:
        """A task that logs its calls is late when it falls silent, and any other when it has not ended."""
        problem = self._problem
        usual = self._monitor.longest_seconds if problem.is_logged else (self.usual_seconds or 0.0) * task.size
        usual_at_least = 3 * problem.model.move_seconds
        timeout = (problem.scorer.timeout or 0.0) if problem.scorer else 0.0
        return timeout + max(_LATE_SECONDS if usual else _FIRST_LATE_SECONDS, _LATE_TIMES * max(usual, usual_at_least))


def out_of_memory(last_call: str) -> str:
    place = f", last in the call {last_call.rstrip(',')}" if last_call else ""
    return (
        f"Ray ended a task {_TRIES_IF_OUT_OF_MEMORY} times because its node ran out of memory{place}. If the score "
        "needs that much, reserve it with --task-memory-gb, or run fewer at once with --workers."
    )

"""Batches as Ray tasks, folded by a collector actor.

The driver keeps every batch since its last checkpoint, so a lost collector is rebuilt without new work.
Ray itself retries a task whose worker or node dies. A batch is a pure function of its number, so running
one twice is harmless.
"""

import pickle
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from statistics import median_low
from typing import Any, NamedTuple

import ray
from ray.exceptions import RayActorError, RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from raydist.errors import ClusterError, ModelError
from raydist.pilot.pilot import Piece
from raydist.problems.problem import Problem
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.executor import Assignment, Executor, PieceOutput
from raydist.runtime.pace import replicates_needed
from raydist.runtime.ray_capacity import Capacity, cancel, finished, task_failure
from raydist.runtime.ray_connection import connected
from raydist.runtime.ray_tasks import CollectorActor, SharedObject, TaskReport, run_batches, run_piece
from raydist.runtime.schedule import Batch
from raydist.settings import Settings
from raydist.stats.tally import Collected

_RETRIES = 5
_TASK_SECONDS = 0.5  # or more on a large cluster, so that the driver keeps up
_DRIVER_SECONDS_A_TASK = 0.015  # some three times what one costs it
_AHEAD = 8  # tasks for each slot that may finish while an earlier one is outstanding
_STRAGGLER_SECONDS = 3.0
_FIRST_TASKS = 32
_FORGET_SECONDS = 10.0  # between checkpoints, without which the driver would keep every batch


class Task(NamedTuple):
    batches: list[Batch]
    sent: float


class RayExecutor(Executor):
    name = "ray"
    _collector: Any = None

    def __init__(self, problem: Problem, settings: Settings, notify: Callable[[str], None]) -> None:
        self._stack = ExitStack()
        self._stack.enter_context(connected(settings))
        self._running: dict[Any, Task] = {}
        try:
            self._capacity = Capacity(settings, notify)
            self._problem = SharedObject.of(problem)
        except BaseException:
            self._stack.close()
            raise
        options: dict[str, Any] = {**self._capacity.request, "max_retries": _RETRIES}
        self._run_batches: Any = ray.remote(**options)(run_batches)
        self._run_piece = ray.remote(**options)(run_piece)

    def run_pieces(self, pieces: Sequence[Piece], tick: Callable[[], None]) -> Iterator[tuple[Piece, PieceOutput]]:
        waiting, running = list(reversed(pieces)), dict[Any, Piece]()
        failures: dict[int, ModelError] = {}
        try:
            while running or (waiting and not failures):
                while waiting and not failures and len(running) < self._capacity.most_in_flight():
                    piece = waiting.pop()
                    running[self._run_piece.remote(self._problem, pickle.dumps(piece))] = piece
                tick()
                for reference in finished(list(running)):
                    piece, (output, seconds) = running.pop(reference), _fetch(reference)
                    self.remote_cpu_seconds += seconds
                    if isinstance(output, ModelError):
                        failures[piece.number] = output
                    else:
                        yield piece, output
        finally:
            cancel(list(running))
        if failures:
            raise failures[min(failures)]

    def start(self, assignment: Assignment, collected: Collected) -> RunState:
        self._end_run()
        self._assignment, self._saved, self._saved_at = assignment, collected, time.monotonic()
        self._simulation = SharedObject.of(assignment.simulation)
        self._unsaved: dict[int, bytes] = {}
        self._unsent: list[bytes] = []
        self._unfolded: list[Task] = []
        self._next = assignment.schedule.batch(collected.batches, collected.tally.moments.n)
        self._timings: deque[float] = deque(maxlen=9)  # seconds a replicate, in the latest tasks
        self._replicate_seconds: float | None = None
        self._rescued = -1  # the first batch of the task that may be running twice
        self._last_node: str | None = None
        self._standing = Collector(*assignment.collector_arguments(collected)).fold()
        self._folding: Any = None
        self._restarts = 0
        self._start_collector()
        return self._standing

    def advance(self) -> RunState:
        self._submit()
        for reference in finished([*self._running, *([self._folding] if self._folding else [])]):
            if reference in self._running:
                self._receive(self._running.pop(reference), _fetch(reference))
            else:
                self._standing, self._folding = self._ask(reference) or self._standing, None
        if self._unsent and not self._folding:
            self._folding, self._unsent = self._collector.fold_pickled.remote(self._unsent), []
        if time.monotonic() > self._saved_at + _FORGET_SECONDS and self._standing.batches > self._saved.batches:
            self.snapshot()
        return self._standing

    def snapshot(self) -> Collected:
        while True:
            self._collector.fold_pickled.remote(self._unsent)
            collected = self._ask(self._collector.snapshot.remote())
            if collected:
                self._saved, self._saved_at = collected, time.monotonic()
                self._unsaved = {k: outcome for k, outcome in self._unsaved.items() if k >= collected.batches}
                return collected

    def close(self) -> None:
        with self._stack, suppress(RayError):
            self._end_run()

    def _submit(self) -> None:
        self._unfolded = [task for task in self._unfolded if task.batches[-1].number >= self._standing.batches]
        slots = self._capacity.slots()
        needed = replicates_needed(self._standing.headline, self._assignment.settings)
        most = self._capacity.most_in_flight()
        if not self._assignment.simulation.problem.model.is_costly:
            # Until the first batches have filled the stores, each batch sends all its states and pairs.
            most = min(most, _FIRST_TASKS + 4 * self._standing.batches)
        while self._next and len(self._running) < most:
            is_spare = self._next.first >= needed and len(self._running) >= min(slots, 8)
            if is_spare or len(self._unfolded) >= _AHEAD * max(slots, 1):
                break
            self._unfolded.append(self._send(self._take_batches(slots, needed)))
        self._rescue_straggler()

    def _take_batches(self, slots: int, needed: float) -> list[Batch]:
        """The batches of the next task. This is all that timing decides."""
        assert self._next is not None
        target = 0.0
        if self._replicate_seconds:
            by_time = max(_TASK_SECONDS, _DRIVER_SECONDS_A_TASK * slots) / self._replicate_seconds
            target = min(by_time, (needed - self._next.first) / (2 * max(slots, 1)))
        batches: list[Batch] = []
        while self._next and (not batches or sum(batch.size for batch in batches) + self._next.size <= target):
            batches.append(self._next)
            self._next = self._assignment.schedule.batch(self._next.number + 1, self._next.first + self._next.size)
        return batches

    def _send(self, batches: list[Batch], node: str | None = None) -> Task:
        task, function = Task(batches, time.monotonic()), self._run_batches
        if node:
            function = function.options(scheduling_strategy=NodeAffinitySchedulingStrategy(node, soft=True))
        self._running[function.remote(self._simulation, batches, self._standing.wanted)] = task
        return task

    def _rescue_straggler(self) -> None:
        """Run the oldest task again if it is far overdue; the first copy to end counts."""
        if not self._unfolded or not self._replicate_seconds:
            return
        oldest = self._unfolded[0]
        copies = sum(task.batches is oldest.batches for task in self._running.values())
        usual = self._replicate_seconds * sum(batch.size for batch in oldest.batches)
        is_late = time.monotonic() - oldest.sent > max(_STRAGGLER_SECONDS, 6 * usual) * 4 ** (copies - 1)
        if copies and is_late:
            self._rescued = oldest.batches[0].number
            # Ray counts a lost node as alive for a minute, and would send the copy there too.
            self._unfolded[0] = self._send(oldest.batches, self._last_node)

    def _receive(self, task: Task, report: TaskReport) -> None:
        self._unsaved |= report.outcomes
        self._unsent += report.outcomes.values()
        self._timings.append(report.seconds / sum(batch.size for batch in task.batches))
        self._replicate_seconds, self._last_node = median_low(self._timings), report.node
        if task.batches[0].number == self._rescued:
            twins = [reference for reference, other in self._running.items() if other.batches is task.batches]
            cancel(twins)
            self._running = {reference: t for reference, t in self._running.items() if reference not in twins}

    def _start_collector(self) -> None:
        # Beside the driver: spot workers come and go, and an actor would keep one from scaling down.
        here = NodeAffinitySchedulingStrategy(ray.get_runtime_context().get_node_id(), soft=True)
        actor: Any = ray.remote(CollectorActor).options(num_cpus=0, scheduling_strategy=here)
        self._collector = actor.remote(*self._assignment.collector_arguments(self._saved))

    def _ask(self, reference: Any) -> Any:
        """The collector's answer. If it has died: None, with a new one on its way to the same state."""
        try:
            answer = ray.get(reference)
        except RayActorError as error:
            self._restarts += 1
            if self._restarts > _RETRIES:
                raise ClusterError(f"the collector keeps dying: {error}") from error
            self._start_collector()
            self._unsent, self._folding = list(self._unsaved.values()), None
            return None
        self._restarts = 0
        return answer

    def _end_run(self) -> None:
        cancel(list(self._running))
        self._running = {}
        if self._collector:
            ray.kill(self._collector)
            self._collector = None


def _fetch(reference: Any) -> Any:
    try:
        return ray.get(reference)
    except RayTaskError as error:
        raise task_failure(error) from error
    except RayError as error:
        raise ClusterError(
            f"a task crashed its worker {_RETRIES + 1} times ({type(error).__name__}). The model may be "
            "exiting, faulting or running out of memory; try it with the inline backend."
        ) from error

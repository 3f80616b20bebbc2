"""Batches as Ray tasks, folded by a collector actor.

The driver keeps every batch since its last checkpoint, so a lost collector is rebuilt without new work.
"""

import math
import pickle
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayActorError, RayError

from raydist.errors import ClusterError, ModelError
from raydist.runtime.collector import Collector, RunState
from raydist.runtime.executor import Assignment, Executor
from raydist.runtime.monitor import CallMonitor
from raydist.runtime.pace import replicates_needed
from raydist.runtime.ray.connection import connected
from raydist.runtime.ray.mail import beside_driver
from raydist.runtime.ray.pool import Task, TaskPool
from raydist.runtime.ray.tasks import CollectorActor, SharedObject, pickled_output
from raydist.runtime.schedule import Batch
from raydist.runtime.simulation import Outcome
from raydist.runtime.work import Done, Work
from raydist.scores.meter import Supervisor
from raydist.settings import Settings
from raydist.stats.tally import Collected

_RESTARTS = 5
_TASK_SECONDS = 0.5  # or more on a large cluster, so that the driver keeps up
_DRIVER_SECONDS_A_TASK = 0.015  # some three times what one costs it
_AHEAD = 8  # tasks for each slot that may finish while an earlier one is outstanding
_AHEAD_IF_LOGGED = 128  # a task is then as little as one root, and one large family outlasts many
_BEYOND_PLAN = 1.5  # times the replicates so far, so that a large cluster makes few costly calls in vain
_FIRST_TASKS = 32
_FORGET_SECONDS = 10.0
_FORGET_BATCHES = 4096  # between checkpoints, without which the driver would keep every batch


class RayExecutor(Executor):
    name = "ray"
    _collector: Any = None
    _is_halted = False

    def __init__(self, monitor: CallMonitor, supervisor: Supervisor, settings: Settings) -> None:
        super().__init__(monitor, supervisor)
        self._shared: tuple[Any, SharedObject] | None = None
        with ExitStack() as stack:
            stack.enter_context(connected(settings, monitor.notify))
            self._pool = TaskPool(monitor, settings)
            self._stack = stack.pop_all()

    @property
    def cpu_seconds(self) -> float:
        return self._pool.cpu_seconds

    @property
    def workers(self) -> int:
        return max(self._pool.capacity.slots(), 1)

    def run_all(self, subject: Any, works: Sequence[Work]) -> Iterator[tuple[int, Done]]:
        shared = self._share(subject)
        sent = 0
        places = dict[Task, int]()
        failure: ModelError | None = None
        try:
            while places or (sent < len(works) and not failure):
                seconds = max(self._pool.usual_seconds or 0.0, getattr(subject, "problem", subject).model.move_seconds)
                most = self._pool.capacity.most_in_flight((len(places) + len(works) - sent) * seconds)
                while sent < len(works) and not failure and len(self._pool) < most:
                    places[self._pool.send(shared, [works[sent]])] = sent
                    sent = sent + 1
                self._supervisor.tick()
                for task, (done,) in self._pool.wait()[0]:
                    if (place := places.pop(task, None)) is None:
                        continue
                    if done.error:  # only an earlier piece can still change what is raised
                        self._pool.drop([later for later in places if places[later] > place])
                        failure = done.error
                        places = {t: p for t, p in places.items() if p < place}
                    else:
                        yield place, done
        finally:
            self._pool.drop(list(places))
        if failure:
            raise failure

    def start(self, assignment: Assignment, collected: Collected) -> RunState:
        self.end_run()
        self._assignment = assignment
        self._saved = collected
        self._saved_at = time.monotonic()
        self._simulation = self._share(assignment.simulation)
        self._batches: dict[Task, list[Batch]] = {}
        self._unsaved: dict[int, bytes] = {}
        self._unsent: list[bytes] = []
        self._unfolded: list[int] = []  # the last batch of each task
        self._next = assignment.schedule.batch(collected.batches, collected.tally.moments.n)
        self._standing = Collector(*assignment.collector_arguments(collected)).fold()
        self._folding: Any = None
        self._restarts = 0
        # Work that only passes over logged calls, or whose roots all die, says little about the next.
        simulation = assignment.simulation
        self._least_replicate_seconds = simulation.plan.replicate_seconds / 3 * simulation.problem.is_logged
        self._start_collector()
        return self._standing

    def advance(self) -> RunState:
        self._submit()
        ended, answers = self._pool.wait([self._folding] if self._folding else [])
        for task, results in ended:
            self._receive(self._batches.pop(task), results)
        if answers:
            self._standing = self._ask(answers[0]) or self._standing
            self._folding = None
        if self._unsent and not self._folding:
            self._folding = self._collector.fold_pickled.remote(self._unsent)
            self._unsent = []
        folded = self._standing.batches - self._saved.batches
        if folded > _FORGET_BATCHES or (folded > 0 and time.monotonic() > self._saved_at + _FORGET_SECONDS):
            self.snapshot()
        return self._standing

    def snapshot(self) -> Collected:
        if not self._unsaved:  # the collector may be slow to start, and has nothing new
            return self._saved
        if self._is_halted:
            here = CollectorActor(*self._assignment.collector_arguments(self._saved))
            here.fold_pickled(list(self._unsaved.values()))
            return here.snapshot()
        while True:
            self._collector.fold_pickled.remote(self._unsent)
            collected = self._ask(self._collector.snapshot.remote())
            if collected:
                self._saved = collected
                self._saved_at = time.monotonic()
                self._unsaved = {k: outcome for k, outcome in self._unsaved.items() if k >= collected.batches}
                return collected

    def halt(self) -> None:
        self._is_halted = True

    def close(self) -> None:
        with self._stack, suppress(RayError):
            self.end_run()
            self._pool.close()

    def _share(self, subject: Any) -> SharedObject:
        if self._shared is None or self._shared[0] is not subject:
            self._shared = subject, SharedObject.of(subject)
            self._pool.prepare(getattr(subject, "problem", subject), forgets_timings=hasattr(subject, "plan"))
        return self._shared[1]

    def _submit(self) -> None:
        self._unfolded = [last for last in self._unfolded if last >= self._standing.batches]
        problem = self._assignment.simulation.problem
        capacity = self._pool.capacity
        settings = self._assignment.settings
        headline = self._standing.headline
        needed = replicates_needed(headline, settings)
        if problem.is_logged and (planned := self._assignment.simulation.plan.replicates_for(settings.target_error)):
            needed = min(needed, max(planned, _BEYOND_PLAN * headline.n))
        slots = capacity.slots()
        most = capacity.most_in_flight(self._seconds_left(needed))
        demand = most - capacity.most_in_flight()
        ahead = _AHEAD_IF_LOGGED if problem.is_logged else _AHEAD
        if not problem.model.is_costly:
            # Until the first batches have filled the stores, each batch sends all its states and pairs.
            most = min(most, _FIRST_TASKS + 4 * self._standing.batches)
        while self._next and len(self._pool) < most:
            is_spare = self._next.first >= needed and len(self._pool) >= min(slots, 8)
            if is_spare or len(self._unfolded) >= ahead * max(slots, 1) + demand:
                break
            batches = self._take_batches(slots, needed)
            works = [self._assignment.work(batch, self._standing.wanted) for batch in batches]
            works = [work._replace(function=partial(pickled_output, function=work.function)) for work in works]
            self._batches[self._pool.send(self._simulation, works, sum(batch.size for batch in batches))] = batches
            self._unfolded.append(batches[-1].number)

    def _seconds_left(self, needed: float) -> float:
        """Of work for one slot. Where its end cannot be told, it is taken to last as long again."""
        done = self._standing.headline.n
        plan = self._assignment.simulation.plan
        if math.isinf(needed):
            needed = max(2 * done, plan.replicates_for(self._assignment.settings.target_error) or 0)
        return (needed - done) * (self._pool.usual_seconds or plan.replicate_seconds)

    def _take_batches(self, slots: int, needed: float) -> list[Batch]:
        """The batches of the next task. This is all that timing decides."""
        assert self._next is not None
        target = 0.0
        if replicate_seconds := self._pool.usual_seconds:
            by_time = max(_TASK_SECONDS, _DRIVER_SECONDS_A_TASK * slots) / max(
                replicate_seconds, self._least_replicate_seconds
            )
            target = min(by_time, (needed - self._next.first) / (2 * max(slots, 1)))
        batches: list[Batch] = []
        while self._next and (not batches or sum(batch.size for batch in batches) + self._next.size <= target):
            batches.append(self._next)
            self._next = self._assignment.schedule.batch(self._next.number + 1, self._next.first + self._next.size)
        return batches

    def _receive(self, batches: list[Batch], results: list[Done]) -> None:
        for batch, done in zip(batches, results, strict=True):
            self._unsaved[batch.number] = done.output or pickle.dumps(Outcome(batch.number, None, done.error))
            self._unsent.append(self._unsaved[batch.number])

    def _start_collector(self) -> None:
        actor: Any = ray.remote(CollectorActor).options(**beside_driver())
        self._collector = actor.remote(*self._assignment.collector_arguments(self._saved))

    def _ask(self, reference: Any) -> Any:
        """The collector's answer. If it has died: None, with a new one on its way to the same state."""
        try:
            answer = ray.get(reference)
        except RayActorError as error:
            self._restarts += 1
            if self._restarts > _RESTARTS:
                raise ClusterError(f"the collector keeps dying: {error}") from error
            self._start_collector()
            self._unsent = list(self._unsaved.values())
            self._folding = None
            return None
        self._restarts = 0
        return answer

    def end_run(self) -> None:
        self._pool.drop()
        self._pool.cancel_dropped()
        if self._collector:
            ray.kill(self._collector)
            self._collector = None

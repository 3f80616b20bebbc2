"""The runs of a study as Ray tasks. Each has its own seed, so timing decides only who does it, and when."""

import math
import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayError

from raydist.runtime.ray.capacity import Capacity
from raydist.runtime.ray.mail import Inbox, Letter, Outbox
from raydist.runtime.ray.tasks import SharedObject, WorkerSetup, supervising
from raydist.runtime.ray.waiting import cancel, finished
from raydist.runtime.repetitions import Cells, Ending, Paused, Repetition, run_repetitions
from raydist.scores.meter import Meter, metered
from raydist.settings import Settings
from raydist.store.call_log import CallLog, RelayedCallLog

SLICE_SECONDS = 5.0  # the most that a kill loses of a run, once its pilot is over
_TASK_SECONDS = 0.5
_DRIVER_SECONDS_A_TASK = 0.01
_DRIVER_SECONDS_A_SLICE = 0.1  # on a large cluster both grow, so that the driver keeps up
_TRIES = 4


class RepetitionPool:
    """Takes repetitions from the front of `waiting`, and puts back there those that a task did not get to."""

    def __init__(
        self,
        cells: Cells,
        waiting: deque[Repetition],
        placement: Settings,
        notify: Callable[[str], None],
        log_of: Callable[[Repetition], CallLog],
    ) -> None:
        self._cpus = placement.task_cpus
        self._notify = notify
        self._log_of = log_of
        self._capacity = Capacity(placement, notify)
        self._waiting = waiting
        self._cells = SharedObject.of(cells)
        self._running: dict[Any, list[Repetition]] = {}
        self._inbox = Inbox(cells.runs_user_code)
        self._senders: dict[int, Any] = {}
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._seconds_a_run = math.inf
        self._seconds_to_go = 0.0  # the latter of the last run that was paused

    @property
    def slots(self) -> int:
        return max(self._capacity.slots(), 1)

    @property
    def runs_out(self) -> int:
        return sum(map(len, self._running.values()))

    def advance(self) -> Iterator[tuple[Repetition, Ending]]:
        """Fill the cluster, and wait a moment for what comes back."""
        self._leave_silent_nodes()
        each = 0.0 if math.isinf(self._seconds_a_run) else self._seconds_a_run + self._seconds_to_go
        most = self._capacity.most_in_flight(each * (len(self._waiting) + len(self._running)))
        while self._waiting and len(self._running) < most:
            self._send(self._take())
        ready = finished([*self._inbox.arrivals, *self._running])
        if any(reference in ready for reference in self._inbox.arrivals):
            for letter in self._inbox.receive():
                self._read(letter)
        for sender, reference in list(self._senders.items()) if ready else ():
            if reference in ready:
                yield from self._receive(reference, self._running[reference])
                self._forget(sender)

    def close(self) -> None:
        self._capacity.close()
        with suppress(RayError):
            cancel(list(self._running))
            self._inbox.close()

    def _forget(self, sender: int) -> list[Repetition]:
        self._inbox.forget(sender)
        return self._running.pop(self._senders.pop(sender))

    def _leave_silent_nodes(self) -> None:
        if self._capacity.has_lost_touch():
            lost = [sender for sender in self._senders if not self._inbox.is_in_touch(sender, self._capacity.silent)]
            cancel([self._senders[sender] for sender in lost])
            for sender in reversed(lost):
                self._waiting.extendleft(reversed(self._forget(sender)))

    def _send(self, taken: list[Repetition]) -> None:
        sender, outbox = self._inbox.new_outbox()
        with_logs = [repetition._replace(log=RelayedCallLog(self._log_of(repetition))) for repetition in taken]
        setup = WorkerSetup(self._cpus, taken[0][:2] in self._crashes, self._capacity.packages)
        seconds = max(SLICE_SECONDS, _DRIVER_SECONDS_A_SLICE * self.slots)
        reference = self._senders[sender] = self._capacity.remote(_run_task).remote(
            self._cells, pickle.dumps(with_logs), seconds, setup, outbox
        )
        self._running[reference] = taken

    def _read(self, letter: Letter) -> None:
        for place, method, arguments in letter.messages:
            if place is None:
                self._notify(*arguments)
            else:
                getattr(self._log_of(self._running[self._senders[letter.sender]][place]), method)(*arguments)

    def _take(self) -> list[Repetition]:
        """Enough to be worth a task, and fewer towards the end. One that is long, or suspect, goes alone."""
        seconds = max(_TASK_SECONDS, _DRIVER_SECONDS_A_TASK * self.slots)
        wanted = min(seconds / self._seconds_a_run, len(self._waiting) / (3 * self.slots))
        taken = [self._waiting.popleft()]
        while len(taken) < wanted and not any(x.paused or x[:2] in self._crashes for x in (taken[0], self._waiting[0])):
            taken.append(self._waiting.popleft())
        return taken

    def _receive(self, reference: Any, sent: list[Repetition]) -> Iterator[tuple[Repetition, Ending]]:
        try:
            endings, seconds, letter = pickle.loads(ray.get(reference))
        except RayError as error:
            if self._capacity.is_crash(error):
                self._crashes.update(repetition[:2] for repetition in sent)
            if len(sent) == 1 and self._crashes[sent[0][:2]] >= _TRIES:
                reason = f"it crashed its worker {_TRIES} times ({type(error).__name__})"
                yield sent[0], f"{reason}. The model may be exiting, faulting or running out of memory."
            else:
                self._waiting.extendleft(reversed(sent))
            return
        self._read(self._inbox.unread(letter))
        each = max(seconds / len(endings), 1e-4)
        self._seconds_a_run = each if math.isinf(self._seconds_a_run) else 0.7 * self._seconds_a_run + 0.3 * each
        self._waiting.extendleft(reversed(sent[len(endings) :]))
        for repetition, ending in zip(sent, endings, strict=False):
            self._crashes.pop(repetition[:2], None)
            if isinstance(ending, Paused):
                self._seconds_to_go = ending.seconds_left or 0.0
            yield repetition, ending


def _run_task(cells: SharedObject, pickled: bytes, seconds: float, setup: WorkerSetup, outbox: Outbox) -> bytes:
    """Pickled both ways, because the arrays that Ray hands over are read-only."""

    def post(place: int | None, method: str, arguments: tuple[Any, ...]) -> None:
        outbox.add((place, method, arguments))

    repetitions = pickle.loads(pickled)
    for place, repetition in enumerate(repetitions):
        repetition.log.post = partial(post, place)
    with supervising(setup, outbox) as supervisor, metered(Meter(supervisor)):
        ended = run_repetitions(cells.open(), repetitions, seconds, lambda note: post(None, "", (note,)))
    return pickle.dumps((*ended, outbox.everything()))

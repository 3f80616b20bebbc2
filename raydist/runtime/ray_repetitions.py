"""The runs of a study as Ray tasks. Each has its own seed, so timing decides only who does it, and when."""

import math
import pickle
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

import ray
from ray.exceptions import RayError, RayTaskError

from raydist.runtime.ray_capacity import Capacity, cancel, finished, task_failure
from raydist.runtime.ray_tasks import SharedObject
from raydist.runtime.repetitions import Cells, Ending, Repetition, run_repetitions
from raydist.settings import Settings

SLICE_SECONDS = 5.0  # the most that a kill loses of a run, once its pilot is over
_TASK_SECONDS = 0.5
_DRIVER_SECONDS_A_TASK, _DRIVER_SECONDS_A_SLICE = 0.01, 0.1  # on a large cluster both grow, so that the driver keeps up
_TRIES = 4


class RepetitionPool:
    """Takes repetitions from the front of `waiting`, and puts back there those that a task did not get to."""

    def __init__(
        self, cells: Cells, waiting: deque[Repetition], placement: Settings, notify: Callable[[str], None]
    ) -> None:
        self._capacity, self._waiting = Capacity(placement, notify), waiting
        self._cells = SharedObject.of(cells)
        self._remote: Any = ray.remote(**self._capacity.request, max_retries=0)(_run_task)  # type: ignore[call-overload]
        self._running: dict[Any, list[Repetition]] = {}
        self._crashes: Counter[tuple[int, int]] = Counter()
        self._seconds_a_run = math.inf

    @property
    def slots(self) -> int:
        return max(self._capacity.slots(), 1)

    @property
    def runs_out(self) -> int:
        return sum(map(len, self._running.values()))

    def advance(self) -> Iterator[tuple[Repetition, Ending]]:
        """Fill the cluster, and wait a moment for what comes back."""
        while self._waiting and len(self._running) < self._capacity.most_in_flight():
            taken, seconds = self._take(), max(SLICE_SECONDS, _DRIVER_SECONDS_A_SLICE * self.slots)
            self._running[self._remote.remote(self._cells, pickle.dumps(taken), seconds)] = taken
        for reference in finished(list(self._running)):
            yield from self._receive(reference, self._running.pop(reference))

    def close(self) -> None:
        with suppress(RayError):
            cancel(list(self._running))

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
            endings, seconds = pickle.loads(ray.get(reference))
        except RayTaskError as error:
            raise task_failure(error) from error
        except RayError as error:
            self._crashes.update(repetition[:2] for repetition in sent)
            if len(sent) == 1 and self._crashes[sent[0][:2]] >= _TRIES:
                reason = f"it crashed its worker {_TRIES} times ({type(error).__name__})"
                yield sent[0], f"{reason}. The model may be exiting, faulting or running out of memory."
            else:
                self._waiting.extendleft(reversed(sent))
            return
        each = max(seconds / len(endings), 1e-4)
        self._seconds_a_run = each if math.isinf(self._seconds_a_run) else 0.7 * self._seconds_a_run + 0.3 * each
        self._waiting.extendleft(reversed(sent[len(endings) :]))
        for repetition, ending in zip(sent, endings, strict=False):
            self._crashes.pop(repetition[:2], None)
            yield repetition, ending


def _run_task(cells: SharedObject, repetitions: bytes, seconds: float) -> bytes:
    """Pickled both ways, because the arrays that Ray hands over are read-only."""
    return pickle.dumps(run_repetitions(cells.open(), pickle.loads(repetitions), seconds))

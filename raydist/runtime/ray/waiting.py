"""Waiting for Ray's tasks, and giving them up."""

import queue
import threading
import time
from contextlib import suppress
from typing import Any

import ray

from raydist.runtime.ray.connection import ANSWER_SECONDS

_POLL_SECONDS = 0.1
_HEEDING_SECONDS = 0.3


def finished(references: list[Any]) -> set[Any]:
    """Those that are ready, after waiting a moment for the first."""
    if not references:
        time.sleep(_POLL_SECONDS)
    if not ray.wait(references, timeout=_POLL_SECONDS)[0]:
        return set()
    return set(ray.wait(references, num_returns=len(references), timeout=0)[0])


def cancel(references: list[Any]) -> None:
    """A task that sleeps, or is in compiled code, does not heed a request. Its worker is ended then.

    That is asked for until it is done, since one request may come to nothing on a busy node.
    """
    deadline = time.monotonic() + ANSWER_SECONDS
    force = False
    while references and time.monotonic() < deadline:
        _cancel_on_rays_thread(references, force)
        references = ray.wait(references, num_returns=len(references), timeout=_HEEDING_SECONDS)[1]
        force = True


def _cancel_on_rays_thread(references: list[Any], force: bool) -> None:
    """Ray aborts the process if one thread cancels a task while its own is taking in that task's result.

    Its thread also completes futures, and so runs their callbacks, except those that are added too late.
    """
    caller = threading.get_ident()
    was_late: queue.SimpleQueue[bool] = queue.SimpleQueue()

    def attempt(_: object) -> None:
        if not (is_late := threading.get_ident() == caller):
            for reference in references:
                ray.cancel(reference, force=force)
        was_late.put(is_late)

    with suppress(queue.Empty):
        while True:
            ray.put(None).future().add_done_callback(attempt)
            if not was_late.get(timeout=ANSWER_SECONDS):
                return

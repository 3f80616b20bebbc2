"""The processes that calls start: waiting for them, and leaving none behind."""

import math
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_TICK_SECONDS = 0.1


class Guardian:
    """This process's line to `guardian.py`, and the folder for its calls and jobs, which that removes."""

    def __init__(self) -> None:
        self.scratch = Path(tempfile.mkdtemp(prefix="raydist-calls-"))
        reading, self._line = os.pipe()
        script = [sys.executable, "-I", "-S", str(Path(__file__).with_name("guardian.py")), str(self.scratch)]
        nowhere = subprocess.DEVNULL
        subprocess.run(script, stdin=reading, stdout=nowhere, stderr=nowhere, start_new_session=True, check=False)
        os.close(reading)

    def tell(self, line: str) -> None:
        with suppress(BrokenPipeError):
            os.write(self._line, f"{line}\n".encode())

    def close(self) -> None:
        os.close(self._line)


@cache
def guardian() -> Guardian:
    return Guardian()


def _leave_guardian_to_parent() -> None:
    if guardian.cache_info().currsize:
        guardian().close()
        guardian.cache_clear()


os.register_at_fork(after_in_child=_leave_guardian_to_parent)


def guard(leader: int) -> None:
    guardian().tell(f"+{leader}")


def end_tree(leader: int, *, is_running: bool) -> None:
    """End a process that leads a group, all in that group, and any descendants that have left it."""
    strays = []
    if is_running:
        with suppress(psutil.Error):
            strays = [leader, *(child.pid for child in psutil.Process(leader).children(recursive=True))]
    for pid in (-leader, *strays):
        with suppress(OSError):
            os.kill(pid, signal.SIGKILL)
    guardian().tell(f"-{leader}")


def wait_until(is_ready: Callable[[float], object], seconds: float | None, tick: Callable[[], None]) -> bool:
    """Whether it got ready in time. `is_ready` waits for as long as it is told to."""
    end = time.monotonic() + (seconds or math.inf)
    while not is_ready(min(max(end - time.monotonic(), 0.0), _TICK_SECONDS)):
        if time.monotonic() >= end:
            return False
        tick()
    return True


def was_killed(status: int | None) -> bool:
    return status in (-signal.SIGKILL, -signal.SIGTERM)


def how_it_ended(status: int) -> str:
    if status >= 0:
        return f"exited with status {status}"
    memory = ", as when memory runs out" if -status == signal.SIGKILL else ""
    return f"crashed with signal {-status} ({signal.strsignal(-status)}){memory}"

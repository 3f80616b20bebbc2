"""Starting a Ray node that outlives us, and ending that node and nothing else.

`ray stop` would end every Ray process that it can see, by name.
"""

import os
import subprocess
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from raydist.errors import ClusterError, last_lines
from raydist.runtime.ray.node import COMMAND, node_variables

DRIVER_COMMAND = "on-head"
SAVING_SECONDS = 60
_ENDING_SECONDS = 5

# A process id alone may have gone to another process since, so the session and command line are kept with it.
Identity = dict[str, Any]


def start_node(arguments: Sequence[str], variables: Mapping[str, str], log: Path) -> list[Identity]:
    """Run `ray start`, and return the processes that it leaves."""
    with log.open("wb") as output:
        starter = subprocess.Popen(
            [*COMMAND, *arguments],
            env={**os.environ, **node_variables(), **variables},
            cwd=log.parent,  # the user's own folder may be gone tomorrow
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
    try:
        if starter.wait():
            raise ClusterError(f"Ray could not start:\n{last_lines(log.read_text(errors='replace'))}")
    except BaseException:
        stop(_session_members(starter.pid))
        raise
    return _session_members(starter.pid)


def stop(identities: Iterable[Identity]) -> bool:
    """End these processes and their descendants, once submitted runs have saved. False if none was left."""
    processes = set()
    for process in living(identities):
        with suppress(psutil.Error):
            processes |= {process, *process.children(recursive=True)}
    _end([process for process in processes if _command(process)[-2:] == ["raydist", DRIVER_COMMAND]], SAVING_SECONDS)
    # Nothing else has anything to save, and a raylet that is asked politely takes many seconds.
    for process in processes:
        with suppress(psutil.Error):
            process.kill()
    _wait(processes, _ENDING_SECONDS)
    return bool(processes)


def living(identities: Iterable[Identity]) -> list[psutil.Process]:
    found = []
    for identity in identities:
        with suppress(psutil.Error, OSError):
            process = psutil.Process(identity["pid"])
            if _identity(process) == identity:
                found.append(process)
    return found


def _session_members(session: int) -> list[Identity]:
    members = []
    for process in psutil.process_iter():
        with suppress(psutil.Error, OSError):
            if os.getsid(process.pid) == session:
                members.append(_identity(process))
    return members


def _identity(process: psutil.Process) -> Identity:
    return {"pid": process.pid, "session": os.getsid(process.pid), "command": process.cmdline()}


def _command(process: psutil.Process) -> list[str]:
    with suppress(psutil.Error):
        return process.cmdline()
    return []


def _end(processes: list[psutil.Process], seconds: float) -> None:
    for process in processes:
        with suppress(psutil.Error):
            process.terminate()
    _wait(processes, seconds)


def _wait(processes: Iterable[psutil.Process], seconds: float) -> None:
    """A process that has ended has no command line, even where nothing reaps it."""
    for _ in range(round(seconds * 10)):
        processes = [process for process in processes if _command(process)]
        if not psutil.wait_procs(processes, timeout=0.1)[1]:
            return

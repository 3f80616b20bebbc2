"""A Ray node that is tied to this process's input: `python -m raydist.runtime.ray.supervisor ARGUMENTS`.

When the input closes, as it does however the driver ends, the node ends with its processes and its folder. `ray stop`
would end every Ray that it can see, by name. And `ray start --block` cannot tidy up itself, since it exits on the spot
when it finds one of its processes dead.
"""

import os
import queue
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import psutil

from raydist.runtime.ray.node import COMMAND, kill_descendants, ray_folder

SUPERVISOR = (sys.executable, "-P", "-m", "raydist.runtime.ray.supervisor")


def main(arguments: Sequence[str]) -> int:
    # Slurm sends SIGTERM to all of a job at once, and a driver whose head is gone exits without saving.
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGTERM])
    folder = _folder_for(arguments)
    try:
        node = subprocess.Popen([*COMMAND, *arguments, "--block", f"--temp-dir={folder}"], stdin=subprocess.PIPE)
        waits: list[Callable[[], object]] = [node.wait, lambda: os.read(0, 1)]
        if "--head" not in arguments:
            waits.append(lambda: signal.sigwait([signal.SIGTERM]))
        _await_first(waits)
        return int(node.returncode is not None)
    finally:
        kill_descendants()
        _kill_orphans()
        for _ in range(2):  # one may have been writing its log
            shutil.rmtree(folder, ignore_errors=True)


def _kill_orphans() -> None:
    """Those of a dead raylet, in the session made for this node. One that is starting would make the folder anew."""
    supervisor = os.getpid()
    for pid in psutil.pids():
        with suppress(OSError):
            if pid != supervisor and os.getsid(pid) == supervisor:
                os.kill(pid, signal.SIGKILL)


def _folder_for(arguments: Sequence[str]) -> Path:
    """The head's path, which an older Ray takes on every node; but a new one where that is the head's very folder."""
    (folder,) = (Path(word.partition("=")[2]) for word in arguments if word.startswith("--temp-dir="))
    try:
        folder.mkdir(mode=0o700, exist_ok="--head" in arguments)
    except OSError:
        return ray_folder()
    return folder


def _await_first(waits: Sequence[Callable[[], object]]) -> None:
    ended: queue.SimpleQueue[object] = queue.SimpleQueue()
    for wait in waits:
        threading.Thread(target=lambda wait=wait: ended.put(wait()), daemon=True).start()
    ended.get()


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""The lock that says a process holds a folder. The system frees it when the process ends, however it ends."""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from raydist.errors import InputError

LOCK_NAME = "lock"
_TRIES = 10  # `is_held` takes the lock for an instant


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    try:
        file = (folder / LOCK_NAME).open("a")
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}. Use a folder that can.") from None
    with file:
        for _ in range(_TRIES):
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.03)
        else:
            raise InputError(f"{folder}: another process holds this run. Wait for it to end, or stop it.")
        try:
            yield
        finally:
            fcntl.flock(file, fcntl.LOCK_UN)  # a fork of this process may have the file open too


def is_held(folder: Path) -> bool:
    try:
        with (folder / LOCK_NAME).open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False

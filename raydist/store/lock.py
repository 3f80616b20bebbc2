"""The lock that says a process holds a folder. It is free again when the process ends, however that ends."""

import fcntl
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from raydist.errors import InputError
from raydist.store import lease

LOCK_NAME = "lock"
_TRIES = 10
_PAUSE_SECONDS = 0.03  # `is_held` takes the lock for an instant

on_taking: list[Callable[[Path], None]] = []  # each is told of every folder that this process takes
_held: set[IO[bytes]] = set()


def _leave_locks_to_parent() -> None:
    """A score's pool of workers may outlive a driver that crashes."""
    while _held:
        _held.pop().close()


os.register_at_fork(after_in_child=_leave_locks_to_parent)


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    try:
        file = open(os.open(folder / LOCK_NAME, os.O_RDWR | os.O_CREAT, 0o666), "r+b", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"{folder} cannot be written to: {error.strerror}. Use a folder that can.") from None
    with file:
        if not _take(file):
            raise InputError(
                f"{folder}: another process holds this run. Wait for it to end, or stop it. If it was killed on "
                f"another machine, the run is free {lease.EXPIRY_SECONDS:g} s later."
            )
        for tell in on_taking:
            tell(folder)
        _held.add(file)
        is_over = threading.Event()
        renewing = threading.Thread(target=_renew, args=(file, is_over), daemon=True)
        renewing.start()
        try:
            yield
        finally:
            _held.discard(file)
            is_over.set()
            renewing.join()
            with suppress(OSError):
                file.truncate(0)
            lease.try_flock(file, fcntl.LOCK_UN)  # a fork made by compiled code may have the file open too


def is_held(folder: Path) -> bool:
    return lease.is_locked(folder / LOCK_NAME)


def await_free(*folders: Path) -> None:
    """For as long as the lease of a killed holder can last."""
    deadline = time.monotonic() + lease.EXPIRY_SECONDS + lease.RENEW_SECONDS
    while any(map(is_held, folders)) and time.monotonic() < deadline:
        time.sleep(1)


def _take(file: IO[bytes]) -> bool:
    for _ in range(_TRIES):
        if (has_flock := lease.try_flock(file, fcntl.LOCK_EX)) is not False:
            break
        time.sleep(_PAUSE_SECONDS)
    if has_flock is False or lease.is_leased(file, bool(has_flock)):
        return False
    ours = lease.own_lease(file).ljust(512)
    try:
        os.pwrite(file.fileno(), ours, 0)
        os.fsync(file.fileno())
    except OSError:  # a full disk, which the first save will report
        return True
    if has_flock:
        return True
    time.sleep(_TRIES * _PAUSE_SECONDS)  # of two that came at once, the one that wrote last has it
    return os.pread(file.fileno(), len(ours), 0) == ours


def _renew(file: IO[bytes], is_over: threading.Event) -> None:
    while not is_over.wait(lease.RENEW_SECONDS):
        with suppress(OSError):
            os.utime(file.fileno())

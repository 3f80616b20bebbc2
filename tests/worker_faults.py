"""Faults for workers to suffer. They travel with the model, so they need nothing else of the tests."""

import os
import time


def is_first(marker):
    """True for exactly one caller, in whichever process."""
    try:
        os.close(os.open(marker, os.O_CREAT | os.O_EXCL))
    except FileExistsError:
        return False
    return True


def hang(until=None, seconds=300):
    """Until that file exists. It ends at last in any case, and fails the work that was held."""
    deadline = time.monotonic() + seconds
    while not (until and until.exists()):
        assert time.monotonic() < deadline, "hung in vain"
        time.sleep(0.05)

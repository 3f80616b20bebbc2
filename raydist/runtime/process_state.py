"""The state that a process must be in to simulate: one BLAS thread, and an allocator that reuses memory."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits


def one_thread() -> AbstractContextManager[Any]:
    """Tasks fill the cores themselves, and the sums of a threaded BLAS depend on the number of threads."""
    return threadpool_limits(1, user_api="blas")


def limit_for_good() -> None:
    one_thread().__enter__()


@cache
def warm_allocator() -> None:
    """glibc maps large arrays afresh, page by page, until it has seen a still larger one freed."""
    np.empty(30 * 2**20, np.uint8)

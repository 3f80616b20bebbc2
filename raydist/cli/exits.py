"""Exit statuses, and the stream for all that is not a result."""

import sys
from enum import IntEnum

from raydist.errors import printable


class Exit(IntEnum):
    ESTIMATE = 0
    FAILED = 1
    BAD_INPUT = 2
    NO_HITS = 3
    INTERRUPTED = 130


def complain(text: str) -> None:
    """Show a line of `text` on stderr."""
    print(printable(text), file=sys.stderr, flush=True)

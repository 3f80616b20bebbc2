"""Progress on stderr: one live line on a terminal, plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from raydist.cli.exits import complain
from raydist.errors import printable
from raydist.runtime.progress_line import describe

_QUIET_SECONDS = 0.3  # a run shorter than this shows nothing
_REDRAW_SECONDS = 0.1
_FIRST_LINE_SECONDS = 1.0
_LONGEST_GAP_SECONDS = 300.0


@contextmanager
def progress_display() -> Iterator[Callable[[Any], None]]:
    """A function to call with the progress of a run or a study."""
    due = _QUIET_SECONDS if sys.stderr.isatty() else _FIRST_LINE_SECONDS
    status = None

    def plain_line(progress: Any) -> None:
        """Further and further apart, so that the log of a run of days stays short."""
        nonlocal due
        if progress.note:
            complain(progress.note)
        elif progress.seconds >= due:
            due = progress.seconds + min(max(progress.seconds / 4, 2.0), _LONGEST_GAP_SECONDS)
            complain(describe(progress))

    def live_line(progress: Any) -> None:
        nonlocal due, status
        if progress.note or progress.seconds >= due:
            from rich.console import Console
            from rich.text import Text

            due = progress.seconds + _REDRAW_SECONDS
            status = status or stack.enter_context(Console(stderr=True).status(""))
            if progress.note:
                status.console.print(Text(printable(progress.note)))
            status.update(Text(describe(progress)))

    with ExitStack() as stack:
        yield live_line if sys.stderr.isatty() else plain_line

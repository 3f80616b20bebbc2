"""Progress on stderr: one live line on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from raydist.results.text import duration
from raydist.runtime.progress import Progress

_QUIET_SECONDS = 0.3  # a run shorter than this shows nothing
_REDRAW_SECONDS = 0.1
_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS = 1.0, 300.0


def describe(progress: Progress) -> str:
    if progress.phase == "starting":
        return "starting Ray"
    if progress.phase == "pilot":
        return f"pilot: {progress.score_calls:,} score calls in {duration(progress.seconds)}"
    estimate, parts = progress.estimate, []
    if estimate:
        error = f" +/- {progress.rel_error * 100:.2g}%" if progress.rel_error else ""
        parts.append(f"{estimate.show(estimate.estimate, estimate.log10)}{error}")
    parts.append(f"{progress.replicates:,} replicates" + ", no hit yet" * (not estimate))
    if progress.replicates_per_second:
        parts.append(f"{float(f'{progress.replicates_per_second:.3g}'):,.10g}/s")
    if progress.seconds_left is not None:
        parts.append(f"{duration(progress.seconds_left)} left")
    return " | ".join([*parts, progress.backend])


@contextmanager
def progress_display() -> Iterator[Callable[[Progress], None]]:
    display = _LiveLine() if sys.stderr.isatty() else _PlainLines()
    try:
        yield display.show
    finally:
        display.close()


class _PlainLines:
    """Further and further apart, so that the log of a run of days stays short."""

    def __init__(self) -> None:
        self._due = _FIRST_LINE_SECONDS

    def show(self, progress: Progress) -> None:
        if progress.note or progress.phase == "starting":
            print(progress.note or describe(progress), file=sys.stderr, flush=True)
        elif progress.seconds >= self._due:
            self._due = progress.seconds + min(max(progress.seconds / 4, 2.0), _LONGEST_GAP_SECONDS)
            print(describe(progress), file=sys.stderr, flush=True)

    def close(self) -> None:
        """Lines stay where they are."""


class _LiveLine:
    def __init__(self) -> None:
        self._status: Any = None
        self._due = time.monotonic() + _QUIET_SECONDS

    def show(self, progress: Progress) -> None:
        if time.monotonic() < self._due and not progress.note and progress.phase != "starting":
            return
        from rich.console import Console
        from rich.text import Text

        self._due = time.monotonic() + _REDRAW_SECONDS
        if self._status is None:
            self._status = Console(stderr=True).status("")
            self._status.start()
        if progress.note:
            self._status.console.print(Text(progress.note))
        else:
            self._status.update(Text(describe(progress)))

    def close(self) -> None:
        if self._status:
            self._status.stop()

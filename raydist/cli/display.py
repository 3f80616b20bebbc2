"""Progress on stderr: one live line on a terminal, plain lines elsewhere."""

import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from raydist.cli.exits import complain
from raydist.errors import printable
from raydist.results.text import duration
from raydist.runtime.pace import Progress, StudyProgress

_QUIET_SECONDS = 0.3  # a run shorter than this shows nothing
_REDRAW_SECONDS = 0.1
_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS = 1.0, 300.0


def _describe_study(progress: StudyProgress) -> str:
    parts = [f"{progress.done:,} of {progress.total:,} runs"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.seconds_left:
        parts.append(f"{duration(progress.seconds_left)} left")
    return " | ".join([*parts, progress.backend])


def describe(progress: Progress | StudyProgress) -> str:
    if isinstance(progress, StudyProgress):
        return _describe_study(progress)
    if progress.phase != "running":
        return progress.note or f"pilot: {progress.score_calls:,} score calls in {duration(progress.seconds)}"
    estimate, parts = progress.estimate, []
    if estimate:
        error = f" +/- {progress.rel_error * 100:.2g}%" if progress.rel_error else ""
        parts.append(f"{estimate.show(estimate.estimate, estimate.log10)}{error}")
    parts.append(f"{progress.replicates:,} replicates" + ", no hit yet" * (not estimate))
    if progress.is_costly:
        parts.append(f"{progress.score_calls:,} score calls")
    elif progress.replicates_per_second:
        parts.append(f"{float(f'{progress.replicates_per_second:.3g}'):,.10g}/s")
    if progress.seconds_left is not None:
        parts.append(f"{duration(progress.seconds_left)} left")
    return " | ".join([*parts, progress.backend])


@contextmanager
def progress_display() -> Iterator[Callable[[Any], None]]:
    due, status = _QUIET_SECONDS if sys.stderr.isatty() else _FIRST_LINE_SECONDS, None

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

            due, status = (
                progress.seconds + _REDRAW_SECONDS,
                status or stack.enter_context(Console(stderr=True).status("")),
            )
            if progress.note:
                status.console.print(Text(printable(progress.note)))
            status.update(Text(describe(progress)))

    with ExitStack() as stack:
        yield live_line if sys.stderr.isatty() else plain_line

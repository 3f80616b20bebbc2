"""A study's progress on stderr, and its result on stdout."""

import shlex
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from raydist.cli.exits import Exit, complain
from raydist.cli.printing import results_only_on_stdout
from raydist.results.text import duration, printable
from raydist.studies.api import StudyInterrupted
from raydist.studies.result import StudyResult
from raydist.studies.sitting import Show, StudyProgress
from raydist.studies.text import study_warnings

_FIRST_LINE_SECONDS, _LONGEST_GAP_SECONDS = 1.0, 300.0


def watch_study(work: Callable[[Show], StudyResult], as_json: bool) -> NoReturn:
    try:
        with results_only_on_stdout(), _live_line() if sys.stderr.isatty() else _plain_lines() as show:
            result = work(show)
    except StudyInterrupted as interruption:
        result = interruption.result
    print_study(result, as_json)
    if result.status == "interrupted":
        complain(f"Carry on with: raydist resume {shlex.quote(str(result.folder))}")
        raise typer.Exit(Exit.INTERRUPTED)
    raise typer.Exit(Exit.FAILED if result.failed else Exit.ESTIMATE)


def print_study(result: StudyResult, as_json: bool) -> None:
    print(result.to_json() if as_json else f"{result}\n\n{printable(f'Study folder: {result.folder}')}", flush=True)
    for code, message in study_warnings(result.to_dict()):
        complain(f"warning ({code}): {message}")


def _describe(progress: StudyProgress) -> str:
    parts = [f"{progress.done:,} of {progress.total:,} runs"]
    if progress.failed:
        parts.append(f"{progress.failed:,} failed")
    if progress.seconds_left:
        parts.append(f"{duration(progress.seconds_left)} left")
    return " | ".join([*parts, progress.backend])


@contextmanager
def _plain_lines() -> Iterator[Show]:
    """Further and further apart, so that the log of a study of days stays short."""
    due = _FIRST_LINE_SECONDS

    def show(progress: StudyProgress) -> None:
        nonlocal due
        if progress.note:
            complain(progress.note)
        elif progress.seconds >= due:
            due = progress.seconds + min(max(progress.seconds / 4, 2.0), _LONGEST_GAP_SECONDS)
            complain(_describe(progress))

    yield show


@contextmanager
def _live_line() -> Iterator[Show]:
    from rich.console import Console
    from rich.text import Text

    def show(progress: StudyProgress) -> None:
        if progress.note:
            status.console.print(Text(printable(progress.note)))
        status.update(Text(_describe(progress)))

    with Console(stderr=True).status("") as status:
        yield show

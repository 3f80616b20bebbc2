"""Printing a result and ending with its exit status."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import NoReturn

import typer

from raydist.cli.display import progress_display
from raydist.cli.exits import Exit, complain
from raydist.results.result import Result
from raydist.results.text import printable, summary_text
from raydist.runtime.progress import Progress


def watch(work: Callable[[Callable[[Progress], None]], Result], as_json: bool) -> NoReturn:
    """Do a run with a progress display, print its result, and exit."""
    from raydist.runtime.session import Interrupted

    try:
        with results_only_on_stdout(), progress_display() as show:
            result = work(show)
    except Interrupted as interruption:
        result = interruption.result
    print_result(result, as_json)
    if result.status == "interrupted":
        complain(f"Carry on with: raydist resume {_quoted(str(result.folder))}")
    raise typer.Exit(exit_status(result))


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(result.to_json())
    else:
        print(summary_text(result.to_dict()))
        print(printable(f"Run folder: {result.folder}"), flush=True)
    for code, message in result.warnings:
        complain(f"warning ({code}): {message}")


def exit_status(result: Result) -> Exit:
    if result.status == "interrupted":
        return Exit.INTERRUPTED
    return Exit.ESTIMATE if result.hits or result.status == "running" else Exit.NO_HITS


@contextmanager
def results_only_on_stdout() -> Iterator[None]:
    """What the user's model, its subprocesses or Ray print goes to stderr, where it cannot spoil the JSON."""
    sys.stdout.flush()
    kept = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)


def _quoted(word: str) -> str:
    import shlex

    return shlex.quote(word)

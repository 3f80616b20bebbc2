"""The command that checks a kernel."""

import json
from typing import Annotated

import typer

from raydist.cli import options as flag
from raydist.cli.exits import Exit


def check(
    job: flag.JobFile,
    kernel: flag.Kernel = None,
    samples: Annotated[flag.Text, typer.Option(metavar="N", help="Exact states at each level.")] = None,
    seed: flag.Seed = None,
    as_json: flag.AsJson = False,
) -> None:
    """Test that a job's kernel keeps its level and its distribution."""
    from raydist.checking import check_kernel
    from raydist.cli.printing import results_only_on_stdout

    with results_only_on_stdout():
        found = check_kernel(job, kernel=kernel, samples=samples, seed=seed)
    print(json.dumps(found.to_dict(), indent=1, allow_nan=False) if as_json else found)
    if not found.passed:
        raise typer.Exit(Exit.FAILED)


def register(app: typer.Typer) -> None:
    app.command()(check)

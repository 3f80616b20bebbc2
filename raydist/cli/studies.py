"""The commands that run a study and write a report."""

from pathlib import Path
from typing import Annotated

import typer

from raydist.cli import options as flag

Repetitions = Annotated[flag.Text, typer.Option(metavar="N", help="Runs of each cell of a study, in all.")]


def register(app: typer.Typer) -> None:
    app.command()(study)
    app.command()(report)


def study(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A study file, or a job to repeat.", show_default=False)],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder, or the study's own to add cells to it.")
    ] = None,
    repetitions: Repetitions = None,
    seed: flag.Seed = None,
    backend: flag.Backend = None,
    workers: flag.Workers = None,
    address: flag.Address = None,
    as_json: flag.AsJson = False,
    method: flag.Method = None,
    rel_error: flag.RelError = None,
    replicates: flag.Replicates = None,
    max_seconds: flag.MaxSeconds = None,
    confidence: flag.Confidence = None,
    kernel: flag.Kernel = None,
    moves: flag.Moves = None,
    levels: flag.Levels = None,
    fractions: flag.Fractions = None,
    splitting_factor: flag.SplittingFactor = None,
    level_fraction: flag.LevelFraction = None,
    population: flag.Population = None,
    task_cpus: flag.TaskCpus = None,
    task_gpus: flag.TaskGpus = None,
    task_memory_gb: flag.TaskMemory = None,
) -> None:
    """Run every cell of a grid many times, and compare them. Limits and settings are those of each run."""
    settings = flag.settings_among(locals())
    from raydist.cli.study_printing import watch_study
    from raydist.studies import api

    folder = out or api.NEW_FOLDER
    watch_study(lambda show: api.study(file, repetitions=repetitions, out=folder, progress=show, **settings), as_json)


def report(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A run or study folder.", show_default=False)],
    output: Annotated[
        Path | None, typer.Option("-o", "--output", metavar="FILE", help="By default DIR/report.html.")
    ] = None,
) -> None:
    """Write one HTML page about a run or a study, finished or not, and print its path."""
    from raydist.report.api import write_report
    from raydist.results.text import printable

    print(printable(str(write_report(folder, output))))

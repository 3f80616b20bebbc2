"""The commands about one run."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from raydist.cli import options as flag
from raydist.cli import studies
from raydist.cli.exits import complain
from raydist.errors import InputError


def run(
    job: flag.JobFile,
    method: flag.Method = None,
    rel_error: flag.RelError = None,
    replicates: flag.Replicates = None,
    max_seconds: flag.MaxSeconds = None,
    seed: flag.Seed = None,
    backend: flag.Backend = None,
    workers: flag.Workers = None,
    address: flag.Address = None,
    out: flag.Out = None,
    as_json: flag.AsJson = False,
    confidence: flag.Confidence = None,
    kernel: flag.Kernel = None,
    moves: flag.Moves = None,
    levels: flag.Levels = None,
    fractions: flag.Fractions = None,
    splitting_factor: flag.SplittingFactor = None,
    level_fraction: flag.LevelFraction = None,
    population: flag.Population = None,
    keep_samples: flag.KeepSamples = None,
    keep_pairs: flag.KeepPairs = None,
    task_cpus: flag.TaskCpus = None,
    task_gpus: flag.TaskGpus = None,
    task_memory_gb: flag.TaskMemory = None,
) -> None:
    """Run a job and print its result."""
    settings = flag.settings_among(locals())
    from raydist.api import prepare, run_in_folder
    from raydist.cli.printing import watch

    watch(lambda show: run_in_folder(*prepare(job, None, settings), out, show), as_json)


def resume(
    folder: flag.Folder,
    rel_error: flag.RelError = None,
    replicates: flag.Replicates = None,
    max_seconds: flag.MaxSeconds = None,
    backend: flag.Backend = None,
    workers: flag.Workers = None,
    address: flag.Address = None,
    as_json: flag.AsJson = False,
    task_cpus: flag.TaskCpus = None,
    task_gpus: flag.TaskGpus = None,
    task_memory_gb: flag.TaskMemory = None,
    repetitions: studies.Repetitions = None,
) -> None:
    """Carry on a run or a study, or take a finished one further."""
    settings = flag.settings_among(locals())
    from raydist import api
    from raydist.cli.printing import watch
    from raydist.studies.folder import is_study_folder

    if is_study_folder(folder):
        from raydist.cli.study_printing import watch_study
        from raydist.studies.api import resume_study

        watch_study(lambda show: resume_study(folder, repetitions=repetitions, progress=show, **settings), as_json)
    if repetitions is not None:
        raise InputError(f"--repetitions is for a study, and {folder} is none. A run has --replicates.")
    watch(lambda show: api.resume(folder, progress=show, **settings), as_json)


def show(folder: flag.Folder, as_json: flag.AsJson = False) -> None:
    """Print the result of a run or a study, finished or not."""
    from raydist.cli.printing import print_result
    from raydist.results.result import load
    from raydist.studies.folder import is_study_folder

    if is_study_folder(folder):
        from raydist.cli.study_printing import print_study
        from raydist.studies.result import load_study

        print_study(load_study(folder), as_json)
    else:
        print_result(load(folder), as_json)


class Table(StrEnum):
    STATES = "states"
    PAIRS = "pairs"
    SOLUTIONS = "solutions"
    TAIL = "tail"


def sample(
    folder: flag.Folder,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="FILE", help="Ends in .csv or .parquet.")],
    n: Annotated[str | None, typer.Option("-n", metavar="N", help="How many states; by default all kept.")] = None,
    seed: Annotated[int | None, typer.Option(min=0, metavar="K", help="For another draw from the same run.")] = None,
    table: Annotated[Table, typer.Option(case_sensitive=False, help="What to write.")] = Table.STATES,
) -> None:
    """Write states given the event to a file; or a run's pairs, solutions or tail."""
    from raydist.files.export import check_table_path, write_table
    from raydist.results.result import load
    from raydist.settings import read_count

    check_table_path(output)
    result = load(folder)
    if table == Table.STATES:
        frame = result.sample(None if n is None else read_count(n, "-n"), seed)
        about = f": {frame.attrs['states']:,} different end states of {frame.attrs['roots']:,} distinct roots"
    elif n is not None or seed is not None:
        raise InputError(f"-n and --seed choose states. Leave them out to write the {table}.")
    else:
        frame, about = getattr(result, table)(), ""
    write_table(frame, output)
    print(f"Wrote {len(frame):,} rows to {output}{about}.")
    if table == Table.STATES and frame.attrs["states"] < len(frame):
        complain("note: some states repeat. For more, run to a smaller error and with a larger --keep-samples.")

"""Flags that several commands share. Values stay text here; `Settings` reads them, as it does a job's."""

from pathlib import Path
from typing import Annotated, Any

import typer


def _setting(text: str, metavar: str) -> Any:
    return typer.Option(help=text, metavar=metavar, show_default=False)


Text = str | None

RelError = Annotated[Text, _setting("Standard error / estimate, such as 0.01 or 1%.", "E")]
Replicates = Annotated[Text, _setting("Run this many in all; alone, in place of the job's error.", "N")]
MaxSeconds = Annotated[Text, _setting("Stop after this long.", "T")]

Method = Annotated[Text, _setting("gs, gs-is, adam, fixed-effort, median, crude or sampler.", "M")]
Seed = Annotated[Text, _setting("Drawn and recorded when absent.", "K")]
Confidence = Annotated[Text, _setting("Of the intervals; 0.95 by default.", "C")]
Kernel = Annotated[Text, _setting("One kernel, or several with commas.", "NAMES")]
Moves = Annotated[Text, _setting("Kernel moves in one step of a chain.", "N")]
Levels = Annotated[Text, _setting("Your own levels, with commas.", "LIST")]
Fractions = Annotated[Text, _setting("The share that passes each of those.", "LIST")]
SplittingFactor = Annotated[Text, _setting("One whole factor for all levels.", "S")]
LevelFraction = Annotated[Text, _setting("The share that should pass a level.", "RHO")]
Population = Annotated[Text, _setting("Particles in the pilot, or in a population run.", "N")]

KeepSamples = Annotated[Text, _setting("States of the event to keep.", "N")]
KeepPairs = Annotated[Text, _setting("Pairs (H, M) to keep.", "N")]

Backend = Annotated[Text, _setting("auto, ray or inline.", "B")]
Workers = Annotated[Text, _setting("The most tasks to run at once.", "W")]
Address = Annotated[Text, _setting("Join the Ray cluster at host:port.", "A")]
TaskCpus = Annotated[Text, _setting("CPUs for each task.", "N")]
TaskGpus = Annotated[Text, _setting("GPUs for each task.", "N")]
TaskMemory = Annotated[Text, _setting("Gigabytes for each task.", "GB")]

JobFile = Annotated[Path, typer.Argument(metavar="JOB", help="A job file, or a DIMACS CNF file.", show_default=False)]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A run folder.", show_default=False)]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="The run folder; by default a new one in raydist-runs.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def settings_among(arguments: dict[str, Any]) -> dict[str, Any]:
    """Those of a command's arguments that are settings of a run and were given."""
    from raydist.settings import Settings

    return {key: value for key, value in arguments.items() if key in Settings.model_fields and value is not None}

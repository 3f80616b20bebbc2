"""Study files: a job, a [grid] of changes to it, and a [study] table."""

import copy
import hashlib
import itertools
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypedDict, cast

from raydist.core import Event
from raydist.errors import InputError, placed, suggestion
from raydist.files.job_source import JobSource, JobTable
from raydist.files.paths import Paths, normal_path
from raydist.files.toml import read_toml, tidy_keys
from raydist.models import model_keys, read_model_table
from raydist.problems.job_file import read_job_table, tidy_job
from raydist.settings import KEEPING, PLACEMENT, SETTINGS, Settings

Values = dict[str, Any]  # names that the user chose: of a cell's axes, or in a [model] table

MAX_CELLS = 100_000
RUN_AXES = tuple(key for key in SETTINGS if key not in (*PLACEMENT, *KEEPING, "seed"))


class StudyOptions(TypedDict, total=False):
    """The [study] table, as it is written."""

    job: str
    repetitions: int | str
    seed: int | str
    truth: Any
    log10_truth: Any


@dataclass(frozen=True)
class StudyFile:
    """A job file reads as a study of one cell."""

    path: Path
    job_path: Path  # the file that holds [model]
    job: JobTable
    cells: dict[str, Values]  # by their keys
    options: StudyOptions

    def source(self) -> JobSource:
        """The base job, with the files of every cell."""
        folder = normal_path(self.job_path).parent
        needed = set()
        paths = Paths.within(folder)
        for values in {cell_key(model_values(values)): values for values in self.cells.values()}.values():
            with placed(f"{self.path}: {f'cell {describe(values)}: ' if values else ''}model."):
                needed |= read_model_table(edited_model(self.job["model"], values)).needed_files(paths)
        with placed(f"{self.path}: "):
            for key, text in self.job["expectations"].items():
                needed |= paths.code_files(text, f"expectations.{key}")
            return JobSource.gather(str(self.job_path), self.job, folder, needed)

    @property
    def paths(self) -> Paths:
        return Paths.within(normal_path(self.path).parent)


def is_study_file(path: Path) -> bool:
    """A file that cannot be read is none; reading it as a job says why."""
    try:
        return any(key.strip().lower() in ("study", "grid") for key in read_toml(path))
    except InputError:
        return False


def study_files(path: Path) -> set[Path]:
    """The study file and everything that it needs."""
    study = read_study(path)
    source = study.source()
    found = {normal_path(path), normal_path(study.job_path), *(Path(source.origin, name) for name in source.files)}
    for key in ("truth", "log10_truth"):
        truth = study.options.get(key)
        for text in truth.values() if isinstance(truth, dict) else [truth]:
            if isinstance(text, str):
                found |= study.paths.code_files(text, f"{path}: study.{key}")
    return found


def read_study(path: Path, grid: Any = None) -> StudyFile:
    """`grid` takes the place of the file's own."""
    if grid is not None:
        return replace(read_study(path), cells=read_grid(grid, is_job=True))
    if not is_study_file(path):
        return StudyFile(path, path, read_job_table(path), read_grid({}, is_job=True), {})
    with placed(f"{path}: "):
        tables = tidy_keys(read_toml(path), "", ("study", "grid", "model", "expectations", "run"))
        options = cast(StudyOptions, tidy_keys(tables.pop("study", {}), "study", StudyOptions.__annotations__))
        cells = read_grid(tables.pop("grid", {}), is_job=True)
        if ("job" in options) == ("model" in tables) or not isinstance(options.get("job", ""), str):
            raise InputError('give either a [model] table, or a job file under [study], as in job = "beam.toml".')
        own = tidy_job({"model": {}, **tables})
        job_path = path.parent / os.path.expanduser(options["job"]) if "job" in options else path
        base: JobTable = read_job_table(job_path) if "job" in options else {**own, "run": {}}
        Settings.read(own["run"], "run.")
        run = Settings.read(base["run"], "run.").updated(own["run"]).updated({"seed": options.get("seed")}).given()
    job: JobTable = {"model": base["model"], "expectations": base["expectations"] | own["expectations"], "run": run}
    return StudyFile(path, job_path, job, cells, options)


def read_grid(grid: Any, is_job: bool) -> dict[str, Values]:
    """Every combination of a table's lists; for several tables, the cells of them all, each once."""
    cells: dict[str, Values] = {}
    for table in grid if isinstance(grid, list | tuple) and grid else [grid]:
        if not isinstance(table, Mapping):
            raise InputError('grid: this must be a table of lists, with lines like method = ["gs", "gs-is"].')
        axes: dict[str, list[Any]] = {}
        for written, given in _flattened(table, ""):
            name = _axis_name(written, is_job)
            if name in axes:
                raise InputError(f"grid.{name}: it stands twice, in different spellings. Keep one.")
            axes[name] = _axis_values(name, given)
        if len(cells) + math.prod(map(len, axes.values())) > MAX_CELLS:
            raise InputError(f"grid: it has more than {MAX_CELLS:,} cells. Divide it among several studies.")
        for combination in itertools.product(*axes.values()):
            values = dict(zip(axes, combination, strict=True))
            cells.setdefault(cell_key(values), values)
    return cells


def cell_key(values: Values) -> str:
    """Names a cell by its values alone, whatever their order, and whether 20 is written 20 or 20.0."""

    def number(text: str) -> float | int:
        return int(float(text)) if float(text).is_integer() else float(text)

    canonical = json.loads(json.dumps(values), parse_float=number)
    return hashlib.sha256(json.dumps(canonical, sort_keys=True).encode()).hexdigest()[:16]


def model_values(values: Values) -> Values:
    return {name: value for name, value in values.items() if name not in RUN_AXES}


def edited_model(model: Values, values: Values) -> Values:
    """The [model] table of a cell."""
    model = copy.deepcopy(model)
    changes = model_values(values)
    threshold = changes.pop("threshold", None)
    for name, value in changes.items():
        *parents, last = name.split(".")
        if parents == ["params"]:
            model.setdefault("params", {})
        table = model
        for parent in parents:
            if not isinstance(table.get(parent), dict):
                tables = [key for key, item in table.items() if isinstance(item, dict)]
                raise InputError(f"{name}: the job has no table {parent!r}. {suggestion(parent, tables)}")
            table = table[parent]
        table[last] = value
    if threshold is not None:
        if "event" not in model:
            raise InputError("event: this model has none, so the grid cannot set a threshold.")
        event = str(model["event"])
        with placed("event: "):
            comparison = Event.parse(event, None if any(map(str.isdigit, event)) else 0.5).comparison
        model["event"] = f"{comparison} {threshold}"
    return model


def describe(values: Values) -> str:
    return ", ".join(f"{name} = {value_text(value)}" for name, value in values.items())


def value_text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(value_text, value))
    return f"{value:.12g}" if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)


def _flattened(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    """TOML reads inputs.x.size as nested tables."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _axis_name(written: str, is_job: bool) -> str:
    parts = [part.strip() for part in written.split(".")]
    if len(parts) > 1 and parts[0].lower() in ("model", "run"):
        del parts[0]
    (first,) = tidy_keys({parts[0]: None}, "grid")
    if first in SETTINGS and first not in RUN_AXES:
        raise InputError(f"grid.{first}: it cannot vary within a study. Give it once, under [run].")
    known = (*RUN_AXES, *sorted({"threshold", *model_keys()}))
    if is_job and first not in known:
        raise InputError(
            f"grid.{written}: unknown key. {suggestion(first, known)} "
            "Name a part of the model by its path, as in inputs.x.size or params.capacity."
        )
    return ".".join([first, *parts[1:]]) if is_job or first in RUN_AXES else written


def _axis_values(name: str, given: Any) -> list[Any]:
    listed = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not listed:
        raise InputError(f"grid.{name}: the list is empty. Give at least one value.")
    if name in RUN_AXES:
        return [Settings.read({name: value}, "grid.").given().get(name) for value in listed]
    try:
        return json.loads(json.dumps(listed, allow_nan=False, default=lambda value: value.tolist()))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"grid.{name}: a value must be a finite number, text, or a list or table of them.") from None

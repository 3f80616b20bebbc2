"""Reading a job: from its file to a `JobSource`, which holds its checked tables and every file that it needs."""

import json
from collections.abc import Mapping
from itertools import permutations
from pathlib import Path
from typing import Any

from raydist.errors import InputError, placed
from raydist.files.job_source import JobSource, JobTable
from raydist.files.paths import Paths, normal_path
from raydist.files.toml import TomlTable, read_toml, tidy_keys
from raydist.models import kinds, model_keys, read_model_table
from raydist.settings import SETTINGS

_ARCHIVE_ENDINGS = ("", ".gz", ".xz", ".bz2", ".zst")


def read_source(path: Path) -> JobSource:
    table = read_job_table(path)
    folder = normal_path(path).parent
    paths = Paths.within(folder)
    with placed(f"{path}: "):
        with placed("model."):
            needed = read_model_table(table["model"]).needed_files(paths)
        for key, text in table["expectations"].items():
            needed |= paths.code_files(text, f"expectations.{key}")
        source = JobSource.gather(str(path), table, folder, needed)
        _check_for_keys_among_inputs(source)
    return source


def read_job_table(path: Path) -> JobTable:
    """The tables of a job file; a kind's own file, such as a CNF file, stands for its job."""
    for kind in kinds().values():
        if path.name.lower().endswith(tuple(own + packed for own in kind.endings for packed in _ARCHIVE_ENDINGS)):
            return tidy_job({"model": {"kind": kind.name, "file": path.name}})
    if (path / "result.json").is_file():
        raise InputError(f"{path}: this is the folder of a run, not a job. Carry it on with `raydist resume`.")
    table = read_toml(path)
    with placed(f"{path}: "):
        if {key.strip().lower() for key in table} & {"study", "grid"}:
            raise InputError("this is a study, not a single job. Run it with `raydist study`.")
        return tidy_job(table)


def tidy_job(table: TomlTable) -> JobTable:
    """The three tables, as JSON data, with our own keys in their usual spelling."""
    tables = tidy_keys(table, "", ("model", "expectations", "run"))
    if "model" not in tables:
        raise InputError("there is no [model] table. `raydist init` writes a job to start from.")
    expectations = tables.get("expectations", {})
    if not isinstance(expectations, dict):
        raise InputError("expectations: this must be a table, written [expectations].")
    for name, text in expectations.items():
        if not isinstance(text, str):
            raise InputError(f'expectations.{name}: give a formula or "file.py:name" in quotes, not {text!r}.')
    tidy = {"model": tidy_keys(tables["model"], "model"), "expectations": expectations}
    tidy["run"] = tidy_keys(tables.get("run", {}), "run")
    _check_for_misplaced_keys(tidy)
    return json.loads(json.dumps(tidy, default=str))


def _check_for_misplaced_keys(tables: Mapping[str, Any]) -> None:
    known = {"model": model_keys(), "run": set(SETTINGS)}
    for table, other in permutations(known):
        for key in tables[table]:
            if key in known[other] - known[table]:
                raise InputError(f"{table}.{key}: this key belongs under [{other}].")


def _check_for_keys_among_inputs(source: JobSource) -> None:
    """A line that is added below [model.inputs] makes a constant. One that nothing uses was meant for another table."""
    inputs = source.table["model"].get("inputs", {})
    for table, known in (("model", model_keys()), ("run", set(SETTINGS))):
        for key in (key for key in inputs if key in known and isinstance(inputs[key], int | float)):
            texts = json.dumps(source.table).encode(), *source.files.values()
            if sum(text.count(key.encode()) for text in texts) == 1:
                raise InputError(f"model.inputs.{key}: nothing uses this constant. As a key it goes under [{table}].")

"""One call of a job's score, to debug a deck before a run."""

import math
import re
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from raydist.core import Array, Findings
from raydist.core.summary import InputRow
from raydist.errors import InputError, ModelError, suggestion
from raydist.models.scored import ScoredModel
from raydist.problems.job import read_job
from raydist.results.estimate import json_ready
from raydist.results.input_tables import input_table
from raydist.results.text import aligned, duration
from raydist.scores.calls import CallFailed
from raydist.scores.isolation import call_isolated, end_isolation
from raydist.scores.meter import Meter
from raydist.store.folder import new_folder

Values = Mapping[str, float | list[float]]

_MOST_SHOWN = 12  # components of a vector


@dataclass(frozen=True)
class OneCall:
    """All that went into a call and came out of it."""

    inputs: Values
    outputs: dict[str, float]
    score: float | None
    in_event: bool | None  # None for a quantile or an integral, and after a failure
    seconds: float
    folder: str | None
    failure: str | None
    defined: Values
    distributions: list[InputRow]
    remarks: list[str]

    def to_dict(self) -> Findings:
        return json_ready(asdict(self))

    def __str__(self) -> str:
        kinds: dict[str, Values] = {"input": self.inputs, "output": self.outputs, "define": self.defined}
        rows = [(kind, name, _shown(value)) for kind, values in kinds.items() for name, value in values.items()]
        side = {True: ", in the event", False: ", not in the event", None: ""}[self.in_event]
        rows += [("score", "", "failed" if self.score is None else _shown(self.score) + side)]
        rows += [("time", "", duration(self.seconds))]
        if self.folder:
            rows += [("folder", "", self.folder)]
        _, header, described = input_table(self.distributions)
        return "\n".join([*aligned([header, *described]), *self.remarks, "", *aligned(rows)])


def one_call(job: Path, assignments: Sequence[str], out: Path | None) -> OneCall:
    """Call the score of a `job` at the inputs' medians.

    Args:
        job: the job file.
        assignments: other values, such as "R1=950" or "x[2]=0.5".
        out: the folder of a program's call, which is kept; by default a temporary one.
    """
    problem = read_job(job)
    model = problem.model
    scorer = problem.scorer
    if scorer is None or not isinstance(model, ScoredModel):
        raise InputError(f"{job}: try is for a job of kind function or integral, whose score takes named inputs.")
    if out and not scorer.program:
        raise InputError(f"--out is the folder of a program's call, and {job} has no program. Leave it out.")
    values = {name: np.array(x, float) for name, x in model.values(np.zeros((1, model.dimension))).items()}
    for assignment in assignments:
        _assign(values, assignment)
    folder = (
        scorer.program and (new_folder(out, "") if out else Path(tempfile.mkdtemp(prefix="raydist-try-"))).absolute()
    )
    outputs = dict[str, float]()
    score = math.nan
    failure = None
    started = time.perf_counter()
    defined: dict[str, Array] = {}
    try:
        if scorer.program and folder:
            outputs = scorer.program.call_in(folder, scorer.for_program(values), scorer.timeout, Meter())
        named = values | {name: np.array([x]) for name, x in outputs.items()}
        with suppress(ModelError):
            defined = scorer.scope.completed(named, scorer.scope.shown, 1)
        arguments = named, 1
        is_python = scorer.function.is_python
        attempt = scorer.function.attempt
        before = time.perf_counter() - started
        timed = partial(_timed, attempt)
        score, own = call_isolated(timed, arguments, scorer.timeout, Meter()) if is_python else timed(*arguments)
        seconds = before + own
    except CallFailed as failed:
        failure = failed.failure.reason
        seconds = time.perf_counter() - started
    finally:
        end_isolation()
    has_failed = math.isnan(score)
    has_event = model.quantity == "probability" and model.event.probability is None
    return OneCall(
        {name: x[0].tolist() for name, x in values.items()},
        outputs,
        None if has_failed else score,
        bool(model.event.holds(model.from_score(np.array(score)))) if has_event and not has_failed else None,
        seconds,
        str(folder) if folder else None,
        (failure or "The score is NaN.") if has_failed else None,
        {name: x[0].tolist() for name, x in defined.items() if name in scorer.scope.definitions},
        model.description()["inputs"],
        model.description().get("remarks", []),
    )


def _timed(attempt: Callable[..., Array], *arguments: Any) -> tuple[float, float]:
    """The score and its seconds, without the start of a process for it."""
    started = time.perf_counter()
    return float(attempt(*arguments)[0]), time.perf_counter() - started


def _assign(values: dict[str, Array], assignment: str) -> None:
    match = re.fullmatch(r"\s*([^=\[\s]+)\s*(?:\[(\d+)\])?\s*=(.*)", assignment)
    if not match:
        raise InputError(f"{assignment!r} gives no value. Write NAME=VALUE, as in {next(iter(values))}=1.5.")
    if match[1] not in values:
        raise InputError(f"{assignment}: {match[1]!r} is not an input. {suggestion(match[1], values)}")
    target = values[match[1]].reshape(-1)
    if match[2] and int(match[2]) >= len(target):
        raise InputError(f"{assignment}: {match[1]} has {len(target)} values, numbered from 0.")
    target = target[int(match[2]) :][:1] if match[2] else target
    try:
        target[:] = np.asarray_chkfinite([float(number) for number in match[3].strip(" []").split(",")])
    except ValueError:
        wanted = "one number" + (f", or {len(target)} with commas" if len(target) > 1 else "")
        raise InputError(f"{assignment}: give {wanted}.") from None


def _shown(value: float | list[float]) -> str:
    numbers = np.ravel(value)
    more = f", ... {len(numbers):,} values" if len(numbers) > _MOST_SHOWN else ""
    return ", ".join(f"{number:.13g}" for number in numbers[:_MOST_SHOWN].tolist()) + more

"""From a cell and a repetition to a problem and its settings. This is what a worker is sent."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, cast

from raydist.core import Kernel
from raydist.core.summary import EstimateData, Summary, headlines
from raydist.errors import InputError, RaydistError
from raydist.files.job_source import JobSource
from raydist.methods import check_settings
from raydist.problems.job import Job
from raydist.problems.problem import Expectations, Problem, with_default_method
from raydist.runtime.api import SEED_BITS
from raydist.scores.user_code import made_by
from raydist.settings import Given, Settings
from raydist.studies.records import Repetition, RunRecord, ScaledEstimate
from raydist.studies.statistics import unit_exponent
from raydist.studies.study_file import RUN_AXES, Values, cell_key, edited_model, model_values

_MOST_BUILT = 64
_KEPT = ("status", "method", "replicates", "hits", "score_calls", "failed_calls", "cpu_seconds")
_AS_A_REPETITION = {"backend": "inline", "keep_samples": 0, "keep_pairs": 0}


@dataclass(frozen=True)
class FromJob:
    source: JobSource

    def __call__(self, values: Values) -> Problem:
        table = self.source.table
        return Job(replace(self.source, table={**table, "model": edited_model(table["model"], values)}))


@dataclass(frozen=True)
class FromPython:
    model: Any  # or a function that makes one from a cell's values
    expectations: Expectations | None
    kernels: Mapping[str, Kernel]

    def __call__(self, values: Values) -> Problem:
        if hasattr(self.model, "event") and not isinstance(self.model, type):
            if values:
                raise InputError(f"grid.{next(iter(values))}: to vary the model, give a function that makes it.")
            return Problem(self.model, self.expectations, self.kernels)
        misfit = "give a model, or a function of the grid's values that makes one"
        return Problem(
            made_by(self.model, values, "the model could not be made", misfit), self.expectations, self.kernels
        )


@dataclass
class Design:
    make: Callable[[Values], Problem]
    settings: Settings
    cells: list[Values]
    needs_witnesses: bool = False  # whether the first run of each cell adds to its fingerprint
    policy: Given = field(default_factory=dict)  # in place of the models' `on_failure` and `timeout`

    def __post_init__(self) -> None:
        self._built: dict[str, Problem] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Design, (self.make, self.settings, self.cells, self.needs_witnesses, self.policy)

    def prepare(self, repetition: Repetition) -> tuple[Problem, Settings]:
        values = self.cells[repetition.cell]
        problem = self._problem(model_values(values))
        seed = repetition_seed(self.settings.seed or 0, cell_key(values), repetition.number)
        own = {name: value for name, value in values.items() if name in RUN_AXES}
        settings = self.settings.updated({**own, **_AS_A_REPETITION, "seed": seed})
        settings = with_default_method(problem, settings)
        check_settings(problem.model, settings)
        return problem, settings

    def constants(self, values: Values) -> Values:
        """Of a cell's model, with its threshold. Nothing if it cannot be made, which its runs will tell of."""
        try:
            problem = self._problem(model_values(values))
        except RaydistError:
            return {}
        model = problem.model
        has_threshold = model.quantity == "probability" and model.event_text.startswith(f"score {model.event}")
        threshold = {"threshold": model.event.threshold} if has_threshold and not model.event.probability else {}
        return threshold | (problem.scorer.scope.constants if problem.scorer else {})

    def _problem(self, values: Values) -> Problem:
        key = cell_key(values)
        if key not in self._built:
            if len(self._built) >= _MOST_BUILT:
                self._built.popitem()  # the newest, since cells come round in a cycle
            self._built[key] = self.make(values).adjusted(**self.policy)
        return self._built[key]


def repetition_seed(study_seed: int, key: str, number: int) -> int:
    return int.from_bytes(hashlib.sha256(f"{study_seed} {key} {number}".encode()).digest()[: SEED_BITS // 8])


def condense(summary: Summary) -> RunRecord:
    """What is kept of a result."""
    found = headlines(summary) | {f"E[{k}]": data for k, data in summary["expectations"].items()}
    record = cast(RunRecord, {key: value for key, value in summary.items() if key in _KEPT})
    record["estimates"] = {name: _in_units(data) for name, data in found.items()}
    record["warnings"] = [warning["code"] for warning in summary["warnings"]]
    return record


def _in_units(data: EstimateData) -> ScaledEstimate:
    log10 = data.get("log10") or 0.0
    exponent = unit_exponent(log10)
    if not exponent:
        return [*(data[key] for key in ("estimate", "std_error", "low", "high")), 0]
    value, low, high = (
        data[end] if data[key] is None else 10 ** (data[key] - exponent)
        for end, key in (("estimate", "log10"), ("low", "log10_low"), ("high", "log10_high"))
    )
    return [value, data["rel_error"] and data["rel_error"] * value, low, high, exponent]

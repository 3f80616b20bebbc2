"""A study's runs, before and after they end."""

from typing import Any, NamedTuple, TypedDict

from raydist.core import Plan
from raydist.problems.fingerprint import Fingerprint
from raydist.store.folder import Checkpoint

# Estimate, standard error, low, high, and the exponent of the power of ten that they are counted in.
ScaledEstimate = list[Any]


class Paused(NamedTuple):
    plan: Plan
    checkpoint: Checkpoint
    seconds_left: float | None = None  # on one core


class Repetition(NamedTuple):
    cell: int
    number: int
    paused: Paused | None = None


class RunRecord(TypedDict, total=False):
    """A line of a study's log. That of a failed run has only the first four keys."""

    cell: str
    repetition: int
    status: str
    error: str
    method: str
    replicates: int
    hits: int
    score_calls: int
    failed_calls: int
    cpu_seconds: float
    estimates: dict[str, ScaledEstimate]
    warnings: list[str]
    fingerprint: Fingerprint  # in the first run of a cell whose model was made in Python


Ending = RunRecord | Paused | str  # a condensed result, the state so far, or why it failed

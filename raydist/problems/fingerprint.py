"""Telling that a model made in Python is not the one that a stored run had.

Ordinary draws never reach the tail, so a fingerprint also looks at witnesses: states that the run has been at.
"""

from contextlib import suppress
from dataclasses import replace
from typing import Any, NotRequired, TypedDict

import numpy as np

from raydist.core import Array
from raydist.core.noise import stream
from raydist.problems.problem import Problem
from raydist.scores.calls import CallFailed
from raydist.scores.meter import Meter, current_meter, metered

FEW_CALLS = 3  # of a thrifty fingerprint, with its witness
_MOST_WITNESSES, _MOST_NUMBERS = 128, 1024  # so that a fingerprint is small enough for a header


class Fingerprint(TypedDict):
    names: list[str]
    numbers: list[float]
    draws: NotRequired[int]
    witnesses: NotRequired[list[Any]]
    at_witnesses: NotRequired[list[float]]


def fingerprint(problem: Problem, is_thrifty: bool = False) -> Fingerprint:
    return _fingerprint(problem, FEW_CALLS - 1 if is_thrifty or problem.model.is_costly else 16)


def _fingerprint(problem: Problem, draws: int) -> Fingerprint:
    """A program is known by its files, which takes no call."""
    model, scorer = problem.model, problem.scorer
    states, names = model.draw(draws, stream(0)), [str(model.event), *problem.columns]
    if scorer and scorer.program:
        values = {**model.values(states), **dict(zip(scorer.output_names, stream(0).random((99, draws)), strict=False))}
        names, numbers = [*names, scorer.program.digest], [float(np.sum(x)) for x in values.values()]
        with suppress(CallFailed, KeyError):
            numbers += scorer.function.attempt(values, draws, 0 if scorer.function.takes_rng else None).tolist()
    else:
        with metered(_unlogged()):
            numbers = (model.score_if_defined if scorer else model.score)(states).tolist()
    names += [problem.on_failure] * (problem.on_failure != "stop")
    return {"names": names, "numbers": [model.log_scale, *numbers], "draws": draws}


def witnessed(problem: Problem, states: Array, is_thrifty: bool = False) -> dict[str, list[Any]]:
    """What to add to a fingerprint, given states from the first level to the event."""
    if problem.scorer and problem.scorer.program:
        return {"witnesses": []}
    most = 1 if is_thrifty or problem.model.is_costly else min(max(_MOST_NUMBERS // states[0].size, 2), _MOST_WITNESSES)
    states = states[np.unique(np.linspace(len(states) - 1, 0, most).astype(int))]
    return {"witnesses": [str(states.dtype), states.tolist()], "at_witnesses": _behaviour(problem, states)}


def is_same_model(problem: Problem, stored: Fingerprint, is_random: bool = False) -> bool:
    """Of a score that draws random numbers of its own, only the names can be compared."""
    now = _fingerprint(problem, stored.get("draws", len(stored["numbers"]) - 1))
    if now["names"] != stored["names"] or not (is_random or _agree(now["numbers"], stored["numbers"])):
        return False
    if is_random or not stored.get("witnesses"):
        return True
    dtype, rows = stored["witnesses"]
    states = np.array(rows, dtype)
    is_alike = states.shape[1:] == problem.model.draw(1, stream(0)).shape[1:]
    return is_alike and _agree(_behaviour(problem, states), stored["at_witnesses"])


def _behaviour(problem: Problem, states: Array) -> list[float]:
    """The scores, what the model makes of the states, and the expectations and signs on those of the event."""
    with metered(_unlogged()):
        model, scores = (
            problem.model,
            (problem.model.score_if_defined if problem.scorer else problem.model.score)(states),
        )
    hits = states[model.event.holds(scores)]
    with np.errstate(all="ignore"):
        totals = [np.sum(x, dtype=float) for x in (*model.values(states).values(), *problem.evaluate(hits))]
    signs = model.signs(hits) if len(hits) else 0.0
    return np.hstack([scores, totals, np.sum(signs), model.dynamics(states, stream(0))]).tolist()


def _unlogged() -> Meter:
    """These calls are no part of any estimate."""
    return Meter(replace(current_meter().supervisor, hear=lambda work, call: None))


def _agree(first: list[float], second: list[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, 1e-9, 0, equal_nan=True)

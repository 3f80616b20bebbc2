"""Telling that a model made in Python is not the one that a stored run had.

Ordinary draws never reach the tail, so a fingerprint also looks at witnesses: states that the run has been at.
"""

from typing import Any, NotRequired, TypedDict

import numpy as np

from raydist.core import Array
from raydist.core.noise import stream
from raydist.problems.problem import Problem

_MOST_WITNESSES, _MOST_NUMBERS = 128, 1024  # so that a fingerprint is small enough for a header


class Fingerprint(TypedDict):
    names: list[str]
    numbers: list[float]
    witnesses: NotRequired[list[Any]]
    at_witnesses: NotRequired[list[float]]


def fingerprint(problem: Problem) -> Fingerprint:
    model = problem.model
    scores = model.score(model.draw(2 if model.is_costly else 16, stream(0)))
    return {"names": [str(model.event), *problem.columns], "numbers": [model.log_scale, *scores.tolist()]}


def witnessed(problem: Problem, states: Array) -> dict[str, list[Any]]:
    """What to add to a fingerprint, given states from the first level to the event."""
    most = 1 if problem.model.is_costly else min(max(_MOST_NUMBERS // states[0].size, 2), _MOST_WITNESSES)
    states = states[np.unique(np.linspace(len(states) - 1, 0, most).astype(int))]
    return {"witnesses": [str(states.dtype), states.tolist()], "at_witnesses": _behaviour(problem, states)}


def is_same_model(problem: Problem, stored: Fingerprint) -> bool:
    now = fingerprint(problem)
    if now["names"] != stored["names"] or not _agree(now["numbers"], stored["numbers"]):
        return False
    if "witnesses" not in stored:
        return True
    dtype, rows = stored["witnesses"]
    states = np.array(rows, dtype)
    is_alike = states.shape[1:] == problem.model.draw(1, stream(0)).shape[1:]
    return is_alike and _agree(_behaviour(problem, states), stored["at_witnesses"])


def _behaviour(problem: Problem, states: Array) -> list[float]:
    """The scores, what the model makes of the states, and the expectations and signs on those of the event."""
    model, scores = problem.model, problem.model.score(states)
    hits = states[model.event.holds(scores)]
    with np.errstate(all="ignore"):
        totals = [np.sum(x, dtype=float) for x in (*model.values(states).values(), *problem.evaluate(hits))]
    signs = model.signs(hits) if len(hits) else 0.0
    return np.hstack([scores, totals, np.sum(signs), model.dynamics(states, stream(0))]).tolist()


def _agree(first: list[float], second: list[float]) -> bool:
    return len(first) == len(second) and np.allclose(first, second, 1e-9, 0, equal_nan=True)

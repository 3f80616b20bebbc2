"""A model together with the expectations asked of it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from raydist.arrays import Array, Floats
from raydist.errors import InputError
from raydist.formula import Formula
from raydist.models.base import BaseModel
from raydist.models.custom import CustomModel
from raydist.models.user_code import UserFunction
from raydist.noise import stream

Expectations = Mapping[str, str | Callable[..., Any]]


class Problem:
    """The columns of H are the user's expectations, in order, and then the model's own."""

    def __init__(self, model: Any, expectations: Expectations | None = None) -> None:
        self.model: BaseModel = model if isinstance(model, BaseModel) else CustomModel(model)
        if expectations is not None and not isinstance(expectations, Mapping):
            raise InputError('expectations: give a name for each, as in {"load": "F"}.')
        if expectations and self.model.event.probability is not None:
            raise InputError("expectations: they need a threshold. Find the quantile first, then run with it.")
        example = self.model.values(self.model.draw(2, np.random.default_rng(0)))
        sizes = {name: None if column.ndim == 1 else column.shape[1] for name, column in example.items()}
        self.row_bytes = sum(column[0].nbytes for column in example.values())
        asked, own = (
            {
                str(name): UserFunction(f, sizes, f"expectations.{name}", self.model.vectorized, isinstance(f, str))
                for name, f in functions.items()
            }
            for functions in (expectations or {}, self.model.own_expectations())
        )
        self._functions = [*asked.values(), *own.values()]
        self.columns = [column for name, function in asked.items() for column in _column_names(name, function)]
        self.own_sizes = {name: _size(function) for name, function in own.items()}
        self.width = len(self.columns) + sum(size or 1 for size in self.own_sizes.values())

    def evaluate(self, states: Array) -> Floats:
        """h of each state, with a row for each column."""
        if not self._functions or not len(states):
            return np.zeros((self.width, len(states)))
        values = self.model.values(states)
        return np.concatenate([f(values, len(states)).reshape(len(states), -1).T for f in self._functions])


def _size(function: UserFunction) -> int | None:
    return function.function.size if isinstance(function.function, Formula) else None


def _column_names(name: str, function: UserFunction) -> list[str]:
    size = _size(function)
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]


def fingerprint(problem: Problem) -> dict[str, Any]:
    """Enough to tell that a model made in Python is another one."""
    model = problem.model
    scores = model.score(model.draw(2 if model.is_costly else 16, stream(0)))
    return {"names": [str(model.event), *problem.columns], "numbers": [model.log_scale, *scores.tolist()]}


def is_same_model(first: dict[str, Any], second: dict[str, Any]) -> bool:
    numbers = first["numbers"], second["numbers"]
    return first["names"] == second["names"] and len(numbers[0]) == len(numbers[1]) and np.allclose(*numbers, 1e-9, 0)

"""A model together with the expectations asked of it."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from raydist.core import Array, BaseModel, Floats, Kernel
from raydist.errors import InputError
from raydist.inputs.formula import Formula
from raydist.models.custom.model import CustomModel
from raydist.scores.user_code import UserFunction
from raydist.settings import Settings
from raydist.stats.tally import Keep

Expectations = Mapping[str, str | Callable[..., Any]]

_SAMPLES, _PAIRS, _DISTINCT = 20_000, 100_000, 100_000
_BYTES = 2**23  # for each of the three


class Problem:
    """The columns of H are the user's expectations, in order, and then the model's own."""

    def __init__(
        self, model: Any, expectations: Expectations | None = None, kernels: Mapping[str, Kernel] | None = None
    ) -> None:
        self.model: BaseModel = model if isinstance(model, BaseModel) else CustomModel(model)
        if kernels:
            self.model = copy.copy(self.model)
            self.model.own_kernels = kernels
        expectations = named_expectations(expectations)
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
            for functions in (expectations, self.model.own_expectations())
        )
        self._functions = [*asked.values(), *own.values()]
        self.columns = [column for name, function in asked.items() for column in _column_names(name, function)]
        self.own_sizes = {name: _size(function) for name, function in own.items()}
        self.width = len(self.columns) + sum(size or 1 for size in self.own_sizes.values())

    def keep(self, settings: Settings) -> Keep:
        samples = max(min(_SAMPLES, _BYTES // max(self.row_bytes, 1)), 100)
        pairs = min(_PAIRS, _BYTES // (16 + 8 * len(self.columns)))
        return Keep(
            samples if settings.keep_samples is None else settings.keep_samples,
            pairs if settings.keep_pairs is None else settings.keep_pairs,
            min(_DISTINCT, 8 * _BYTES // max(self.row_bytes, 1)) if self.model.countable else 0,
        )

    def evaluate(self, states: Array) -> Floats:
        """h of each state, with a row for each column."""
        if not self._functions or not len(states):
            return np.zeros((self.width, len(states)))
        values = self.model.values(states)
        return np.concatenate([f(values, len(states)).reshape(len(states), -1).T for f in self._functions])


def named_expectations(given: Any) -> Expectations:
    if given is not None and not isinstance(given, Mapping):
        raise InputError('expectations: give a name for each, as in {"load": "F"}.')
    return given or {}


def _size(function: UserFunction) -> int | None:
    return function.function.size if isinstance(function.function, Formula) else None


def _column_names(name: str, function: UserFunction) -> list[str]:
    size = _size(function)
    return [name] if size is None else [f"{name}[{index}]" for index in range(size)]

"""Copulas with dependence in their tails: Student's, and those of Clayton, Gumbel and Frank."""

import math
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from raydist.core import Floats, Indices, arguments, squared_norms
from raydist.errors import InputError, suggestion
from raydist.inputs.dependence import Copula
from raydist.inputs.dependence.archimedean import Archimedean, Clayton, Frank, Generator, Gumbel
from raydist.inputs.dependence.gaussian import Components, checked_matrix, cholesky_factor
from raydist.inputs.marginals import named_marginal

_MOST_JOINED = 100
_MOST_THETA = 200


class _Family(NamedTuple):
    generator: Callable[[float], Generator]
    wanted: str  # of theta
    holds: Callable[[float], bool]


_ARCHIMEDEAN = {
    "clayton": _Family(Clayton, f"above 0 and at most {_MOST_THETA}", lambda theta: 0 < theta <= _MOST_THETA),
    "gumbel": _Family(Gumbel, f"from 1 to {_MOST_THETA}", lambda theta: 1 <= theta <= _MOST_THETA),
    "frank": _Family(
        Frank, f"from -{_MOST_THETA} to {_MOST_THETA}, but not 0", lambda theta: 0 < abs(theta) <= _MOST_THETA
    ),
}
_STUDENT = ("t", "student")


def read_copula(given: Any, components: Components) -> Copula:
    if not isinstance(given, Mapping):
        raise InputError('write a table, as in { family = "clayton", inputs = ["x", "y"], theta = 2 }.')
    table = {str(key).strip().lower(): value for key, value in given.items()}
    family = str(table.get("family", "")).strip().lower()
    families = [*_ARCHIMEDEAN, *_STUDENT]
    if family not in families:
        cure = "Give it as `correlation`." if family in ("gaussian", "normal") else suggestion(family, families)
        raise InputError(f"family: {family!r} is unknown. {cure}")
    needed = ["family", "inputs", *(["df", "correlation"] if family in _STUDENT else ["theta"])]
    for key in sorted(table.keys() - {*needed, "rotated"}) or sorted(needed - table.keys()):
        problem = "unknown key" if key in table else "this key is missing"
        raise InputError(f"{key}: {problem}. The family {family} takes {', '.join(needed[1:])} and rotated.")
    names = [table["inputs"]] if isinstance(table["inputs"], str) else arguments.listed("inputs", table["inputs"])
    columns = np.array([column for name in names for column in components(name)], np.intp)
    if not 2 <= len(set(columns)) == len(columns) <= _MOST_JOINED:
        raise InputError(f"inputs: name from 2 to {_MOST_JOINED} variables, each of them once.")
    signs = np.full(len(columns), -1.0 if arguments.flag("rotated", table.get("rotated", False)) else 1.0)
    if family in _STUDENT:  # which looks the same rotated
        return Student(columns, arguments.positive("df", table["df"]), _matrix(table["correlation"], len(columns)))
    generator, wanted, holds = _ARCHIMEDEAN[family]
    if (theta := arguments.number("theta", table["theta"], wanted, holds)) < 0:
        if len(columns) > 2:
            raise InputError("theta: only two variables can all depend on each other negatively. Make it positive.")
        signs[1] *= -1
    return Archimedean(columns, generator(abs(theta)), signs)


def _matrix(given: Any, size: int) -> Floats:
    return checked_matrix(np.where(np.eye(size), 1.0, float(given)) if isinstance(given, Real) else given, size)


class Student:
    """Given k uncorrelated Student variables, the next is Student's too, with k more degrees of freedom."""

    def __init__(self, columns: Indices, df: float, matrix: Floats) -> None:
        self.columns = columns
        self._df = df
        self._factor = cholesky_factor(matrix)
        self._given = [named_marginal("t", {"df": df + k}) for k in range(len(columns))]

    def joined(self, independent: Floats) -> Floats:
        uncorrelated = np.empty(independent.shape)
        length = np.full(len(independent), math.sqrt(self._df))
        for k, marginal in enumerate(self._given):
            uncorrelated[:, k] = marginal.from_normal(independent[:, k]) * length / math.sqrt(self._df + k)
            length = np.hypot(length, uncorrelated[:, k])
        return self._given[0].to_normal(uncorrelated @ self._factor.T)

    def log_density(self, joined: Floats) -> Floats:
        if not self._factor.diagonal().all():
            return np.full(len(joined), np.nan)
        students = self._given[0].from_normal(joined)
        df = self._df
        together = np.log1p(squared_norms(np.linalg.solve(self._factor, students.T).T) / df)
        return ((df + 1) * np.log1p(students**2 / df).sum(axis=1) - (df + len(self.columns)) * together) / 2

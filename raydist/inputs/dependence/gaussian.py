"""The Gaussian copula, from correlations of pairs or from a matrix."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from raydist.core import Floats, Indices, arguments, squared_norms
from raydist.errors import InputError, placed, suggestion
from raydist.inputs.marginals import Marginal

MAX_CORRELATED = 5_000
KINDS = ("normal", "pearson", "spearman", "kendall")

_ROUNDING = 1e-9
_NO_VARIANCE = 1e-12  # that the earlier variables leave to one
_TYPED = 1e-6  # the error of a correlation as people write it down
Components = Callable[[Any], range]


class Gaussian:
    def __init__(self, columns: Indices, matrix: Floats) -> None:
        self.columns = columns
        self.factor = cholesky_factor(matrix)

    def joined(self, independent: Floats) -> Floats:
        return independent @ self.factor.T

    def log_density(self, joined: Floats) -> Floats:
        if not self.factor.diagonal().all():
            return np.full(len(joined), np.nan)
        independent = np.linalg.solve(self.factor, joined.T).T
        return (squared_norms(joined) - squared_norms(independent)) / 2 - np.log(self.factor.diagonal()).sum()


def gaussian_copula(
    given: Any, kind: Any, components: Components, labels: Sequence[str], marginals: Sequence[Marginal | None]
) -> list[Gaussian]:
    """One, or none if nothing is correlated."""
    kind = str(kind).strip().lower()
    if kind not in KINDS:
        raise InputError(f"correlation_kind: {kind!r} is unknown. {suggestion(kind, KINDS)}")
    given = _table_or_pairs(given)
    with placed(
        f"correlation: {given['file']}: " if isinstance(given, Mapping) and "file" in given else "correlation: "
    ):
        if isinstance(given, Mapping):
            columns, matrix = _from_matrix(given, components, len(labels))
        else:
            columns, matrix = _from_pairs([_pair(entry, components) for entry in given])
        if kind != "normal":
            matrix = _in_normal_space(matrix, kind, [labels[c] for c in columns], [marginals[c] for c in columns])
        return [Gaussian(columns, matrix)] if len(columns) else []


def cholesky_factor(matrix: Floats) -> Floats:
    """With a zero column for each variable that the earlier ones determine, as a correlation of 1 does."""
    try:
        factor: Floats = np.linalg.cholesky(matrix).astype(float)
        if factor.diagonal().min() ** 2 > _NO_VARIANCE:
            return factor
    except np.linalg.LinAlgError:
        pass
    factor = np.zeros_like(matrix)
    for k in range(len(matrix)):
        rest = matrix[k:, k] - factor[k:, :k] @ factor[k, :k]
        if rest[0] > _NO_VARIANCE:
            factor[k:, k] = rest / math.sqrt(rest[0])
        elif rest[0] < -_ROUNDING or np.abs(rest).max() > _TYPED:
            raise InputError(
                "these values contradict each other (the matrix is not positive definite). "
                "Weaken some, or add the pairs that they imply."
            )
    return factor


def checked_matrix(given: Any, size: int) -> Floats:
    """Of correlations. One triangle will do, in short rows or with NaN in the other."""
    matrix = np.full((size, size), np.nan)
    try:
        rows = [np.array(row, float).reshape(len(row)) for row in given]
    except (TypeError, ValueError):
        raise InputError("a matrix is a list of rows of numbers, as in [[1, 0.3], [0.3, 1]].") from None
    if len(rows) != size or any(len(row) not in (size, k + 1) for k, row in enumerate(rows)):
        cure = 'Name those that it is for, as in { inputs = ["a", "b"], matrix = [[1, 0.3], [0.3, 1]] }.'
        raise InputError(f"the matrix needs {size} rows of {size} numbers, one for each random variable. {cure}")
    for target, row in zip(matrix, rows, strict=True):
        target[: len(row)] = row
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for is_wrong, cure in (
        (
            np.diag(np.abs(matrix.diagonal() - 1) > _ROUNDING),
            "The diagonal must be 1: give correlations, not covariances.",
        ),
        (~(np.abs(matrix) <= 1 + _ROUNDING), "Give a number from -1 to 1."),
        (np.abs(matrix - matrix.T) > _TYPED, "Its mirror image differs. Make the matrix symmetric."),
    ):
        for row, column in np.argwhere(is_wrong):
            raise InputError(f"row {row + 1}, column {column + 1} of the matrix is {matrix[row, column]:g}. {cure}")
    np.fill_diagonal(matrix, 1.0)
    return ((matrix + matrix.T) / 2).clip(-1, 1)


def _table_or_pairs(given: Any) -> Mapping[str, Any] | list[Any]:
    if isinstance(given, Mapping):
        return given
    if hasattr(given, "columns"):  # a data frame
        return {"inputs": list(given.columns), "matrix": given.to_numpy()}
    rows = arguments.listed("correlation", given)
    is_numeric = [isinstance(row, list | tuple | np.ndarray) and len(row) and isinstance(row[0], Real) for row in rows]
    return {"matrix": rows} if min(is_numeric, default=False) else rows


def _from_matrix(table: Mapping[str, Any], components: Components, dimension: int) -> tuple[Indices, Floats]:
    if not {"matrix"} <= table.keys() <= {"inputs", "matrix", "file"}:
        raise InputError('as a table it takes inputs and matrix, as in { inputs = ["a", "b"], matrix = [...] }.')
    names = arguments.listed("inputs", table.get("inputs", ()))
    columns = np.array([column for name in names for column in components(name)] or range(dimension), np.intp)
    if len(np.unique(columns)) < len(columns):
        raise InputError("an input is named twice. Name each once.")
    _check_count(len(columns))
    matrix = checked_matrix(table["matrix"], len(columns))
    kept = np.array([place for place in columns.argsort() if np.count_nonzero(matrix[place]) > 1], np.intp)
    return columns[kept], matrix[np.ix_(kept, kept)]


def _from_pairs(entries: list[tuple[range, range, float]]) -> tuple[Indices, Floats]:
    columns = np.unique([c for first, second, _ in entries for c in (*first, *second)]).astype(np.intp)
    _check_count(len(columns))
    matrix = np.full((len(columns), len(columns)), np.nan)
    for first, second, value in entries:
        rows = np.searchsorted(columns, first)
        across = np.searchsorted(columns, second)
        if np.any(np.abs(matrix[np.ix_(rows, across)] - value) > 0):
            raise InputError("one pair is given two different values. Keep one of them.")
        matrix[np.ix_(rows, across)] = matrix[np.ix_(across, rows)] = value
        np.fill_diagonal(matrix, np.nan)
    np.fill_diagonal(matrix, 1.0)
    return columns, np.nan_to_num(matrix)


def _pair(entry: Any, components: Components) -> tuple[range, range, float]:
    if isinstance(entry, str) or not isinstance(entry, Sequence) or len(entry) != 3:
        raise InputError(f'write a list of entries like [["a", "b", 0.3]], not {entry!r}.')
    first = components(entry[0])
    second = components(entry[1])
    value = entry[2]
    if not isinstance(value, Real) or not -1 <= float(value) <= 1:
        raise InputError(f"the value in {list(entry)} must lie between -1 and 1.")
    if first == second and len(first) == 1:
        raise InputError(f"{list(entry)} pairs a variable with itself. Name two.")
    return first, second, float(value)


def _check_count(count: int) -> None:
    if count > MAX_CORRELATED:
        raise InputError(f"at most {MAX_CORRELATED:,} variables can be correlated.")


def _in_normal_space(matrix: Floats, kind: str, labels: list[str], marginals: list[Marginal | None]) -> Floats:
    from raydist.inputs.dependence.pearson import normal_correlation

    for label, marginal in zip(labels, marginals, strict=True):
        if marginal is None:
            raise InputError(f'{label} depends on other inputs already, so only the kind "normal" is defined for it.')
        if (marginal.has_atoms) and kind != "pearson":
            what = "is discrete" if marginal.discrete else "has a point mass"
            raise InputError(f'{label} {what}, and its ranks tie. Use the kind "pearson" or "normal".')
    if kind != "pearson":
        converted = 2 * np.sin(np.pi * matrix / 6) if kind == "spearman" else np.sin(np.pi * matrix / 2)
        return np.where(np.abs(matrix) == 1, matrix, converted)
    converted = matrix.copy()
    solved = cache(normal_correlation)
    for row, column in np.argwhere(np.triu(matrix, 1)).tolist():
        with placed(f"{labels[row]} and {labels[column]}: "):
            value = solved(marginals[row], marginals[column], matrix[row, column])
        converted[row, column] = converted[column, row] = value
    return converted

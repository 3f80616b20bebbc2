"""A discrete marginal from listed values and their probabilities."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Marginal
from raydist.inputs.marginals.from_scipy import scipy_marginals

TABLE_NAMES = ("table", "categorical", "rvdiscrete")
_USAGE = 'Write, for example, { dist = "table", values = [0, 5], probabilities = [0.99, 0.01] }.'


def table_marginal(parameters: Mapping[str, Any]) -> Marginal:
    if set(parameters) != {"values", "probabilities"}:
        raise InputError(f"a table takes values and probabilities, and nothing else. {_USAGE}")
    try:
        values, chances = np.array([parameters["values"], parameters["probabilities"]], float)
    except (TypeError, ValueError):
        raise InputError(f"values and probabilities must be lists of numbers, of one length. {_USAGE}") from None
    if values.ndim != 1 or not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise InputError(f"values must be a list of finite numbers, each of them once. {_USAGE}")
    if not (chances >= 0).all() or abs(chances.sum() - 1) > 1e-6:
        raise InputError(f"probabilities must be zero or more and add up to 1; these add up to {chances.sum():.9g}.")
    return listed_marginal("table", values, chances)


def listed_marginal(name: str, values: Floats, masses: Floats) -> Marginal:
    from scipy import stats

    return scipy_marginals(stats.rv_discrete(name=name, values=(values, masses / masses.sum())))[0]


def atom_masses(marginal: Marginal) -> tuple[Floats, Floats]:
    """The values of a marginal that has `atoms`, and their probabilities."""
    from scipy.special import ndtr

    values, edges = marginal.atoms() or (np.empty(0), np.zeros(1))
    return values, np.where(edges[:-1] > 0, -np.diff(ndtr(-edges)), np.diff(ndtr(edges)))

"""Where paths begin. A rare start can carry much of a rare event, and splitting alone would never meet it.

So the start's function is lent a generator whose numbers come from standard normals, and those are drawn wider.
"""

import inspect
import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, squared_norms
from raydist.errors import RaydistError
from raydist.inputs.marginals import named_marginal
from raydist.scores.user_code import checked_states, guarded

_MOST_NORMALS = 64
_FEWEST_ROWS = 509  # so that no other length in the function is taken for n
_ALL_SPREAD, _ONE_SPREAD = 2.5, 4.0  # of all the normals, or of one of them
_SHARES = 0.6, 0.2, 0.2  # of plain draws, and of those two
_FURTHEST = 20.0


def draw_starts(start: Any, n: int, rng: Generator) -> Array:
    if hasattr(start, "rvs"):  # one more, since SciPy drops the axis of a single vector
        return checked_states(guarded("start", lambda: start.rvs(size=n + 1, random_state=rng)[:n]), n, "start")
    if callable(start):
        return checked_states(guarded("start", start, n, rng), n, "start")
    return checked_states(np.repeat(np.asarray(start)[None], n, axis=0), n, "start")


def count_normals(start: Any) -> int:
    """That one start is made from. It is 0 unless each start depends on its own row of them alone."""
    rng = np.random.default_rng(0)
    normals, others = _ONE_SPREAD * rng.standard_normal((2, _FEWEST_ROWS, _MOST_NORMALS))
    is_kept = rng.random(_FEWEST_ROWS) < 0.5
    try:
        first, count = _steered(start, normals, np.random.default_rng(1))
        second, _ = _steered(start, np.where(is_kept[:, None], normals, others), np.random.default_rng(1))
    except RaydistError:
        return 0
    return count * (np.array_equal(first[is_kept], second[is_kept]) and bool(np.isfinite(first).all()))


def draw_wide_starts(start: Any, count: int, n: int, rng: Generator) -> tuple[Array, Floats]:
    """And their weights."""
    rows = max(n, _FEWEST_ROWS)
    normals, ways = rng.standard_normal((rows, count)), rng.choice(len(_SHARES), rows, p=_SHARES)
    normals[ways == 1] *= _ALL_SPREAD
    normals[ways == 2, rng.integers(count, size=np.count_nonzero(ways == 2))] *= _ONE_SPREAD
    all_wide = squared_norms(normals) * (1 - _ALL_SPREAD**-2) / 2 - count * math.log(_ALL_SPREAD)
    one_wide = np.exp(np.minimum(normals**2 * (1 - _ONE_SPREAD**-2) / 2, 600)).mean(axis=1) / _ONE_SPREAD
    weights = 1 / (_SHARES[0] + _SHARES[1] * np.exp(np.minimum(all_wide, 600)) + _SHARES[2] * one_wide)
    return _steered(start, normals, rng)[0][:n], weights[:n]


def _steered(start: Any, normals: Array, rng: Generator) -> tuple[Array, int]:
    """The starts, and the columns that were used."""
    is_scipy = hasattr(start, "rvs")
    steered = _Steered(rng, np.vstack([normals, normals[: 1 * is_scipy]]).clip(-_FURTHEST, _FURTHEST))
    return draw_starts(start, len(normals), steered), steered.used


@lru_cache(maxsize=256)
def _marginal(name: str, **parameters: float) -> Any:
    return named_marginal(name, parameters)


def _law(name: str, normals: Array, **parameters: Any) -> Array:
    numbers = {key: float(np.reshape(value, ())) for key, value in parameters.items()}
    marginal = _marginal(name, **numbers)
    values = marginal.from_normal(normals.ravel()).reshape(normals.shape)
    return values.astype(np.int64) if marginal.discrete else values


def _uniform(normals: Array) -> Array:
    return np.minimum(_law("uniform", normals), 1 - 2.0**-53)


# By the names and arguments of NumPy's own methods.
_LAWS: dict[str, Callable[..., Array]] = {
    "random": lambda z, size: _uniform(z),
    "uniform": lambda z, low=0, high=1, size=None: low + np.subtract(high, low) * _uniform(z),
    "standard_normal": lambda z, size: z.copy(),
    "normal": lambda z, loc=0, scale=1, size=None: loc + scale * z,
    "lognormal": lambda z, mean=0, sigma=1, size=None: np.exp(mean + sigma * z),
    "standard_exponential": lambda z, size: _law("expon", z),
    "exponential": lambda z, scale=1, size=None: scale * _law("expon", z),
    "standard_gamma": lambda z, shape, size: _law("gamma", z, a=shape),
    "gamma": lambda z, shape, scale=1, size=None: scale * _law("gamma", z, a=shape),
    "weibull": lambda z, a, size: _law("weibull_min", z, c=a),
    "beta": lambda z, a, b, size: _law("beta", z, a=a, b=b),
    "poisson": lambda z, lam=1, size=None: _law("poisson", z, mu=lam),
    "geometric": lambda z, p, size: _law("geom", z, p=p),
    "binomial": lambda z, n, p, size: _law("binom", z, n=n, p=p),
    "negative_binomial": lambda z, n, p, size: _law("nbinom", z, n=n, p=p),
}


class _Steered(Generator):
    """A draw of one of those laws, with a row for each start, takes the next columns. Any other is an ordinary one."""

    def __init__(self, rng: Generator, normals: Array) -> None:
        super().__init__(rng.bit_generator)
        self._normals, self.used = normals, 0

    def __getattribute__(self, name: str) -> Any:
        own = super().__getattribute__(name)
        return (lambda *given, **named: self._draw(_LAWS[name], own, given, named)) if name in _LAWS else own

    def _draw(self, law: Callable[..., Array], ordinary: Callable[..., Array], given: Any, named: Any) -> Array:
        try:
            shape = tuple(np.atleast_1d(inspect.signature(law).bind(None, *given, **named).arguments["size"]))
            end = self.used + math.prod(shape[1:])
            if shape[0] != len(self._normals) or end > self._normals.shape[1]:
                return ordinary(*given, **named)
            values = law(self._normals[:, self.used : end].reshape(shape), *given, **named)
        except (TypeError, ValueError, LookupError, RaydistError):  # arguments that the law does not take
            return ordinary(*given, **named)
        self.used = int(end)
        return values

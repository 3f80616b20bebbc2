"""Checks of the arguments of public functions. Each returns the value, or says what it must be."""

import math
import os
from collections.abc import Callable, Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from raydist.errors import InputError
from raydist.phrases import shown


def refusal(name: str, value: Any, wanted: str) -> InputError:
    return InputError(f"{name} must be {wanted}, not {shown(value)}.")


def number(
    name: str, value: Any, wanted: str = "a finite number", test: Callable[[float], bool] = math.isfinite
) -> float:
    plain = value.item() if isinstance(value, np.ndarray) and value.size == 1 else value
    is_number = isinstance(plain, Real) or (hasattr(plain, "__float__") and not isinstance(plain, Iterable | complex))
    if not is_number or not test(float(plain)):
        raise refusal(name, value, wanted)
    return float(plain)


def positive(name: str, value: Any) -> float:
    return number(name, value, "above zero", lambda x: 0 < x < math.inf)


def whole(name: str, value: Any, least: int = 0) -> int:
    number(name, value, f"a whole number from {least} up", lambda x: x >= least and x.is_integer())
    return int(value)


def numbers(name: str, values: Any) -> Any:
    try:
        return np.asarray(values, float).reshape(-1)
    except (TypeError, ValueError):
        raise refusal(name, values, "a number or a list of numbers") from None


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, int | np.bool_):
        raise refusal(name, value, "True or False")
    return bool(value)


def function(name: str, value: Any) -> Any:
    if not callable(value):
        raise refusal(name, value, "a function")
    return value


def listed(name: str, value: Any, wanted: str = "a list") -> list[Any]:
    if not isinstance(value, Iterable) or isinstance(value, str):
        raise refusal(name, value, wanted)
    return list(value)


def path(name: str, value: Any) -> Path:
    if not isinstance(value, str | os.PathLike):
        raise refusal(name, value, "a path")
    return Path(value)

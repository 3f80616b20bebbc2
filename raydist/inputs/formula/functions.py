"""The functions that a formula may call."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from raydist.errors import InputError
from raydist.inputs.formula import operators, routines, vectors
from raydist.inputs.formula.graph import Node, Routine, apply, arithmetic, as_mask, as_number, broadcast, constant

_CIRCULAR = ["sin", "cos", "tan", "sinh", "cosh", "tanh"]
_ELEMENTARY: dict[str, np.ufunc] = {
    **{name: getattr(np, name) for name in ["exp", "expm1", "log", "log10", "log2", "log1p", "sqrt", "cbrt"]},
    **{name: getattr(np, name) for name in ["abs", "sign", "floor", "ceil", *_CIRCULAR]},
    **{prefix + name: getattr(np, "arc" + name) for name in _CIRCULAR for prefix in ["a", "arc"]},
    "ln": np.log,
    "round": np.rint,
}
_REDUCTIONS: dict[str, tuple[Routine, Routine, float]] = {  # over one vector, of two operands, and of nothing
    "sum": (routines.row_sum, np.add, 0.0),
    "prod": (partial(routines.fold, np.multiply), np.multiply, 1.0),
    "min": (partial(routines.fold, np.minimum), routines.minimum, math.inf),
    "max": (partial(routines.fold, np.maximum), routines.maximum, -math.inf),
}


def call(name: str, arguments: list[Node]) -> Node:
    parameters, build = _FUNCTIONS[name]
    fits = bool(arguments) if "..." in parameters else len(arguments) == len(parameters.split(","))
    if not fits:
        given = "1 argument" if len(arguments) == 1 else f"{len(arguments)} arguments"
        raise InputError(f"{name} cannot take {given}. Write {name}({parameters}).")
    return build(*arguments)


def _special(scipy_name: str, argument: Node) -> Node:
    from scipy import special  # slow to import, and seldom needed

    return arithmetic(getattr(special, scipy_name), argument)


def _where(condition: Node, if_true: Node, if_false: Node) -> Node:
    return broadcast(routines.select, as_mask(condition), as_number(if_true), as_number(if_false))


def _clip(value: Node, low: Node, high: Node) -> Node:
    return arithmetic(routines.minimum, arithmetic(routines.maximum, value, low), high)


def _cumsum(vector: Node) -> Node:
    return replace(apply(routines.running_sum, as_number(vector), size=_length(vector)), length=vector.length)


def _sort(vector: Node) -> Node:
    _length(vector)
    return vectors.sort(vector)


def _reduction(name: str, *arguments: Node) -> Node:
    """Reduce one vector to a number, or combine several arguments element by element."""
    over_row, of_pair, neutral = _REDUCTIONS[name]
    if len(arguments) > 1:
        return reduce(partial(arithmetic, of_pair), arguments)
    vector = vectors.padded(arguments[0], neutral)
    if _length(vector) in routines.EINSUM_SIZES and name == "sum" and (factors := _vector_factors(vector)):
        return apply(routines.row_dot, *factors, size=None)
    return apply(over_row, vector, size=None)


def _mean(*arguments: Node) -> Node:
    first = arguments[0]
    count = constant(len(arguments)) if len(arguments) > 1 else first.length or constant(_length(first))
    return arithmetic(np.divide, _reduction("sum", *arguments), count)


def _vector_factors(node: Node) -> tuple[Node, ...]:
    """The two vectors whose product is this node, if it is one: their dot product needs no temporary."""
    if node.routine is np.square:
        return node.operands * 2
    if node.routine is np.multiply and all(factor.size == node.size for factor in node.operands):
        return node.operands
    return ()


def _length(vector: Node) -> int:
    # Handing a scalar back would hide a forgotten size, or mean(x) meant as an expectation.
    if vector.size is None:
        raise InputError(
            "This function runs over the elements of a vector, and its argument is a single number. "
            "Give the input a size, or leave the function out."
        )
    return vector.size


_FUNCTIONS: dict[str, tuple[str, Callable[..., Node]]] = {
    **{name: ("a, ...", partial(_reduction, name)) for name in _REDUCTIONS},
    "mean": ("a, ...", _mean),
    "where": ("condition, a, b", _where),
    **{name: ("x", partial(arithmetic, ufunc)) for name, ufunc in _ELEMENTARY.items()},
    **{name: ("x", partial(_special, name)) for name in ["erf", "erfc", "gamma"]},
    "lgamma": ("x", partial(_special, "gammaln")),
    **dict.fromkeys(["atan2", "arctan2"], ("y, x", partial(arithmetic, np.arctan2))),
    "hypot": ("x, y", partial(arithmetic, np.hypot)),
    "minimum": ("a, b", partial(arithmetic, routines.minimum)),
    "maximum": ("a, b", partial(arithmetic, routines.maximum)),
    "pow": ("x, y", operators.power),
    "clip": ("x, low, high", _clip),
    "cumsum": ("vector", _cumsum),
    "sort": ("vector", _sort),
    **dict.fromkeys(["normcdf", "ndtr"], ("x", partial(_special, "ndtr"))),
    **dict.fromkeys(["norminv", "ndtri"], ("p", partial(_special, "ndtri"))),
    "arange": ("stop, ...", vectors.arange),
    "linspace": ("first, last, count", vectors.linspace),
}
NAMES = _FUNCTIONS.keys()
# What other tools call them, where the nearest spelling would be another function.
OTHER_NAMES = {
    "if": "where",
    **dict.fromkeys(["phi", "pnorm", "norm_cdf", "cdf", "normsdist"], "normcdf"),
    **dict.fromkeys(["qnorm", "norm_ppf", "ppf", "probit", "normsinv", "phiinv"], "norminv"),
    **dict.fromkeys(["sorted", "small", "large", "median"], "sort"),
    "range": "arange",
}

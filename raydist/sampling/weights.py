"""What is done with importance weights wherever they come from."""

import numpy as np

from raydist.core import Floats

_WIDTHS_TRIED = 40
_LEAST_NARROWING = 0.98


def effective_size(weights: Floats) -> float:
    return float(weights.sum() ** 2 / (weights @ weights)) if weights.any() else 0.0


def narrowest_width(halves: Floats, minus_logs: Floats, width: float, least_size: float) -> tuple[float, Floats]:
    """The least width of the inputs at which a sample keeps an effective size, and its weights there.

    `halves` are half the squared lengths of the states, and `minus_logs` minus the log of the density that drew them.
    """
    found = None
    for narrower in np.geomspace(max(_LEAST_NARROWING * width, 1.0), 1.0, _WIDTHS_TRIED).tolist():
        logs = minus_logs - halves / narrower**2
        weights = np.exp(logs - logs.max())
        if found is None or effective_size(weights) >= least_size:
            found = narrower, weights
    assert found
    return found

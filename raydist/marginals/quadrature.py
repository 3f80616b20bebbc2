"""Tail probabilities from a log-density, by double-exponential quadrature (Takahasi and Mori) in logs."""

from collections.abc import Callable

import numpy as np

from raydist.arrays import Floats

STEP = 1 / 16
_GRID = np.arange(-56, 81) * STEP
STRETCHES = np.exp(np.pi / 2 * np.sinh(_GRID))
LOG_WEIGHTS = np.log(STEP * np.pi / 2 * np.cosh(_GRID))
TRIAL_WIDTHS = 4.0 ** -np.arange(20)
ROWS = 512  # integrals at a time, to bound the memory

LogDensity = Callable[[Floats], Floats]


def log_integrals(log_density: LogDensity, starts: Floats, end: float, spread: float) -> Floats:
    """Two rows: the log of the mass between each start and `end`, and the relative error of that mass."""
    blocks = np.split(starts, range(ROWS, len(starts), ROWS))
    return np.hstack([_log_integrals(log_density, block[:, None], end, spread) for block in blocks])


def _log_integrals(log_density: LogDensity, starts: Floats, end: float, spread: float) -> Floats:
    room = end - starts
    offsets = _decay_width(log_density, starts, np.minimum(np.abs(starts) + spread, room / 2)) * STRETCHES
    # Offsets in (0, inf) are squeezed into (0, room), and measured from the nearer end to spare digits.
    squeeze = 1 + offsets / room
    points = np.where(squeeze > 2, end - room / squeeze, starts + offsets / squeeze)
    log_terms = _finite(log_density, points, end) + np.log(offsets) - 2 * np.log(squeeze) + LOG_WEIGHTS
    log_terms[np.isnan(log_terms)] = -np.inf

    peak = log_terms.max(axis=1)
    terms = np.exp(log_terms - peak[:, None])
    total = terms.sum(axis=1)
    coarse = 2 * terms[:, ::2].sum(axis=1)
    # Where the density underflows or the points run into the end, the last term says how much is lost.
    last = len(_GRID) - 1 - np.argmax(log_terms[:, ::-1] > -np.inf, axis=1)
    cut_off = terms[np.arange(len(terms)), last]
    return np.array([peak + np.log(total), (np.abs(total - coarse) + cut_off) / total])


def _decay_width(log_density: LogDensity, starts: Floats, widest: Floats) -> Floats:
    """Roughly how far beyond each start most of the mass lies."""
    widths = widest * TRIAL_WIDTHS
    masses = _finite(log_density, starts + widths, np.inf) + np.log(widths)
    return np.take_along_axis(widths, masses.argmax(axis=1)[:, None], axis=1)


def _finite(log_density: LogDensity, points: Floats, end: float) -> Floats:
    values = np.full(points.shape, -np.inf)
    inside = points < end
    values[inside] = log_density(points[inside])
    return np.where(np.isfinite(values), values, -np.inf)

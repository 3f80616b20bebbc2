"""Tail probabilities from a log-density, by double-exponential quadrature (Takahasi and Mori) in logs."""

from collections.abc import Callable

import numpy as np

from raydist.core import Floats

STEP = 1 / 16
GRID = np.arange(-56, 171) * STEP
LOG_STRETCHES = np.pi / 2 * np.sinh(GRID)
LOG_WEIGHTS = np.log(STEP * np.pi / 2 * np.cosh(GRID))
EVALUATED = 129  # nodes at which the density is called; the rest lie beyond 1e30 widths
TRIAL_WIDTHS = 4.0 ** -np.arange(20)
ROWS = 512  # integrals at a time, to bound the memory

LogDensity = Callable[[Floats], Floats]


def log_integrals(log_density: LogDensity, starts: Floats, end: float, spread: float) -> Floats:
    """Two rows: the log of the mass between each start and `end`, and the relative error of that mass."""
    blocks = np.split(starts, range(ROWS, len(starts), ROWS))
    return np.hstack([_log_integrals(log_density, block[:, None], end, spread) for block in blocks])


def _log_integrals(log_density: LogDensity, starts: Floats, end: float, spread: float) -> Floats:
    room = end - starts
    width = _decay_width(log_density, starts, np.minimum(np.abs(starts) + spread, room / 2))
    offsets = width * np.exp(LOG_STRETCHES[:EVALUATED])
    # Offsets in (0, inf) are squeezed into (0, room), and measured from the nearer end to spare digits.
    squeeze = 1 + offsets / room
    points = np.where(squeeze > 2, end - room / squeeze, starts + offsets / squeeze)
    logs = _finite(log_density, points, end) + np.log(width) + LOG_STRETCHES[:EVALUATED] - 2 * np.log(squeeze)
    logs, doubt, last = _continued(np.where(np.isnan(logs), -np.inf, logs), points)

    log_terms = logs + LOG_WEIGHTS
    peak = log_terms.max(axis=1, keepdims=True)
    terms = np.exp(log_terms - peak)
    total = terms.sum(axis=1)
    coarse = 2 * terms[:, ::2].sum(axis=1)
    unseen = doubt[:, 0] * np.where(np.arange(len(GRID)) >= last, terms, 0.0).sum(axis=1) + terms[:, -1]
    return np.array([peak[:, 0] + np.log(total), (np.abs(total - coarse) + unseen) / total])


def _continued(logs: Floats, points: Floats) -> tuple[Floats, Floats, Floats]:
    """Continue a power law past the last node that floats can reach.

    Returns the log-integrand at every node, the relative doubt in its terms from the last true one on, and
    the number of that one.
    """
    last = EVALUATED - 1 - np.argmax(logs[:, ::-1] > -np.inf, axis=1, keepdims=True)
    nodes = np.maximum(last - np.array([8, 4, 0]), 0)
    heights = np.take_along_axis(logs, nodes, axis=1)
    earlier, slope = np.hsplit(np.diff(heights) / np.diff(LOG_STRETCHES[nodes]), 2)
    bend = np.abs(earlier / slope - 1)
    # A density that vanishes at an ordinary point has ended there, and must not be continued.
    size = np.abs(np.take_along_axis(points, last, axis=1))
    out_of_range = (last == EVALUATED - 1) | (size > 1e50) | (size < 1e-250)
    power_law = out_of_range & (slope < 0) & (bend < 1e-3)

    beyond = np.where(power_law, heights[:, -1:] + slope * (LOG_STRETCHES - LOG_STRETCHES[last]), -np.inf)
    known = np.pad(logs, ((0, 0), (0, len(GRID) - EVALUATED)))
    return np.where(np.arange(len(GRID)) <= last, known, beyond), np.where(power_law, 10 * bend, 1.0), last


def _decay_width(log_density: LogDensity, starts: Floats, widest: Floats) -> Floats:
    """Roughly how far beyond each start most of the mass lies."""
    widths = widest * TRIAL_WIDTHS
    masses = _finite(log_density, starts + widths, np.inf) + np.log(widths)
    return np.take_along_axis(widths, masses.argmax(axis=1)[:, None], axis=1)


def _finite(log_density: LogDensity, points: Floats, end: float) -> Floats:
    values = np.full(points.shape, -np.inf)
    inside = end - points > np.finfo(np.float64).tiny
    values[inside] = log_density(points[inside])
    return np.where(np.isfinite(values), values, -np.inf)

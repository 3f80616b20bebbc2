"""The modes of an event and their design points, from its states and their margins. No call of the score is made.

A *design point* is the likeliest point of a mode in standard normal space. FORM finds it here on a quadratic that is
fitted to the margins of the mode's states. Where none fits, the nearest point of the states' convex hull stands in.
"""

from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from raydist.core import Floats, Indices, resampled_rows, squared_norms
from raydist.proposals.shifts import clusters

_STATES = 1500
_PASSES = 3
_MINOR = 0.005
_FEWEST = 4  # the share of the weight, and the states, that make no mode of their own
_SAME = 1.0  # the distance within which two design points are one
_SHORT = 0.7  # of a mode's tangent plane: a state that far short of all of them belongs to another mode
_ALL_PRODUCTS_UP_TO = 12  # inputs
_STATES_A_TERM = 2.0
_MISFIT = 0.05  # of the variance of the margins
_BANDWIDTH = 1.5
_FLAT = 0.1  # the curvature of the density along the boundary, which is 1 on a plane and 0 on a ring
_FORM_STEPS = 60
_HULL_STEPS = 120
_SETTLED = 1e-6


class Mode(NamedTuple):
    rows: Indices  # of its states
    point: Floats | None  # None if it is no single point


def find_modes(states: Floats, margins: Floats, weights: Floats, effective_size: float) -> list[Mode]:
    """Margins are zero on the boundary and negative inside. Every state is given to a mode."""
    rng = np.random.default_rng(0)
    found = list[tuple[Floats, bool]]()
    left = np.arange(len(states))
    for _ in range(_PASSES):
        rows = left[resampled_rows(weights[left], min(_STATES, 2 * len(left)), rng)]
        size = max(effective_size * weights[left].sum() / weights.sum(), 1.0)
        for part in sorted(clusters(states[rows], max(len(rows) / size, 1.0), rng), key=len, reverse=True):
            if len(own := _distinct(rows[part])) >= _FEWEST or not found:
                point, is_flat = _design_point(states[own], margins[own])
                found += [(point, is_flat)] * all(np.linalg.norm(point - other) > _SAME for other, _ in found)
        left = (_beyond(states, found).max(axis=1) < -_SHORT).nonzero()[0]
        if weights[left].sum() < _MINOR * weights.sum() or len(left) < _FEWEST:
            break
    shares = np.bincount(_beyond(states, found).argmax(axis=1), weights, len(found))
    found = [each for each, share in zip(found, shares, strict=True) if share >= _MINOR * weights.sum()]
    return _settled(states, margins, weights, found)


def _distinct(rows: Indices) -> Indices:
    return np.bincount(rows).nonzero()[0]  # several times faster than np.unique


def _beyond(states: Floats, found: list[tuple[Floats, bool]]) -> Floats:
    """How far each state is past each mode's tangent plane."""
    points = np.array([point for point, _ in found])
    depths = np.linalg.norm(points, axis=1) + 1e-12
    return states @ points.T / depths - depths


def _settled(states: Floats, margins: Floats, weights: Floats, found: list[tuple[Floats, bool]]) -> list[Mode]:
    """Each point again, from all the states of its mode. Those that meet are one, and so are all that are flat."""
    owners = _beyond(states, found).argmax(axis=1)
    modes = list[Mode]()
    for number, (start, was_flat) in enumerate(found):
        if not len(rows := (owners == number).nonzero()[0]):
            continue
        own = _distinct(rows[resampled_rows(weights[rows], _STATES, np.random.default_rng(0))])
        refitted, is_flat = _design_point(states[own], margins[own], start)
        point = None if is_flat or was_flat else refitted
        for place, other in enumerate(modes):
            if other.point is point or (
                point is not None and other.point is not None and np.linalg.norm(point - other.point) < _SAME
            ):
                modes[place] = Mode(np.append(other.rows, rows), other.point)
                break
        else:
            modes.append(Mode(rows, point))
    return modes


def _design_point(states: Floats, margins: Floats, start: Floats | None = None) -> tuple[Floats, bool]:
    """The point, and whether the boundary there is as likely all along some direction."""
    hull = cache(partial(_nearest_in_hull, states))
    start = hull() if start is None else start
    if np.isfinite(margins).all() and (fit := _quadratic(states - start, margins)):
        value, slope, curvature = fit
        point = start
        for _ in range(_FORM_STEPS):  # those of Hasofer, Lind, Rackwitz and Fiessler, halved
            offset = point - start
            gradient = slope + curvature @ offset
            margin = value + (slope + gradient) @ offset / 2
            step = (gradient * ((gradient @ point - margin) / (gradient @ gradient + 1e-300)) - point) / 2
            point = point + step
            if step @ step < _SETTLED**2:
                break
        depth = float(np.linalg.norm(point))
        length = float(np.linalg.norm(gradient)) + 1e-300
        is_on_boundary = abs(margin) < 1e-3 * length and gradient @ point < 0
        if is_on_boundary and depth**2 < squared_norms(states).min() + 0.2:
            across = np.eye(len(point)) - np.outer(gradient, gradient) / length**2
            is_flat = np.linalg.eigvalsh(np.eye(len(point)) + depth / length * across @ curvature @ across)[0] < _FLAT
            if is_flat or np.linalg.norm(point - start) < 3 * _SAME:
                return start if is_flat else point, bool(is_flat)
    return hull(), False


def _quadratic(offsets: Floats, margins: Floats) -> tuple[float, Floats, Floats] | None:
    """Its value, slope and curvature at zero. It has as many terms as the states can bear, or fits their ranks."""
    count, dimension = offsets.shape
    choices: list[Any] = [np.triu_indices(dimension)] if dimension <= _ALL_PRODUCTS_UP_TO else []
    choices += [np.diag_indices(dimension), np.diag_indices(0)]
    pairs = next((pairs for pairs in choices if count > _STATES_A_TERM * (1 + dimension + len(pairs[0]))), None)
    if pairs is None or np.ptp(margins) == 0:
        return None
    distances = squared_norms(offsets)
    roots = np.exp(-distances / (4 * max(_BANDWIDTH**2, np.median(distances) / 2)))
    terms = np.column_stack([np.ones(count), offsets, offsets[:, pairs[0]] * offsets[:, pairs[1]]]) * roots[:, None]
    # Ranks undo any warp of the score: on a plane, the depth of a state is nearly exponential.
    ranked = np.log((np.sort(margins).searchsorted(margins) + 0.5) / count)
    targets = np.column_stack([margins / np.abs(margins).max(), ranked]) * roots[:, None]
    gram = terms.T @ terms
    fitted = np.linalg.solve(gram + 1e-11 * np.trace(gram) / len(gram) * np.eye(len(gram)), terms.T @ targets)
    spreads = squared_norms((targets - np.outer(roots, roots @ targets / (roots @ roots))).T) + 1e-300
    misfits = squared_norms((targets - terms @ fitted).T) / spreads * count / (count - terms.shape[1])
    if misfits.min() > _MISFIT:
        return None
    best = fitted[:, misfits.argmin()]
    curvature = np.zeros((dimension, dimension))
    curvature[pairs] = best[1 + dimension :]
    return float(best[0]), best[1 : 1 + dimension], curvature + curvature.T


def _nearest_in_hull(states: Floats) -> Floats:
    """To the origin, by the steps of Mitchell, Demyanov and Malozemov (1974)."""
    shares = np.zeros(len(states))
    shares[first := squared_norms(states).argmin()] = 1.0
    point = states[first].copy()
    for _ in range(_HULL_STEPS):
        along = states @ point
        towards = along.argmin()
        away = np.where(shares > 0, along, -np.inf).argmax()
        step = states[towards] - states[away]
        if (gain := along[away] - along[towards]) < 1e-3:
            break
        moved = min(gain / (step @ step), shares[away])
        shares[towards], shares[away], point = shares[towards] + moved, shares[away] - moved, point + moved * step
    return point

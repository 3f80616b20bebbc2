"""Fitting a mixture to a sample, for the event of a function and the posterior of an integral alike.

The points are cut in two for as long as that predicts new points better. Unlike random centres, that does not care how
narrow or how tilted the modes are. EM (Dempster, Laird and Rubin, 1977) then softens the cuts. What the points are too
few to tell of a covariance is taken from an earlier shape.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from raydist.core import Array, Floats, Indices, Mask
from raydist.core.proposal import responsibilities
from raydist.proposals.mixture import Mixture

MOST_POINTS = 4000  # that are worth their time in a fit
ROUNDING = 1e-14  # of a variance, relative to others

_DEEPEST = 7  # of the tree of cuts
_CLEAR_GAP = 0.1  # the gain in log-likelihood, for each point, that shows a cut to lie between two modes
_CHARGE = 0.01  # the gain for each point that a component must bring, since it costs time in every draw
_AXES = 12  # along which to look for a gap, of the principal ones and of the coordinates
_MIDDLE = 0.2  # of the points: how far from their median a cut without a gap may lie
_LEAST_TRUST = 0.15  # in a covariance that differs from the earlier one by no more than noise

Fit = TypeVar("Fit")


class _Division(NamedTuple):
    loss: float
    groups: list[Indices]


def fit_mixture(
    points: Array, worth: float, earlier: Mixture, *, groups: Sequence[Indices] = (), rounds: int = 0
) -> Mixture:
    """The mixture that predicts such points best.

    Args:
        points: a row for each, all of one weight.
        worth: of each, in independent points.
        earlier: the prior, or a fit to a like sample. The new one may have up to eight times its components.
        groups: rows that are known to lie apart, however few they are.
        rounds: of EM. With none, each component is fitted to its own side of the cuts.
    """
    depth = min(len(earlier).bit_length() + 2, _DEEPEST)
    starts = groups or [np.arange(len(points))]
    leaves = [leaf for rows in starts for leaf in _divided(points, rows, worth, depth).groups]
    owners = np.array([np.bincount(rows, minlength=len(points)) for rows in leaves])

    def maximise(owners: Array) -> Mixture:
        totals = owners.sum(axis=1, dtype=float)
        means = owners @ points / totals[:, None]
        nearest = earlier.factors[earlier.log_terms(means).argmax(axis=0)]
        factors = [_factor(points, worth * own, *shape) for own, *shape in zip(owners, means, nearest, strict=True)]
        return Mixture(totals, means, factors)

    return expectation_maximisation(owners, maximise, lambda fit: fit.log_terms(points), rounds)


def expectation_maximisation(
    owners: Array, maximise: Callable[[Array], Fit], log_terms: Callable[[Fit], Array], rounds: int
) -> Fit:
    """EM for any family of components. One that is left with less than half a point is dropped.

    Args:
        owners: to start from: the weight of each point, in a row for each component.
        maximise: the fit for such weights.
        log_terms: log(share * density) under a fit, by component and point.
        rounds: after the first fit.
    """
    fit = maximise(owners)
    for _ in range(rounds if len(owners) > 1 else 0):
        owners = responsibilities(log_terms(fit))[0]
        fit = maximise(owners[owners.sum(axis=1) > 0.5])
    return fit


def fewest_points(dimension: int) -> int:
    """Independent ones, for the inverse of their covariance to have a mean and so a loss that can be reckoned."""
    return dimension + 4


def _divided(points: Array, rows: Indices, worth: float, depth: int) -> _Division:
    """The whole tree is grown and then pruned, since in a lattice of modes only the last cuts gain anything."""
    n = len(rows)
    d = points.shape[1]
    size = worth * n
    fewest = math.ceil(fewest_points(d) / worth)
    offsets = points[rows] - points[rows[0]]  # so that copies of one point have no spread, not even from rounding
    offsets -= offsets.mean(axis=0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / n)
    if n < fewest or variances[0] <= ROUNDING * variances[-1]:
        return _Division(math.inf, [rows])
    # The expected loss on new points, which knows that few points give too small a covariance (Bedrick and Tsai, 1994).
    spread = np.log(variances).sum() + d * (size + 1) / (size - d - 2)
    whole = _Division(size * (spread / 2 - math.log(size)) + math.log(size) + _CHARGE * worth * len(points), [rows])
    if not depth or n <= 2 * fewest:
        return whole
    side = _cut(offsets, offsets @ axes / np.sqrt(variances), fewest)
    if side.all():
        return whole
    first, second = (_divided(points, part, worth, depth - 1) for part in (rows[side], rows[~side]))
    return min(whole, _Division(first.loss + second.loss, first.groups + second.groups), key=lambda each: each.loss)


def _cut(offsets: Array, whitened: Array, fewest: int) -> Mask:
    """At the clearest gap (Kittler and Illingworth, 1986), or else near the middle of the longest axis.

    The axes of the fourth moments show modes that lie side by side and are longer than they are apart.
    """
    n = len(offsets)
    fourth = np.linalg.eigh((whitened.T * (whitened**2).sum(axis=1)) @ whitened)[1][:, [0, -1]]
    lines = np.vstack([whitened.T[::-1][:_AXES], (whitened @ fourth).T, offsets.T[:_AXES]])
    lines /= lines.std(axis=1, keepdims=True)
    ordered = np.sort(lines, axis=1)
    counts = np.arange(fewest, n - fewest + 1)
    sums, squares = (np.cumsum(x, axis=1)[:, counts - 1] for x in (ordered, ordered**2))
    losses = np.zeros_like(sums)
    for count, total, square in ((counts, sums, squares), (n - counts, -sums, n - squares)):
        variance = np.maximum(square / count - (total / count) ** 2, ROUNDING)
        losses += count / n * (np.log(variance) / 2 - np.log(count / n))
    if losses.min() > -_CLEAR_GAP:
        losses = losses[:1] + (np.abs(counts / n - 0.5) > _MIDDLE)
    line, place = np.unravel_index(losses.argmin(), losses.shape)
    return lines[line] <= ordered[line, counts[place] - 1]


def _factor(points: Array, worths: Floats, mean: Floats, earlier: Array) -> Array:
    """In the earlier shape's units, variances that differ by no more than noise are drawn together.

    Noise alone spreads them over the range of Marchenko and Pastur (1967).
    """
    size = worths.sum()
    rows = worths > ROUNDING
    standard = np.linalg.inv(earlier) @ (points[rows] - mean).T
    variances, axes = np.linalg.eigh(standard * worths[rows] @ standard.T / size)
    noise = math.sqrt(len(variances) / size)
    usual = float(np.median(variances) if noise < 1 else variances.mean())
    if size < 3 or usual < ROUNDING**2:
        return earlier
    is_usual = (variances <= usual * (1 + noise) ** 2) & ((variances >= usual * (1 - noise) ** 2) | (noise >= 1))
    if is_usual.any():
        bulk = variances[is_usual]
        trust = max(1 - noise**2 / max(np.var(bulk / bulk.mean()), ROUNDING), _LEAST_TRUST)
        variances[is_usual] = trust * bulk + (1 - trust) * bulk.mean()
    return earlier @ axes * np.sqrt(np.maximum(variances, ROUNDING * usual))

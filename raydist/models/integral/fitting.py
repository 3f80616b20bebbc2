"""Fitting a mixture to points, by cutting them in two for as long as that predicts better.

Unlike EM from random centres, it does not care how narrow or how tilted the modes are.
"""

import math
from typing import NamedTuple

import numpy as np

from raydist.core import Array, Mask
from raydist.models.integral.mixture import Mixture

_FURTHER_CUTS = 2
_DEEPEST = 7  # the depth of the tree: beyond what the earlier shape needed, and at most
_CLEAR_GAP = 0.1  # the gain in log-likelihood, for each point, that shows a cut to lie between two modes
_CHARGE = 0.01  # the gain for each point that a component must bring, since it costs time in every draw
_AXES = 12  # along which to look for a gap, of the principal ones and of the coordinates
_LEAST_TRUST = 0.15  # in a covariance that differs from the earlier one by no more than noise


class _Division(NamedTuple):
    loss: float
    groups: list[Array]


def fitted(points: Array, worth: float, earlier: Mixture) -> Mixture:
    """Each point is `worth` so many independent ones. What they cannot tell is taken from the `earlier` shape."""
    depth = min(len(earlier).bit_length() + _FURTHER_CUTS, _DEEPEST)
    groups = _divided(points, worth, _CHARGE * worth * len(points), depth).groups
    means = np.array([group.mean(axis=0) for group in groups])
    nearest = earlier.log_terms(earlier.standardised(means)).argmax(axis=0)
    factors = [
        _factor(group - mean, worth * len(group), earlier.factors[k])
        for group, mean, k in zip(groups, means, nearest, strict=True)
    ]
    return Mixture(list(map(len, groups)), means, factors)


def _divided(points: Array, worth: float, charge: float, depth: int) -> _Division:
    """The whole tree is grown and then pruned, since in a lattice of modes only the last cuts gain anything."""
    n, d = points.shape
    size = worth * len(points)
    fewest = math.ceil((d + 4) / worth)
    offsets = points - points.mean(axis=0)
    variances, axes = np.linalg.eigh(offsets.T @ offsets / n)
    if n < fewest or variances[0] <= 1e-15 * variances[-1]:
        return _Division(math.inf, [points])
    # The expected loss on new points, which knows that few points give too small a covariance (Bedrick and Tsai, 1994).
    spread = np.log(variances).sum() + d * (size + 1) / (size - d - 2)
    whole = _Division(size * (spread / 2 - math.log(size)) + math.log(size) + charge, [points])
    if not depth or n <= 2 * fewest:
        return whole
    side = _cut(offsets, offsets @ axes / np.sqrt(variances), fewest)
    if not fewest <= side.sum() <= n - fewest:
        return whole
    first, second = (_divided(points[rows], worth, charge, depth - 1) for rows in (side, ~side))
    loss = first.loss + second.loss
    return _Division(loss, first.groups + second.groups) if loss < whole.loss else whole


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
        variance = np.maximum(square / count - (total / count) ** 2, 1e-12)
        losses += count / n * (np.log(variance) / 2 - np.log(count / n))
    if losses.min() > -_CLEAR_GAP:
        losses = losses[:1] + (np.abs(counts - n / 2) > n / 5)
    line, place = np.unravel_index(losses.argmin(), losses.shape)
    return lines[line] <= ordered[line, counts[place] - 1]


def _factor(offsets: Array, size: float, earlier: Array) -> Array:
    """In the earlier shape's units, variances that differ by no more than noise are drawn together.

    Noise alone spreads them over the range of Marchenko and Pastur (1967).
    """
    standard = np.linalg.solve(earlier, offsets.T)
    variances, axes = np.linalg.eigh(standard @ standard.T / len(offsets))
    noise = math.sqrt(len(variances) / size)
    usual = float(np.median(variances) if noise < 1 else variances.mean())
    if size < 3 or usual < 1e-30:
        return earlier
    is_usual = (variances <= usual * (1 + noise) ** 2) & ((variances >= usual * (1 - noise) ** 2) | (noise >= 1))
    if is_usual.any():
        bulk = variances[is_usual]
        trust = max(1 - noise**2 / max(np.var(bulk / bulk.mean()), 1e-9), _LEAST_TRUST)
        variances[is_usual] = trust * bulk + (1 - trust) * bulk.mean()
    return earlier @ axes * np.sqrt(np.maximum(variances, 1e-8 * usual))

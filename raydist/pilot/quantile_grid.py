"""The scores at which a search for a quantile counts the tail."""

import math

import numpy as np

from raydist.core import Event, Floats, Particles
from raydist.pilot.level_search import QUANTILE_MARGIN, PilotRun

_POINTS = 40
_LARGE_ATOM = 0.04  # of the tail that it begins: half the spacing of the points


def quantile_grid(event: Event, run: PilotRun) -> tuple[tuple[float, ...], float]:
    """The grid, and the share of the tail that one tied score may hold between two of its points.

    The points lie on both sides of the pilot's quantile, evenly spaced in the log of their tail probability.
    A score that holds much of the tail alone is a point too, and so is the float just short of it.
    """
    assert run.hits is not None and event.probability is not None
    sample = _last_sample(run)
    heights, places = np.unique(event.sign * sample.scores, return_inverse=True)
    masses = np.bincount(places, sample.weights)
    reaching = masses[::-1].cumsum()[::-1]
    tie_masses = _tie_masses(places, sample)

    target = math.log(event.probability) - run.log_probability
    reach = math.log(QUANTILE_MARGIN)
    tails = np.exp(np.linspace(min(target + reach, 0), target - reach, _POINTS))
    chosen = np.maximum((-reaching).searchsorted(-tails, "right") - 1, 0)
    is_in_range = (np.arange(len(heights)) >= chosen[0]) & (np.arange(len(heights)) <= chosen[-1])
    is_large = is_in_range & (tie_masses >= _LARGE_ATOM * reaching)
    grid = np.concatenate([heights[chosen], heights[is_large], np.nextafter(heights[is_large], -np.inf)])
    grid = np.unique(grid[np.abs(grid) < np.finfo(float).max])

    is_small = is_in_range & ~is_large
    tie_share = np.average((tie_masses / reaching)[is_small], weights=masses[is_small]) if is_small.any() else 0.0
    return tuple((event.sign * grid).tolist()), float(tie_share)


def _last_sample(run: PilotRun) -> Particles:
    """The pilot's hits, with weights that sum to 1. Past a plateau they are few, and others stand in for them."""
    assert run.hits is not None
    parts = [(run.hits, 1.0)]
    if run.beyond:
        level, passed, share = run.beyond
        parts = [(run.hits.take((~level.holds(run.hits.scores)).nonzero()[0]), 1 - share), (passed, share)]
    return Particles.join(
        [Particles(p.states, p.scores, p.roots, np.full(len(p), share / len(p))) for p, share in parts if len(p)]
    )


def _tie_masses(places: np.ndarray, sample: Particles) -> Floats:
    """The weight on each score, less that of one family: its members tie whenever a move is refused."""
    pairs, pair_places = np.unique(np.column_stack([places, sample.roots]), axis=0, return_inverse=True)
    families = np.bincount(pair_places.ravel(), sample.weights)
    largest = np.zeros(places.max() + 1)
    np.maximum.at(largest, pairs[:, 0], families)
    return np.bincount(pairs[:, 0], families).astype(float) - largest

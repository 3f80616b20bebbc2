"""Cut sets: states that are still in the event with all but a few coordinates at 0.

Each is near the centre of a mode. A fault tree, or a sum that one large term makes large, has far too many such modes
to look for them one by one.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from raydist.core import Array, Indices, Mask
from raydist.pilot.pilot import SAMPLE, Pilot

_TOWARDS_THE_EDGE = 0.5 ** (0.5 ** np.arange(4))  # bring a coordinate to within 9% of where it makes the event
_LARGEST = 10  # coordinates
_MOST = 256


def cut_sets(pilot: Pilot, states: Array, calls: float) -> list[Array]:
    """Those that the first of these states of the event come down to in about so many calls, unless negligible."""
    from scipy.special import log_ndtr

    states = states[: min(round(calls / _LARGEST), SAMPLE)].copy()
    order = (-np.abs(states)).argsort(axis=1)
    np.put_along_axis(states, order[:, _LARGEST:], 0.0, axis=1)
    is_hit = _are_hits(pilot, states)
    states = states[is_hit]
    order = order[is_hit, :_LARGEST]
    _lower(pilot, states, order, [0.0])
    firsts = np.sort(np.unique(np.sign(states), axis=0, return_index=True)[1])[:_MOST]
    states = states[firsts]
    _lower(pilot, states, order[firsts], _TOWARDS_THE_EDGE.tolist())
    log_corners = (log_ndtr(-np.abs(states)) * (states != 0)).sum(axis=1)
    return list(states[log_corners > log_corners.max(initial=-np.inf) + np.log(pilot.negligible)])


def _lower(pilot: Pilot, states: Array, order: Indices, factors: Sequence[float]) -> None:
    """Multiply each coordinate, the smallest first, by each factor that leaves the state in the event."""
    for column, factor in product(order.T[::-1], factors):
        rows = states[np.arange(len(states)), column].nonzero()[0]
        lowered = states[rows]
        lowered[np.arange(len(rows)), column[rows]] *= factor
        is_hit = _are_hits(pilot, lowered)
        states[rows[is_hit]] = lowered[is_hit]


def _are_hits(pilot: Pilot, states: Array) -> Mask:
    return pilot.model.event.holds(pilot.scores(states))

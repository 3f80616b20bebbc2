"""The places that a proposal must cover, however few states of its sample are there."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
from numpy.random import Generator

from raydist.core import Array, BaseModel, Effort, Indices, Mask, Particles, Shift
from raydist.pilot.modes import Mode
from raydist.pilot.pilot import Pilot

_FIRST_STATES = 50.0  # that the first estimate of a centre is taken to be worth
_NARROW = 0.5
_MARGIN = 1.2  # a mode with a smaller standard deviation gets a second shift, that much wider than it
_TOWARDS_THE_EDGE = 0.5, 0.71, 0.84, 0.92  # factors that bring a coordinate to within 9% of where it makes the event
_HUGGING = 0.4  # about the spread of a normal beyond an edge at 3, and a little more
_LARGEST_CUT_SET = 10
_MOST_CUT_SETS = 256


class Anchors:
    def __init__(self, modes: Sequence[Mode]) -> None:
        self._centres = [mode.centre for mode in modes]
        self._worth = [_FIRST_STATES] * len(modes)
        spreads = [(mode.centre, mode.hits.states.std(axis=0)) for mode in modes if len(mode.hits) > _FIRST_STATES]
        self._fixed = [
            (centre, np.where(spread < _NARROW, _MARGIN * spread + 1e-6, 1.0))
            for centre, spread in spreads
            if spread.min() < _NARROW
        ]

    def shifts(self) -> list[Shift]:
        return [(centre, np.ones(len(centre))) for centre in self._centres] + self._fixed

    def follow(self, hits: Particles) -> None:
        """Move each centre towards the mean of the hits nearest to it. A small mode has as many as a large one."""
        if not self._centres:
            return
        centres = np.array(self._centres)
        owners = (hits.states @ centres.T - (centres**2).sum(axis=1) / 2).argmax(axis=1)
        for k in np.unique(owners):
            own = hits.take((owners == k).nonzero()[0])
            self._worth[k] += (worth := own.effective_roots())
            self._centres[k] = centres[k] + worth / self._worth[k] * (
                np.average(own.states, 0, own.weights) - centres[k]
            )

    def add(self, centres: Iterable[Array]) -> None:
        """Cut sets, each with a shift that is safe and one that hugs it."""
        self._fixed += [(c, np.where(c != 0, scale, 1.0)) for c in centres for scale in (1.0, _HUGGING)]


def cut_sets(pilot: Pilot, states: Array) -> list[Array]:
    """States of the event that are still in it with all but a few coordinates at 0, one for each choice of those.

    Each is near the centre of a mode. A fault tree has far too many such modes to look for them one by one.
    """
    order = (-np.abs(states)).argsort(axis=1)
    np.put_along_axis(states := states.copy(), order[:, _LARGEST_CUT_SET:], 0.0, axis=1)
    (is_hit,) = pilot.map(_are_hits, [(states,)])
    states = states[is_hit]
    order = order[is_hit, :_LARGEST_CUT_SET]
    _lower(pilot, states, order, [0.0])
    firsts = np.sort(np.unique(np.sign(states), axis=0, return_index=True)[1])[:_MOST_CUT_SETS]
    states = states[firsts]
    order = order[firsts]
    _lower(pilot, states, order, _TOWARDS_THE_EDGE)
    return list(states)


def _lower(pilot: Pilot, states: Array, order: Indices, factors: Sequence[float]) -> None:
    """Multiply each coordinate, the smallest first, by each factor that leaves the state in the event."""
    for column, factor in product(order.T[::-1], factors):
        rows = states[np.arange(len(states)), column].nonzero()[0]
        lowered = states[rows]
        lowered[np.arange(len(rows)), column[rows]] *= factor
        if len(rows):
            (is_hit,) = pilot.map(_are_hits, [(lowered,)])
            states[rows[is_hit]] = lowered[is_hit]


def _are_hits(model: BaseModel, rng: Generator, effort: Effort, states: Array) -> Mask:
    effort.score_calls += len(states)
    return model.event.holds(model.score_if_defined(states))

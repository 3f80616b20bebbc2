"""The places that a proposal must cover, however few states of its sample are there."""

from collections.abc import Sequence

import numpy as np

from raydist.core import Array, Particles, Shift
from raydist.pilot.modes import Mode

_FIRST_STATES = 50.0  # that the first estimate of a centre is taken to be worth
_MARGIN = 1.2  # a narrow mode gets a second shift, that much wider than it
_EDGE_SPREAD = 0.4  # about that of a normal beyond an edge at 3, and a little more


class Centres:
    """A shift of the prior for each mode and each cut set, and a narrow one beside it that fits more closely."""

    def __init__(self, modes: Sequence[Mode], cut_sets: Sequence[Array]) -> None:
        self._centres = [mode.centre for mode in modes]
        self._worths = [_FIRST_STATES] * len(modes)
        self._fixed = [(c, np.where(c != 0, scale, 1.0)) for c in cut_sets for scale in (1.0, _EDGE_SPREAD)]
        for mode in modes:
            spread = mode.hits.states.std(axis=0)
            if len(mode.hits) > _FIRST_STATES and spread.min() < 0.5:
                self._fixed.append((mode.centre, np.where(spread < 0.5, _MARGIN * spread + 1e-6, 1.0)))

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
            worth = own.effective_roots()
            self._worths[k] += worth
            mean = np.average(own.states, axis=0, weights=own.weights)
            self._centres[k] = centres[k] + worth / self._worths[k] * (mean - centres[k])

"""Coordinate sweeps for a sum of independent terms, at O(1) an update."""

import numpy as np
from numpy.random import Generator

from raydist.arrays import Array, Floats, copy_rows
from raydist.event import Event
from raydist.kernels.base import Kernel, Moved
from raydist.kernels.sweep import scan
from raydist.marginals import Marginal


class SumSweep(Kernel):
    """Redraw each term given the sum of the others.

    A term is first proposed from its prior. If that would break the level, an `exact` sweep draws it from
    the truncated distribution, which makes the update a Gibbs draw; otherwise the old term stays, as in
    Gao and Goodman's Algorithm 1.
    """

    def __init__(self, term: Marginal, terms: int, exact: bool, random_order: bool) -> None:
        self.term = term
        self.exact = exact
        self.random_order = random_order
        self.reversible = random_order or terms == 1

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        normals, totals, accepted = states.copy(), scores.copy(), 0
        terms = np.array(self.term.from_normal(states))
        flat_normals, flat_terms = normals.reshape(-1), terms.reshape(-1)
        for places in scan(states, rng, self.random_order):
            others = totals - flat_terms[places]
            normal = rng.standard_normal(len(states))
            term = np.array(self.term.from_normal(normal))
            short = (~level.holds(others + term)).nonzero()[0]
            if self.exact and len(short):
                normal[short] = self._truncated_normal(level.threshold - others[short], level, rng)
                term[short] = self.term.from_normal(normal[short])
                short = short[~level.holds(others[short] + term[short])]  # by rounding alone
            normal[short], term[short] = flat_normals[places[short]], flat_terms[places[short]]
            flat_normals[places], flat_terms[places] = normal, term
            totals = others + term
            accepted += len(states) - len(short)
        # The running total carries rounding errors, so the score has the last word.
        totals = sum_rows(terms)
        kept = level.holds(totals).nonzero()[0]
        copy_rows(states, normals, kept)
        copy_rows(scores, totals, kept)
        return Moved(accepted / states.size, len(states))

    def _truncated_normal(self, bounds: Floats, level: Event, rng: Generator) -> Floats:
        """Standard normals, given that their terms compare with `bounds` as the level asks."""
        from scipy.special import log_ndtr, ndtri_exp

        edges = self.term.to_normal(bounds, inclusive=level.comparison in (">", "<="))
        log_tails = log_ndtr(-level.sign * edges) - rng.standard_exponential(len(bounds))
        return np.nan_to_num(-level.sign * ndtri_exp(log_tails), posinf=0.0, neginf=0.0)


def sum_rows(terms: Array) -> Floats:
    return np.einsum("ij->i", terms)

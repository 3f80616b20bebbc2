"""Coordinate sweeps for a sum of independent terms, at O(1) an update."""

from collections.abc import Iterator

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Event, Floats, Indices, Kernel, Moved, copy_rows
from raydist.core.noise import normal_noise
from raydist.inputs.marginals import Marginal
from raydist.scores.meter import tick

_FEW_VALUES = 8


class SumSweep(Kernel):
    """Redraw each term given the sum of the others.

    An `exact` sweep draws it from the truncated distribution, which is a Gibbs update. Otherwise it is proposed
    from the prior, and the old term stays if the level would break, as in Gao and Goodman's Algorithm 1.
    """

    def __init__(self, term: Marginal, terms: int, exact: bool, random_order: bool) -> None:
        self.term = term
        self.exact = exact
        self.random_order = random_order
        self.reversible = random_order or terms == 1

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        tick()
        normals = states.T.copy()  # a row for each term, so that an update reads memory in order
        atoms = self.term.atoms()
        if self.exact and atoms and len(atoms[0]) <= _FEW_VALUES:
            refused = self._sweep_few_values(normals, scores.copy(), level, rng, *atoms)
        else:
            refused = self._sweep(normals, scores.copy(), level, rng)
        # The running total carries rounding errors, so the score has the last word.
        moved = normals.T.copy()
        totals = sum_rows(self.term.from_normal(moved))
        kept = level.holds(totals).nonzero()[0]
        copy_rows(states, moved, kept)
        copy_rows(scores, totals, kept)
        return Moved(1 - refused / states.size, len(states))

    def _sweep(self, normals: Array, totals: Floats, level: Event, rng: Generator) -> int:
        terms = np.array(self.term.from_normal(normals)).reshape(-1)
        refused = 0
        proposed_normals = normal_noise(rng, normals.shape).astype(float)
        proposed_terms = np.array(self.term.from_normal(proposed_normals))
        for places, normal, term in zip(self._scan(normals, rng), proposed_normals, proposed_terms, strict=True):
            others = totals - terms[places]
            short = (~level.holds(others + term)).nonzero()[0]
            # A prior draw that keeps the level is already a draw from the truncated distribution.
            if self.exact and len(short):
                normal[short] = self._truncated_normal(level.threshold - others[short], level, rng)
                term[short] = self.term.from_normal(normal[short])
                short = short[~level.holds(others[short] + term[short])]  # by rounding alone
            normal[short] = normals.reshape(-1)[places][short]
            term[short] = terms[places][short]
            normals.reshape(-1)[places] = normal
            terms[places] = term
            totals = others + term
            refused += len(short)
        return refused

    def _truncated_normal(self, bounds: Floats, level: Event, rng: Generator) -> Floats:
        """Standard normals, given that their terms compare with `bounds` as the level asks."""
        from scipy.special import log_ndtr, ndtri_exp

        edges = self.term.to_normal(bounds, inclusive=level.comparison in (">", "<="))
        log_tails = log_ndtr(-level.sign * edges) - rng.standard_exponential(len(bounds))
        normals = -level.sign * ndtri_exp(log_tails)
        normals[np.isinf(normals)] = 0.0  # no term passes, which only rounding can bring about
        return normals

    def _sweep_few_values(
        self, normals: Array, totals: Floats, level: Event, rng: Generator, values: Floats, edges: Floats
    ) -> int:
        """The same Gibbs sweep by table, for coins and dice. Only a term that has changed needs a new normal."""
        from scipy.special import ndtr, ndtri

        values = values[:: level.sign]  # towards the event
        tails = ndtr(-level.sign * edges[:: level.sign][:-1])  # the chance of each value or a later one
        before = self.term.from_normal(normals).reshape(-1)
        terms = before.copy()
        uniforms = np.empty(normals.size)
        for places in self._scan(normals, rng):
            others = totals - terms[places]
            least = sum((~level.holds(others + value)).view(np.int8) for value in values[:-1])
            uniform = uniforms[places] = tails.take(least) * (1 - rng.random(len(totals)))
            term = terms[places] = values.take(sum((uniform <= tail).view(np.int8) for tail in tails[1:]))
            totals = others + term
        changed = (terms != before).nonzero()[0]
        normals.reshape(-1)[changed] = -level.sign * ndtri(np.minimum(uniforms[changed], 1 - 2**-53))
        return 0

    def _scan(self, normals: Array, rng: Generator) -> Iterator[slice | Indices]:
        """For each update, the flat position of every particle's term."""
        terms, n = normals.shape
        for row in range(terms):
            yield rng.integers(terms, size=n) * n + np.arange(n) if self.random_order else slice(row * n, row * n + n)


def sum_rows(terms: Array) -> Floats:
    return np.einsum("ij->i", terms)


class Rounded(Kernel):
    """Run a kernel that adds up its own totals, for scores that are rounded to `decimals`.

    It is given a level halfway between two rounded scores, which no rounding error in a total can cross.
    On the level itself, such errors would let tied states leave but not come back.
    """

    def __init__(self, kernel: Kernel, decimals: int) -> None:
        self.kernel = kernel
        self.decimals = decimals
        self.reversible = kernel.reversible

    def move(self, states: Array, scores: Floats, level: Event, rng: Generator, step: float) -> Moved:
        nearest = np.round([level.threshold], self.decimals)
        side = -level.sign if level.holds(nearest)[0] else level.sign
        moved = self.kernel.move(states, scores, level.at(nearest[0] + side * 10.0**-self.decimals / 2), rng, step)
        scores.round(self.decimals, out=scores)
        return moved

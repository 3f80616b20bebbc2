"""Discrete marginals: X is the first value whose threshold in z is not below Z."""

from typing import NamedTuple

import numpy as np

from raydist.core import Floats
from raydist.errors import ModelError
from raydist.inputs.marginals.base import Law, Marginal

FEW = 4  # up to this many values, comparing beats any look-up
GUIDE_CELLS = 512
GUIDE_REACH = 8  # cells in a unit of z, and units on each side
GUIDE_MARGIN = 1e-12  # wider than the rounding of a cell's number
MOST_JUMPS = 24
LIKELY_REACH = 5.0  # these two are in z
FARTHEST_JUMP = 35


class Steps(NamedTuple):
    """A distribution function in normal space: Phi(thresholds[i]) = P(X <= values[i])."""

    values: Floats
    thresholds: Floats
    sparse: bool = False  # the integers between the values count too, with interpolated thresholds
    support: tuple[float, float] = (-np.inf, np.inf)
    trusted: tuple[float, float] = (-np.inf, np.inf)  # the range of z in which the thresholds are right


class Discrete(Marginal):
    def __init__(self, law: Law, steps: Steps) -> None:
        super().__init__(law)
        self._steps = steps
        self._values = steps.values + law.loc
        self._edges = np.append(-np.inf, steps.thresholds)
        self._complete = steps.trusted == (-np.inf, np.inf)
        self._is_listed = self._complete and not steps.sparse
        self._few = len(steps.values) <= FEW and self._is_listed
        self._guide = np.empty(0) if self._few else self._make_guide()

    def from_normal(self, z: Floats) -> Floats:
        flat = np.ravel(z)
        return (self._by_comparing(flat) if self._few else self._by_guide(flat)).reshape(np.shape(z))

    def to_normal(self, x: Floats, inclusive: bool = True) -> Floats:
        flat = np.ravel(x)
        if self._steps.sparse:
            z = self._interpolated_thresholds(flat, inclusive)
        else:
            z = self._edges.take(self._values.searchsorted(flat, "right" if inclusive else "left"))
        if not self._complete:
            low, high = self.support()
            inside = (low <= flat) & (flat < high) if inclusive else (low < flat) & (flat <= high)
            self._refuse_untrusted(z[inside & np.isfinite(flat)])
        return z.reshape(np.shape(x))

    def atoms(self) -> tuple[Floats, Floats] | None:
        return (self._values, self._edges) if self._is_listed else None

    def support(self) -> tuple[float, float]:
        low, high = np.add(self._steps.support, self.law.loc).tolist()
        return low, high

    def jumps(self) -> Floats | None:
        jumps = np.unique(self._steps.thresholds[np.abs(self._steps.thresholds) < FARTHEST_JUMP])
        if self._steps.sparse or np.count_nonzero(np.abs(jumps) < LIKELY_REACH) > MOST_JUMPS:
            return None
        return np.sort(jumps[np.argsort(np.abs(jumps))[:MOST_JUMPS]])

    def _by_comparing(self, z: Floats) -> Floats:
        passed = np.zeros(len(z), np.int8)
        for threshold in self._steps.thresholds[:-1]:
            passed += (z > threshold).view(np.int8)
        return self._values.take(passed)

    @np.errstate(invalid="ignore", over="ignore")
    def _by_guide(self, z: Floats) -> Floats:
        cells = z * GUIDE_CELLS
        cells += GUIDE_REACH * GUIDE_CELLS
        x = self._guide.take(cells.astype(np.intp), mode="clip")
        missed = np.isnan(x).nonzero()[0]
        if len(missed):
            self._refuse_untrusted(z[missed])
            x[missed] = self._by_search(z[missed])
        return x

    def _make_guide(self) -> Floats:
        """The value throughout each cell of a fine grid in z; NaN where it changes, and at both ends."""
        edges = np.linspace(-GUIDE_REACH, GUIDE_REACH, 2 * GUIDE_REACH * GUIDE_CELLS + 1)
        left = edges[:-1] - GUIDE_MARGIN
        right = edges[1:] + GUIDE_MARGIN
        low, high = self._steps.trusted
        guide = self._by_search(left)
        guide[(guide != self._by_search(right)) | (left < low) | (right > high)] = np.nan
        guide[[0, -1]] = np.nan
        return guide

    @np.errstate(all="ignore")
    def _by_search(self, z: Floats) -> Floats:
        values = self._steps.values
        thresholds = self._steps.thresholds
        above = np.minimum(thresholds.searchsorted(z), len(values) - 1)
        if not self._steps.sparse:
            return self._values.take(above)
        below = np.maximum(above - 1, 0)
        share = (z - thresholds[below]) / (thresholds[above] - thresholds[below])
        stride = values[above] - values[below]
        return values[below] + np.fmin(np.fmax(np.ceil(share * stride), 1), stride) + self.law.loc

    @np.errstate(invalid="ignore")
    def _interpolated_thresholds(self, x: Floats, inclusive: bool) -> Floats:
        # Comparing after the shift keeps each value on its own step, however x - loc rounds.
        nearest = np.rint(x - self.law.loc)
        nearest -= nearest + self.law.loc > x if inclusive else nearest + self.law.loc >= x
        return np.interp(nearest, self._steps.values, self._steps.thresholds, left=-np.inf)

    def _refuse_untrusted(self, z: Floats) -> None:
        low, high = self._steps.trusted
        for edge in z[(z < low) | (z > high)].clip(low, high):
            raise ModelError(
                f"{self} has no trustworthy probabilities beyond the standard normal value {edge:.4g}, and "
                "the run went further. Check that the event is possible, or use a continuous family."
            )

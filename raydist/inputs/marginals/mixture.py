"""A mixture of distributions, as one map from a standard normal."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from raydist.core import Floats
from raydist.errors import InputError
from raydist.inputs.marginals.base import Law, Marginal
from raydist.inputs.marginals.from_table import atom_masses, listed_marginal
from raydist.inputs.marginals.table import Tabulated

USAGE = 'Write { dist = "mixture", weights = [0.9, 0.1], parts = [{ dist = "norm" }, { dist = "norm", scale = 2 }] }.'
_SIGN_BIT = np.int64(-(2**63))


def mixture_marginal(weights: Any, parts: Sequence[Marginal]) -> Marginal:
    try:
        shares = np.array(weights, float).reshape(len(parts))
    except (TypeError, ValueError):
        raise InputError(f"a mixture needs one weight for each of its {len(parts)} parts. {USAGE}") from None
    if not (shares >= 0).all() or abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"weights must be zero or more and add up to 1; these add up to {shares.sum():.9g}.")
    parts = [part for part, share in zip(parts, shares, strict=True) if share]
    shares = shares[shares > 0] / shares.sum()
    name = " + ".join(f"{share:g} {part}" for share, part in zip(shares, parts, strict=True))
    if not all(part.atoms() for part in parts):
        return Mixture(name, shares, parts)
    values, masses = zip(*map(atom_masses, parts), strict=True)
    distinct, places = np.unique(np.concatenate(values), return_inverse=True)
    weighted = np.concatenate([share * each for share, each in zip(shares, masses, strict=True)])
    return listed_marginal(name, distinct, np.bincount(places, weighted).astype(float))


class Mixture(Marginal):
    def __init__(self, name: str, shares: Floats, parts: Sequence[Marginal]) -> None:
        self.discrete = all(part.discrete for part in parts)
        self.is_mixed = not self.discrete and any(part.discrete or part.is_mixed for part in parts)
        super().__init__(Law(name, {}, scale=None if self.discrete else 1.0))
        self._exact = _Exact(np.log(shares), parts)
        self._map = self._exact if self.discrete else Tabulated(self._exact)

    @np.errstate(all="ignore")
    def from_normal(self, z: Floats) -> Floats:
        return self._map.from_normal(np.ravel(z)).reshape(np.shape(z))

    def to_normal(self, x: Floats, inclusive: bool = True) -> Floats:
        return self._exact.to_normal(np.ravel(x), inclusive).reshape(np.shape(x))

    def log_density(self, x: Floats) -> Floats:
        parts = zip(self._exact.log_shares, self._exact.parts, strict=True)
        return np.logaddexp.reduce([log_share + part.log_density(x) for log_share, part in parts])

    def support(self) -> tuple[float, float]:
        lows, highs = zip(*(part.support() for part in self._exact.parts), strict=True)
        return min(lows), max(highs)

    @property
    def is_abrupt(self) -> bool:
        """Whether a part, however small, is a point mass or ends while its density is above zero."""
        return any(
            part.discrete or getattr(part, "is_abrupt", False) or _ends_abruptly(part) for part in self._exact.parts
        )


def _ends_abruptly(part: Marginal) -> bool:
    spread = np.ptp(part.from_normal(np.array([-1.0, 1.0])))
    ends = np.array(part.support()) + spread * np.array([1e-6, -1e-6])
    return bool(np.any(part.log_density(ends[np.isfinite(ends)]) + np.log(spread) > np.log(1e-3)))


class _Exact:
    def __init__(self, log_shares: Floats, parts: Sequence[Marginal]) -> None:
        self.log_shares = log_shares
        self.parts = parts

    def to_normal(self, x: Floats, inclusive: bool = True) -> Floats:
        each = np.array([part.to_normal(x, inclusive) for part in self.parts])
        below, above = (np.logaddexp.reduce(self.log_shares[:, None] + log_ndtr(z)) for z in (each, -each))
        return np.copysign(ndtri_exp(np.minimum(np.minimum(below, above), 0.0)), below - above)

    def from_normal(self, z: Floats) -> Floats:
        """It lies between the parts' quantiles. Bisection over all doubles there also lands on an atom exactly."""
        each = np.array([part.from_normal(z + side * 1e-5) for part in self.parts for side in (-1, 1)])
        low = _ordered(each.min(axis=0).view(np.int64)) - 1
        high = _ordered(each.max(axis=0).view(np.int64))
        while (is_open := low + 1 < high).any():
            middle = np.where(is_open, (low >> 1) + (high >> 1) + (low & high & 1), high)
            is_enough = self.to_normal(_ordered(middle).view(np.float64)) >= z
            low = np.where(is_enough | ~is_open, low, middle)
            high = np.where(is_enough, middle, high)
        return _ordered(high).view(np.float64)


def _ordered(bits: Any) -> Any:
    """Between the bits of doubles and integers in the same order, either way."""
    return np.where(bits < 0, _SIGN_BIT - bits, bits)

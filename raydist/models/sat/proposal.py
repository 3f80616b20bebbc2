"""A defensive mixture of product Bernoulli distributions, over packed assignments.

Mixtures of several sizes are fitted to a sample of solutions by EM (Dempster, Laird and Rubin, 1977). The finest takes
most draws, and the others and the uniform distribution keep the weights bounded (Hesterberg, 1995).
"""

import math
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Proposal, unique_rows
from raydist.core.proposal import log_sum_exp, responsibilities, seed_clusters
from raydist.models.sat.bitplanes import BYTE, assignments, bytes_for

_COMPONENT_COUNTS = (1, 4, 16, 64)
_EM_ROUNDS = 10
# Coarser mixtures, further from 0 and 1, cover the solutions that the sample lacks; the prior covers all.
_FINEST = 0.7
_PRIOR = 0.01
_COARSER = 1 - _FINEST - _PRIOR
_STRAYS = 0.25, 1.5  # frozen variables that a draw flips on average: in the finest mixture, in the others
_EVEN = 0.2  # of a mixture's draws, shared evenly among its components
_LEAST_CHANCE = 1e-3  # during the fit
_ODDS = 2**16


class BernoulliMixture(Proposal):
    """Variable j of component k is 1 with probability `odds[k, j] / 65536`, exactly."""

    def __init__(self, shares: Any, odds: Any) -> None:
        self.shares = np.array(shares)
        self.odds = np.array(odds, np.uint16)
        components, self.variables = self.odds.shape
        self._padded = np.zeros((components, max(bytes_for(self.variables), 1) * BYTE), np.uint16)
        self._padded[:, : self.variables] = self.odds
        self._slopes, self._constants = _linear_form(self.shares, self.odds / _ODDS)
        self.draw_seconds = 1e-7 + self.variables * (2e-9 + 3e-11 * components) + 4e-9 * components

    @staticmethod
    def sample_wanted(dimension: int) -> int:
        return max(min(10_000, 2**22 // max(dimension, 1)), 200)

    @classmethod
    def fit(cls, states: Array, effective_size: float, dimension: int, rng: Generator) -> Self:
        bits = assignments(states, dimension).astype(np.float32)
        counts = [count for count in _COMPONENT_COUNTS if count == 1 or 8 * count <= effective_size]
        fits = [_fit_mixture(bits, count, effective_size, rng) for count in counts]
        coarser = fits[:-1] or fits
        parts = [_softened(*fits[-1], _FINEST, _STRAYS[0])]
        parts += [_softened(*fit, _COARSER / len(coarser), _STRAYS[1]) for fit in coarser]
        parts.append((np.array([_PRIOR]), np.full((1, dimension), 0.5)))
        shares, chances = (np.concatenate(column) for column in zip(*parts, strict=True))
        return cls(shares / shares.sum(), np.clip(np.round(chances * _ODDS), 1, _ODDS - 1))

    def parameters(self) -> dict[str, Array]:
        return {"shares": self.shares, "odds": self.odds}

    def draw(self, n: int, rng: Generator) -> Array:
        odds = self._padded.repeat(rng.multinomial(n, self.shares), axis=0)
        uniforms = rng.bit_generator.random_raw(odds.nbytes // np.uint64().nbytes).view(np.uint16)
        return np.packbits(uniforms < odds.reshape(-1), bitorder="little").reshape(n, -1)

    def log_weights(self, states: Array) -> Floats:
        # Solutions are drawn again and again, and sorting out the repeats costs less than weighing them.
        packed, places = unique_rows(states)
        bits = assignments(packed, self.variables).astype(float)
        return (-self.variables * math.log(2) - log_sum_exp(self._slopes @ bits.T + self._constants))[places]


def _linear_form(shares: Array, chances: Array) -> tuple[Array, Array]:
    """log(share * density) of each component is `slopes @ bits + constants`."""
    log_zero = np.log1p(-chances)
    return np.log(chances) - log_zero, (np.log(shares) + log_zero.sum(axis=1))[:, None]


def _fit_mixture(bits: Array, count: int, effective_size: float, rng: Generator) -> tuple[Array, Array]:
    owners = seed_clusters(bits, count, rng)
    for _ in range(_EM_ROUNDS if count > 1 else 1):
        owners = owners[owners.sum(axis=1) > 0.5]
        totals = owners.sum(axis=1)
        shares = totals / totals.sum()
        chances = owners @ bits / totals[:, None]
        slopes, constants = _linear_form(shares, np.clip(chances, _LEAST_CHANCE, 1 - _LEAST_CHANCE))
        owners, _ = responsibilities(slopes @ bits.T + constants)
    # A variable that is free but for sampling noise is best drawn as free: such noise adds up over variables.
    noise = 0.5 / np.sqrt(shares * effective_size)[:, None]
    is_free = np.abs(chances - 0.5) < np.minimum(2.5 * noise, 0.3)
    return shares.astype(float), np.where(is_free, 0.5, chances.astype(float))


def _softened(shares: Array, chances: Array, total: float, strays: float) -> tuple[Array, Array]:
    frozen = (np.abs(chances - 0.5) > 0.45).sum(axis=1, keepdims=True)
    floor = np.minimum(strays / np.maximum(frozen, 1), 0.1)
    return total * ((1 - _EVEN) * shares + _EVEN / len(shares)), np.clip(chances, floor, 1 - floor)

"""The proposal of models in standard normal space: Gaussians, and beside them cells where inputs are discrete."""

import math
from typing import Any, Self

import numpy as np
from numpy.random import Generator

from raydist.core import Array, Floats, Proposal
from raydist.proposals.cells import CellMixture
from raydist.proposals.gaussian import GaussianMixture

_FAR = 1e300  # stands for an infinite edge, which JSON cannot hold


class NormalSpaceProposal(Proposal):
    """With cells, each of the two gives half of the draws, so no weight is over twice that of the better one."""

    def __init__(self, edges: Any = None, cell_shares: Any = None, chances: Any = None, **gaussians: Any) -> None:
        self.gaussians, self.cells = GaussianMixture(**gaussians), None
        self.draw_seconds = self.gaussians.draw_seconds
        if edges is not None:
            self.cells = CellMixture(np.where(np.array(edges) < _FAR, edges, np.inf), cell_shares, chances)
            self.draw_seconds += self.cells.draw_seconds

    @staticmethod
    def sample_wanted(dimension: int) -> int:
        return GaussianMixture.sample_wanted(dimension)

    @classmethod
    def fit(cls, states: Array, effective_size: float, dimension: int, rng: Generator, edges: Any = None) -> Self:
        gaussians = GaussianMixture.fit(states, effective_size, dimension, rng).parameters()
        if edges is None:
            return cls(**gaussians)
        cells = CellMixture.fit(states, effective_size, edges, rng)
        return cls(edges, cells.shares, cells.chances, **gaussians)

    def parameters(self) -> dict[str, Array]:
        if (cells := self.cells) is None:
            return self.gaussians.parameters()
        own = {"edges": np.minimum(cells.edges, _FAR), "cell_shares": cells.shares, "chances": cells.chances}
        return self.gaussians.parameters() | own

    def draw(self, n: int, rng: Generator) -> Array:
        if self.cells is None:
            return self.gaussians.draw(n, rng)
        some = int(rng.binomial(n, 0.5))
        return np.concatenate([self.gaussians.draw(some, rng), self.cells.draw(n - some, rng)])

    def log_weights(self, states: Array) -> Floats:
        log_weights = self.gaussians.log_weights(states)
        if self.cells is None:
            return log_weights
        return math.log(2) - np.logaddexp(-log_weights, self.cells.log_ratios(states))

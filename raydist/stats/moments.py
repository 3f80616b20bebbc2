"""Online means, variances and covariances of the pairs (H, M)."""

from dataclasses import dataclass

import numpy as np

from raydist.core import Floats


@dataclass(frozen=True)
class Moments:
    """Centred sums over n replicates, for M and for each column of R = H - centre * M.

    With the centre near the ratio, R is small, so an h of 1e9 + noise loses no digits to cancellation.
    """

    n: int
    hits: int  # replicates with an end state
    mean_m: float
    sum_mm: float
    centre: Floats
    mean_r: Floats
    sum_rr: Floats
    sum_rm: Floats

    @classmethod
    def of(cls, n: int, m: Floats, h: Floats) -> "Moments":
        """Of n replicates, given only those that are not all zero. `h` has a row for each expectation."""
        zeros = n - len(m)
        magnitude = np.abs(m).sum()
        centre = np.einsum("kj,j->k", h, np.sign(m)) / magnitude if magnitude else np.zeros(len(h))
        r = h - centre[:, None] * m
        mean_m = float(m.sum()) / max(n, 1)
        mean_r = r.sum(axis=1) / max(n, 1)
        m = m - mean_m
        r -= mean_r[:, None]
        return cls(
            n,
            len(m),
            mean_m,
            float(np.einsum("j,j", m, m)) + zeros * mean_m**2,
            centre,
            mean_r,
            np.einsum("kj,kj->k", r, r) + zeros * mean_r**2,
            np.einsum("kj,j->k", r, m) + zeros * mean_r * mean_m,
        )

    def merged(self, other: "Moments") -> "Moments":
        """The pairwise update of Chan, Golub and LeVeque (1979)."""
        first = self if self.hits else self.recentred(other.centre)
        other = other.recentred(first.centre)
        n = first.n + other.n
        share = other.n / max(n, 1)
        gap_m = other.mean_m - first.mean_m
        gap_r = other.mean_r - first.mean_r
        cross = first.n * share
        return Moments(
            n,
            first.hits + other.hits,
            first.mean_m + share * gap_m,
            first.sum_mm + other.sum_mm + cross * gap_m**2,
            first.centre,
            first.mean_r + share * gap_r,
            first.sum_rr + other.sum_rr + cross * gap_r**2,
            first.sum_rm + other.sum_rm + cross * gap_r * gap_m,
        )

    def recentred(self, centre: Floats) -> "Moments":
        shift = self.centre - centre
        sum_rr = self.sum_rr + 2 * shift * self.sum_rm + shift**2 * self.sum_mm
        mean_r = self.mean_r + shift * self.mean_m
        sum_rm = self.sum_rm + shift * self.sum_mm
        return Moments(self.n, self.hits, self.mean_m, self.sum_mm, centre, mean_r, sum_rr, sum_rm)

    @property
    def error_m(self) -> float:
        """The standard error of the mean of M; NaN for a single replicate."""
        return float(self._error(np.float64(self.sum_mm)))

    @property
    def effective_hits(self) -> float:
        """sum(M)^2 / sum(M^2): how many equal replicates would be as precise."""
        return self.n * self.mean_m**2 / (self.sum_mm / max(self.n, 1) + self.mean_m**2 or 1.0)

    def mean_h(self) -> tuple[Floats, Floats]:
        """The means of H and their standard errors."""
        plain = self.recentred(np.zeros_like(self.centre))
        return plain.mean_r, self._error(plain.sum_rr)

    def ratios(self) -> tuple[Floats, Floats]:
        """sum(H) / sum(M) and its delta-method error: equations 5 and 6 of L'Ecuyer, Botev and Kroese (2018)."""
        ratio = self.centre + self.mean_r / self.mean_m
        return ratio, self._error(self.recentred(ratio).sum_rr) / abs(self.mean_m)

    def _error(self, squares: Floats | np.float64) -> Floats:
        return np.sqrt(np.maximum(squares, 0.0) / (float(self.n) * (self.n - 1) or np.nan))

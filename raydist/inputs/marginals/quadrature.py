"""The tail probabilities of a density, by adaptive quadrature in logarithms.

The tail is cut into panels, which are halved until two rules of Clenshaw and Curtis (1960) agree on each. Within a
panel the variable is the log of the distance from the median or from the end, in which a power law is smooth.
"""

from collections.abc import Callable

import numpy as np

from raydist.core import Floats
from raydist.inputs.marginals.normal import DEEPEST, UNDERFLOW

TARGET_ERROR = 1e-11  # these two are errors in the log of a probability
WORST_ERROR = 1e-6
_ROUNDING = 32  # in units of the last place
_MOST_PANELS = 4096  # which only a noisy density needs
_LEAST_POWER = 1e-4  # of a power law
_FIRST_DISTANCES = 2.0 ** np.arange(32) ** 2


def _rule(nodes: Floats) -> Floats:
    """The weights that integrate polynomials over [0, 1] exactly."""
    return np.linalg.inv(np.polynomial.legendre.legvander(2 * nodes - 1, len(nodes) - 1))[0]


_NODES = (1 - np.cos(np.linspace(0, np.pi, 17))) / 2
_WEIGHTS = _rule(_NODES)
_ERROR_WEIGHTS = _WEIGHTS.copy()
_ERROR_WEIGHTS[::2] -= _rule(_NODES[::2])


class Panels:
    """The upper tail, from the median to the last float at which the density is known.

    `log_tails` has the log of the mass beyond each of the `edges`, and `errors` has its relative error.
    """

    def __init__(
        self, log_density: Callable[[Floats], Floats], median: float, spread: float, end: float, quantiles: Floats
    ) -> None:
        """Any `quantiles` become edges, so that a narrow peak of the density is not passed over."""
        self._log_density = log_density
        width = np.exp(-log_density(np.array([median]))[0])  # far less than the spread, if that spans many decades
        self._start = median - (width if 0 < width < spread else spread)
        self._end = end
        last = min(np.nextafter(end, -np.inf), end - np.finfo(float).tiny)
        outwards = median + spread * _FIRST_DISTANCES
        edges = np.hstack([outwards, end - (end - median) / _FIRST_DISTANCES, quantiles, last])
        edges = np.union1d(edges[(median < edges) & (edges <= last)], median)
        heights = log_density(edges)
        # At absurd arguments some formulas break, and put more than all the mass on one float.
        is_broken = np.isfinite(heights) & (heights > -np.log(np.spacing(np.abs(edges))))
        edges = edges[~np.logical_or.accumulate(is_broken)]
        # A density that is not computed in logs underflows, and has no digits left just before.
        underflows = heights[np.isfinite(heights)].min(initial=0) > UNDERFLOW
        self._log_noise = UNDERFLOW + np.log(_ROUNDING) if underflows else -np.inf

        edges, logs = self._refined(edges)
        known = np.flatnonzero(np.isfinite(log_density(edges))).max(initial=0)
        self.edges = edges[: known + 1]
        logs = np.column_stack([logs[:, :known], self._remainder(edges[known])])
        self.reaches_end = last - edges[known] <= _ROUNDING * np.finfo(float).eps * abs(last)
        self.log_tails, log_errors = _sums_from_end(logs)
        self.errors = np.where(np.fmax(self.log_tails, log_errors) > DEEPEST, np.exp(log_errors - self.log_tails), 0)

    def log_tail(self, y: Floats) -> Floats:
        """The log of the mass beyond points that lie within the edges."""
        right = self.edges.searchsorted(y)
        return np.logaddexp(self._integrals(y, self.edges[right])[0], self.log_tails[right])

    def origin(self, y: Floats) -> Floats:
        """The point from which distances are measured."""
        return np.where(self._end - y < y - self._start, self._end, self._start)

    def middle(self, left: Floats, right: Floats) -> Floats:
        origin = self.origin(right)
        return origin + (left - origin) * np.sqrt((right - origin) / (left - origin))

    def rounding(self, y: Floats, width: Floats) -> Floats:
        """The relative error that rounding alone makes in a width."""
        return _ROUNDING * np.spacing(np.maximum(np.abs(y), np.abs(y - self.origin(y)))) / width

    def _refined(self, edges: Floats) -> tuple[Floats, Floats]:
        """Finer edges, and the integrals between them."""
        logs = self._integrals(edges[:-1], edges[1:])
        while len(edges) < _MOST_PANELS:
            log_tails = _sums_from_end(logs[0])
            widths = np.diff(edges)
            noise = np.logaddexp(logs[0] + np.log(self.rounding(edges[:-1], widths)), self._log_noise + np.log(widths))
            allowed = np.logaddexp(log_tails + np.log(TARGET_ERROR * (1 + np.abs(log_tails))), noise)
            is_rough = (logs[1] > allowed) & (log_tails > DEEPEST + np.log(TARGET_ERROR))
            if not is_rough.any():
                break
            edges = np.sort(np.append(edges, self.middle(edges[:-1], edges[1:])[is_rough]))
            is_new = is_rough.repeat(1 + is_rough)
            logs = logs.repeat(1 + is_rough, axis=1)
            logs[:, is_new] = self._integrals(edges[:-1][is_new], edges[1:][is_new])
        return edges, logs

    def _integrals(self, left: Floats, right: Floats) -> Floats:
        """Two rows: the logs of each panel's mass and of its error."""
        origin = self.origin(right)
        lengths = np.log((right - origin) / (left - origin))
        distances = (left - origin)[:, None] * np.exp(np.outer(lengths, _NODES))
        points = (distances.T + origin).clip(left, right).T
        logs = self._log_density(points.ravel()).reshape(points.shape) + np.log(np.abs(distances))
        logs = np.ascontiguousarray(np.where(np.isfinite(logs), logs, -np.inf))  # so each row is summed alike
        peaks = np.nan_to_num(logs.max(axis=1))
        terms = np.exp(logs - peaks[:, None])
        return peaks + np.log(np.abs([lengths * (terms * rule).sum(axis=1) for rule in (_WEIGHTS, _ERROR_WEIGHTS)]))

    def _remainder(self, last: Floats) -> Floats:
        """The same beyond the last edge, where the density is taken to go on as a power law."""
        origin = self.origin(last)
        distances = (last - origin) * np.where(origin > last, 2.0, 0.5) ** np.arange(3)
        heights = self._log_density(origin + distances) + np.log(np.abs(distances))
        power, earlier_power = np.diff(heights) / np.log(2)
        log_mass = heights[0] - np.log(np.fmax(power, _LEAST_POWER))
        bend = np.fmin(np.abs(earlier_power - power) / np.fmax(power, 0) ** 2, 1)
        return np.array([log_mass, np.logaddexp(log_mass + np.log(bend), self._log_noise + np.log(abs(distances[0])))])


def _sums_from_end(logs: Floats) -> Floats:
    return np.logaddexp.accumulate(logs[..., ::-1], axis=-1)[..., ::-1]

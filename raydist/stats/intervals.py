"""Confidence intervals that allow for skewness and for a noisy standard error.

A few large families give a high estimate and a large error together, so a symmetric interval falls short of the truth
more often than it overshoots. Student's interval is therefore shifted by the Cornish-Fisher term for skewness (Johnson,
1978), and has the degrees of freedom of Satterthwaite (1946).
"""

import math
import sys
from statistics import NormalDist

from raydist.stats.groups import Shape

LARGEST_LOG = math.log(sys.float_info.max)
SMALLEST_LOG = math.log(sys.float_info.min)
_MANY_DEGREES = 20


def normal_quantile(confidence: float) -> float:
    """The standard errors on each side of a normal interval with this `confidence`."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


def student_quantile(level: float, degrees: float) -> float:
    """The point below which Student's t with these `degrees` of freedom lies with the probability `level`."""
    if degrees < _MANY_DEGREES:
        from scipy.special import stdtrit

        return float(stdtrit(degrees, level))
    # Fisher's expansion spares most runs the import of SciPy.
    z = NormalDist().inv_cdf(level)
    terms = ((z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return z + sum(term / degrees**power for power, term in enumerate(terms, 1))


def interval(estimate: float, error: float, n: int, shape: Shape, confidence: float) -> tuple[float, float]:
    """Around the `estimate`, a mean of `n` values with this standard `error` and `shape`; NaN if there is no error."""
    if n < 2 or math.isnan(error):
        return math.nan, math.nan
    degrees = max(2 / (2 / (n - 1) + shape.variance_noise), 1.0)
    t = student_quantile((1 + confidence) / 2, degrees)
    z = normal_quantile(confidence)
    shift = min(max(shape.skewness * (2 * z**2 + 1) / 6, -t / 2), t / 2)
    return estimate + (shift - t) * error, estimate + (shift + t) * error


def bounded_exp(log: float) -> float:
    """exp(log), or the largest float if that is less."""
    return math.exp(min(log, LARGEST_LOG))


def reliability_index(log_probability: float) -> float | None:
    """The number of standard deviations that a normal variable exceeds with this probability; None for certainty."""
    if log_probability < SMALLEST_LOG:
        from scipy.special import ndtri_exp

        return -float(ndtri_exp(log_probability))
    return 0.0 - NormalDist().inv_cdf(chance) if (chance := math.exp(min(log_probability, 0.0))) < 1 else None

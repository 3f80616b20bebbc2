"""Confidence intervals that allow for skewness and for a noisy standard error."""

import math
from statistics import NormalDist

from raydist.stats.groups import Shape


def normal_quantile(confidence: float) -> float:
    """The standard errors on each side of a normal interval with this `confidence`."""
    return NormalDist().inv_cdf((1 + confidence) / 2)


def student_quantile(level: float, degrees: float) -> float:
    if degrees < 20:
        from scipy.special import stdtrit

        return float(stdtrit(degrees, level))
    # Fisher's expansion spares most runs the import of SciPy.
    z = NormalDist().inv_cdf(level)
    terms = ((z**3 + z) / 4, (5 * z**5 + 16 * z**3 + 3 * z) / 96, (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384)
    return z + sum(term / degrees**power for power, term in enumerate(terms, 1))


def interval(estimate: float, error: float, n: int, shape: Shape, confidence: float) -> tuple[float, float]:
    """Student's interval, shifted by the Cornish-Fisher term for skewness (Johnson, 1978).

    A few large families give a high estimate and a large error together, so a symmetric interval falls
    short of the truth more often than it overshoots. The degrees of freedom are Satterthwaite's.
    """
    if n < 2 or math.isnan(error):
        return math.nan, math.nan
    degrees = max(2 / (2 / (n - 1) + shape.variance_noise), 1.0)
    t = student_quantile((1 + confidence) / 2, degrees)
    z = NormalDist().inv_cdf((1 + confidence) / 2)
    shift = min(max(shape.skewness * (2 * z**2 + 1) / 6, -t / 2), t / 2)
    return estimate + (shift - t) * error, estimate + (shift + t) * error


def log_normal_margin(rel_error: float, confidence: float) -> float:
    """Half the width of an interval for a positive estimate, in powers of ten."""
    return NormalDist().inv_cdf((1 + confidence) / 2) * rel_error / math.log(10)


def reliability_index(log_probability: float) -> float | None:
    """The number of standard deviations that a normal variable exceeds with this probability; None for certainty."""
    if log_probability < -700:
        from scipy.special import ndtri_exp

        return -float(ndtri_exp(log_probability))
    return 0.0 - NormalDist().inv_cdf(chance) if (chance := math.exp(min(log_probability, 0.0))) < 1 else None

"""When a relative error can be believed."""

from raydist.stats.groups import Shape

ENOUGH_HITS = 100
ENOUGH_POPULATION_RUNS = 30
# The error of the error. The limit follows the practice of particle-transport codes, which ask for 0.1.
STEADY_VARIANCE = 0.05
_PATIENCE = 3.0


def is_precise(rel_error: float, target: float, hits: int, enough_hits: int, shape: Shape) -> bool:
    """Whether to stop: the error is small enough, and rests on enough replicates to mean something.

    While a few replicates carry the variance, more and larger ones are probably still to come, and the
    error is too small. Such a run goes on, but only until its error is a third of the target: where the
    variance is infinite it would never settle.
    """
    if hits < enough_hits or not rel_error <= target:
        return False
    return shape.variance_noise <= STEADY_VARIANCE or rel_error <= target / _PATIENCE

"""The pilot's last step: which trial runs. It is a pure function of the table of trials, which the plan stores."""

import math
from collections.abc import Sequence

from raydist.core import Trial


def rank(trial: Trial, wanted: str) -> tuple[float, bool, float]:
    """Lower is better: first what misses least, then the method that was asked for, then the quickest."""
    return trial.missed, trial.method != wanted, math.inf if trial.seconds is None else trial.seconds


def choose(trials: Sequence[Trial], wanted: str) -> Trial | None:
    """The best trial that meets no objection, and the earliest of equals.

    Args:
        trials: in the order in which they were proposed.
        wanted: the job's method. No trial has the method `auto`, so under it time decides.
    """
    return min((trial for trial in trials if not trial.objection), key=lambda trial: rank(trial, wanted), default=None)

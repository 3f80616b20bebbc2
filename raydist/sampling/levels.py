"""Choosing the next level from a population's scores, ties included."""

import math

import numpy as np

from raydist.core import Event, Floats

_MOST_KEPT = 0.9  # a level that keeps more than this is not worth a stage


def next_level(scores: Floats, event: Event, fraction: float) -> Event:
    """The level that about `fraction` of the scores pass (equation 11 of Botev and Kroese, 2012).

    It lies just past the highest score that fails, as in Brehier et al. (2016). The paper puts it on the lowest
    that passes, which overstates every fraction by one particle.

    Tied scores pass or fail together, so the level either takes in the tie at the quantile or lies just
    past it, whichever comes nearer. Past a plateau it may be that no score passes. It never goes beyond
    `event`.
    """
    heights = event.sign * scores
    wanted = max(round(fraction * len(heights)), 1)
    height = float(np.partition(heights, -wanted)[-wanted])
    if event.probability is None and event.holds(np.array([event.sign * height]))[0]:
        return event
    with_tie = np.count_nonzero(heights >= height)
    past_tie = np.count_nonzero(heights > height)
    is_nearer = with_tie * past_tie <= wanted**2
    if is_nearer and with_tie <= max(_MOST_KEPT * len(heights), wanted) and with_tie < len(heights):
        height = float(heights[heights < height].max())
    just_past = event.at(event.sign * height, strict=True)
    # One whole value alone may be a plateau, which the score leaves by far less than 1.
    if abs(height) < 2**52 and heights.min() < heights.max() and np.array_equal(heights, np.round(heights)):
        just_past = event.at(event.sign * (height + 1))
    return event if is_beyond(just_past, event) else just_past


def is_beyond(level: Event, other: Event) -> bool:
    """Whether every score that passes `level` passes `other`."""
    return (level.sign * level.threshold, level.strict) >= (level.sign * other.threshold, other.strict)


def tail_marks(scores: Floats, level: Event, count: int) -> tuple[float, ...]:
    """Up to `count` scores short of `level`, about evenly spaced in the log of their tail probability."""
    heights = np.sort(level.sign * scores[:: len(scores) // 4096 + 1])
    log_fraction = math.log(max(float(np.mean(level.holds(level.sign * heights))), 1 / len(heights)))
    tails = np.exp(log_fraction * np.arange(1, count + 1) / (count + 1))
    marks = np.unique(heights[((1 - tails) * (len(heights) - 1)).astype(int)])
    marks = marks[np.isfinite(marks) & (marks < level.sign * level.threshold)]
    return tuple((level.sign * marks).tolist())

"""The first few calls of a score: what a point costs, and whether the score draws random numbers of its own.

The cost is rounded to a power of ten, and below `LEAST_SECONDS` it is not used, so the clock seldom has a say.
"""

import math
import random
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from raydist.core import COSTLY_SECONDS, Array
from raydist.scores.calls import Values, agree, key_of
from raydist.scores.meter import current_meter
from raydist.scores.scorer import Care, Outcome, Scorer

LEAST_SECONDS = 1e-4  # a point, that is measured; and what is assumed of a quicker score that takes one at a time

_POINTS = 3  # of a score that takes one at a time; the first may have to load or compile something
_BLOCKS = (1, 1, 4, 16, 64, 256, 1024)
_LONG_SECONDS = 100.0  # of a call that is not worth a second opinion
_SURE_SECONDS = 0.25  # of a block, which a busy machine does not explain
_IN_PROPORTION = 2.5  # the time of four times the points, if that is not mostly a fixed cost
_REPEATED = 64  # points of a cheap vectorised score that are scored twice
_WORTH_REPEATING_SECONDS = 0.01
_SHARE_OF_CALLS = 0.02
_AS_A_WHOLE = Care(stops=True)  # so that an error shows as the failure of its call


class Probe(NamedTuple):
    seconds_per_call: float | None = None  # None for a cheap score
    calls: int = 0  # that are in the log
    is_random: bool = False


def probe_allowance(scorer: Scorer | None, max_calls: int | None) -> int:
    """The most calls that a probe makes. Those are set aside from `max_calls`, however many the clock lets it use."""
    if not scorer or not scorer.runs_user_code or scorer.seconds_per_call:
        return 0
    if scorer.program or scorer.function.is_pointwise:
        return _POINTS if scorer.program else 2 * _POINTS
    least = sum(_BLOCKS[:3]) + _BLOCKS[2]
    most = sum(_BLOCKS) + 2 * _REPEATED
    return round(min(max(_SHARE_OF_CALLS * (max_calls or math.inf), least), most))


def probe(scorer: Scorer, draw: Callable[[int], tuple[Array, Values]], allowance: int) -> Probe:
    """`draw` gives so many states with their values, and `allowance` is the most that may be scored."""
    meter = current_meter()
    generators = _global_generators()
    made: list[tuple[Array, Values, Outcome]] = []

    def call_at(n: int) -> Outcome:
        states, values = draw(n)
        outcome = scorer.outcome(states, values, meter, _AS_A_WHOLE)
        made.append((states, values, outcome))
        return outcome

    if scorer.program:
        return Probe(_rounded(max(_point_seconds(call_at), COSTLY_SECONDS)), meter.calls)
    is_pointwise = scorer.function.is_pointwise
    seconds = _point_seconds(call_at) if is_pointwise else _block_seconds(call_at, allowance)
    cost = _rounded(seconds) if seconds >= LEAST_SECONDS else 0.0
    found = Probe(cost or None)
    if cost >= COSTLY_SECONDS:
        found = found._replace(calls=meter.calls)
        for states, values, outcome in made:
            scorer.record(list(map(key_of, states)), values, outcome, meter)
    if cost > _WORTH_REPEATING_SECONDS and _global_generators() == generators:
        return found
    if not cost and not is_pointwise and meter.calls + 2 * _REPEATED <= allowance:
        call_at(_REPEATED)
    for states, values, first in reversed(made[-_POINTS:]):
        if meter.calls + len(states) <= allowance and not first.failure:
            again = scorer.outcome(states, values, meter, _AS_A_WHOLE)
            if not again.failure and not agree(again.scores, first.scores):
                return found._replace(is_random=True)
    return found


def _point_seconds(call_at: Callable[[int], Outcome]) -> float:
    """The least, of the calls that did not fail if there are any."""
    calls = [call_at(1)]
    while len(calls) < _POINTS and calls[-1].seconds < _LONG_SECONDS:
        calls.append(call_at(1))
    return min((bool(call.failure), call.seconds) for call in calls)[1]


def _block_seconds(call_at: Callable[[int], Outcome], allowance: int) -> float:
    """A point's own cost. A function that takes as long for many points as for one is cheap, and wants wide calls."""
    before = math.inf
    used = 0
    for n in _BLOCKS:
        if (used := used + n) > allowance:
            break
        call = call_at(n)
        each = call.seconds / n
        if call.failure:
            continue
        if each < LEAST_SECONDS:
            break
        is_last = used + 4 * n > allowance
        if n > 1 and call.seconds > _IN_PROPORTION * before and (is_last or n * _rounded(each) >= _SURE_SECONDS):
            return each
        before = min(call.seconds, before) if n == 1 else call.seconds
    return 0.0


def _rounded(seconds: float) -> float:
    return float(f"1e{round(math.log10(seconds))}")


def _global_generators() -> object:
    legacy = np.random.get_state()  # noqa: NPY002
    return random.getstate(), legacy[1].tobytes(), legacy[2:]  # type: ignore[index]

"""The tail curve of a run and its inverse, between the scores at which it was counted."""

import math
from typing import Any

import numpy as np
import pandas as pd

from raydist.core import Floats, arguments
from raydist.core.summary import Summary, lacks_upper_end
from raydist.errors import InputError
from raydist.stats.bends import bends
from raydist.stats.intervals import log_normal_margin


def tail_frame(summary: Summary, scores: Any) -> pd.DataFrame:
    """`strict` says whether a row is about passing the score or about reaching it; only ties tell them apart."""
    curve = _curve(summary, scores)
    return curve.assign(log10_high=math.nan, high=math.nan) if lacks_upper_end(summary) else curve


def _curve(summary: Summary, scores: Any) -> pd.DataFrame:
    counted = _counted(summary)
    if scores is None:
        margin = log_normal_margin(1.0, summary["confidence"]) * counted["rel_error"]
        return _with_band(counted, counted["log10"] - margin, counted["log10"] + margin)
    sign = _sign(summary)
    asked = arguments.numbers("scores", scores)
    first, last = counted["score"].iloc[[0, -1]]
    if not np.all((sign * first <= sign * asked) & (sign * asked <= sign * last)):
        raise InputError(f"the tail is known for scores from {first:g} to {last:g}.")
    between = _between_steps if summary["tail_has_steps"] else _interpolated
    return between(counted, sign * asked, sign, summary["confidence"])


def quantile_frame(summary: Summary, probabilities: Any) -> pd.DataFrame:
    curve = tail_frame(summary, None)
    sign = _sign(summary)
    asked = arguments.numbers("probabilities", probabilities)
    top, bottom = curve["log10"].iloc[[0, -1]]
    if not np.all(asked > 0) or not np.all((bottom <= np.log10(asked)) & (np.log10(asked) <= top)):
        raise InputError(f"the tail is known for probabilities from 10^{bottom:.3f} to 10^{top:.3f}.")

    if not summary["tail_has_steps"]:  # the band is wider between the counted scores
        places = np.linspace(0, len(curve) - 1, 16 * len(curve) - 15)
        curve = tail_frame(summary, np.interp(places, np.arange(len(curve)), curve["score"]))

    def inverse(column: str, side: int = 0) -> Floats:
        depths = np.maximum.accumulate(-curve[column].fillna(0.0).to_numpy())  # an unknown end is certainty
        heights = sign * curve["score"].to_numpy()
        if not summary["tail_has_steps"]:
            return sign * np.interp(-np.log10(asked), depths, heights, left=-np.inf, right=np.inf)
        # With ties the answer is a score that was counted; the band reaches to the one before it.
        places = depths.searchsorted(-np.log10(asked)) - (side < 0)
        return sign * np.concatenate([[-np.inf], heights, [np.inf]])[places + 1]

    ends = np.sort([inverse("log10_low", -1), inverse("log10_high")], axis=0)
    return pd.DataFrame({"probability": asked, "score": inverse("log10"), "low": ends[0], "high": ends[1]})


def _counted(summary: Summary) -> pd.DataFrame:
    if not summary["tail"]:
        raise InputError("this run has no tail curve. Methods gs, gs-is and crude give one, once a replicate hits.")
    return pd.DataFrame(summary["tail"])


def _interpolated(counted: pd.DataFrame, heights: Floats, sign: int, confidence: float) -> pd.DataFrame:
    """Linear in the log. Where the curve bends the band widens, at most to the counts on either side."""
    counted = counted.drop_duplicates("score")
    scores, logs, errors = (counted[key].to_numpy() for key in ("score", "log10", "rel_error"))
    known = sign * scores
    log = np.interp(heights, known, logs)
    error = np.interp(heights, known, errors)
    low = high = log
    if len(known) > 1:
        cell = np.minimum(known.searchsorted(heights, "right"), len(known) - 1) - 1
        along = (heights - known[cell]) / np.diff(known)[cell]
        bend = np.minimum(bends(known, logs * math.log(10), errors[1:]), 10.0)[cell]
        doubt = np.abs(np.diff(logs))[cell] * np.expm1(bend) * along * (1 - along)
        low = np.maximum(log - doubt, np.minimum(log, logs[cell + 1]))
        high = np.minimum(log + doubt, np.maximum(log, logs[cell]))
    margin = log_normal_margin(1.0, confidence) * error
    frame = pd.DataFrame({"score": sign * heights, "log10": log, "rel_error": error})
    return _with_band(frame, low - margin, high + margin)


def _between_steps(counted: pd.DataFrame, heights: Floats, sign: int, confidence: float) -> pd.DataFrame:
    """P(past x) for a score with ties lies between the counts on either side, and the band spans both."""
    # Reaching a score is passing anything just short of it.
    known = sign * counted["score"].to_numpy()
    known = np.where(counted["strict"], known, np.nextafter(known, -np.inf))
    before = known.searchsorted(heights, "right") - 1
    after = np.minimum(known.searchsorted(heights, "left"), len(known) - 1)
    logs = counted["log10"].to_numpy()
    errors = counted["rel_error"].to_numpy()
    margins = log_normal_margin(1.0, confidence) * errors
    lows = np.where(heights > known[-1], -np.inf, (logs - margins)[after])
    frame = pd.DataFrame(
        {"score": sign * heights, "log10": (logs[before] + logs[after]) / 2, "rel_error": errors[after]}
    )
    return _with_band(frame, lows, (logs + margins)[before])


def _with_band(frame: pd.DataFrame, log10_low: Any, log10_high: Any) -> pd.DataFrame:
    frame = frame.assign(log10_low=log10_low, log10_high=np.minimum(log10_high, 0.0))
    return frame.assign(probability=10 ** frame["log10"], low=10 ** frame["log10_low"], high=10 ** frame["log10_high"])


def _sign(summary: Summary) -> int:
    return -1 if summary["event"].startswith("score <") else 1

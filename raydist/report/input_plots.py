"""Which inputs drive the event: the sample given the event, against the model's own distribution."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter

from raydist.core import Floats
from raydist.core.summary import Summary
from raydist.models import Plot
from raydist.report.style import GREY, ORANGE, SIZE, label, new_axes, new_figure, short
from raydist.results.result import Result

_MOST_STATES = 4000
_MOST_NUMBERS = 4_000_000
_MOST_NAMED = 12
_MOST_HISTOGRAMS = 4
_NORMAL_IQR = 1.349
_USUALLY = "in general"
_GIVEN = "given the event"


def input_plots(result: Result, summary: Summary) -> Iterator[Plot]:
    usual = result.prior().select_dtypes(["number", "bool"])
    if usual.empty:
        return
    names = list(usual.columns)
    sample = result.sample(max(min(_MOST_STATES, _MOST_NUMBERS // len(names)), 20))
    prior, given = (np.nan_to_num(frame[names].to_numpy(float)).clip(-1e150, 1e150) for frame in (usual, sample))
    behind = f"From {sample.attrs['states']:,} states of {sample.attrs['roots']:,} independent replicates."
    if np.isin(prior, (0, 1)).all() and np.isin(given, (0, 1)).all():
        yield _shares(names, prior, given, behind)
        return
    # The 10%, 50% and 90% points given the event, in units that heavy tails do not upset.
    low, middle, high = np.percentile(prior, (25, 50, 75), axis=0)
    units = np.where(high > low, (high - low) / _NORMAL_IQR, prior.std(axis=0))
    shifts = (np.percentile(given, (10, 50, 90), axis=0) - middle) / np.where(units > 0, units, 1.0)
    own = (np.percentile(prior, (10, 50, 90), axis=0) - middle) / np.where(units > 0, units, 1.0)
    order = np.argsort(-np.abs(shifts - own).sum(axis=0), kind="stable")
    if len(names) > 1:
        yield _shifts(names, shifts, order, behind)
    yield _histograms(names, prior, given, order[:_MOST_HISTOGRAMS].tolist(), behind)


def _shifts(names: list[str], shifts: Floats, order: Any, behind: str) -> Plot:
    figure, axes = new_axes()
    unit = "standard deviations from the usual median"
    if len(names) <= _MOST_NAMED:
        places = -np.arange(len(names))
        axes.axvspan(-1.28, 1.28, color=GREY, alpha=0.22, linewidth=0)
        axes.hlines(places, *shifts[::2, order], color=ORANGE, linewidth=3, alpha=0.55)
        axes.plot(shifts[1, order], places, "o", color=ORANGE, markersize=6)
        axes.set_yticks(places, [label(names[k]) for k in order])
        axes.set(xlabel=unit, ylim=(0.3 - len(names), 0.7))
    else:
        places = np.arange(len(names))
        is_dense = len(names) > 1000
        axes.axhspan(-1.28, 1.28, color=GREY, alpha=0.22, linewidth=0)
        axes.vlines(places, *shifts[::2], color=ORANGE, linewidth=1, alpha=0.4, rasterized=is_dense)
        axes.plot(places, shifts[1], ".", color=ORANGE, rasterized=is_dense)
        axes.set_ylabel("standard deviations")
        _name_some(axes, names)
    caption = (
        "Each input given the event: its median and its middle 80%. The grey band is the middle 80% of a normal "
        f"input in general; the further from it, the more the input matters. Its standard deviation is judged from its "
        f"quartiles. {behind}"
    )
    return Plot("drivers", "What drives the event", caption, figure)


def _shares(names: list[str], prior: Floats, given: Floats, behind: str) -> Plot:
    figure, axes = new_axes(ylabel="share in which it is 1", ylim=(-0.04, 1.04))
    for values, colour, name in ((prior, GREY, _USUALLY), (given, ORANGE, _GIVEN)):
        axes.plot(values.mean(axis=0), "o", color=colour, markersize=3.5, label=name, rasterized=len(names) > 1000)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _name_some(axes, names)
    figure.legend(loc="outside upper right", ncols=2)
    caption = f"A variable at 0% or 100% had the same value in every state of the event that was seen. {behind}"
    return Plot("drivers", "What drives the event", caption, figure)


def _histograms(names: list[str], prior: Floats, given: Floats, chosen: list[int], behind: str) -> Plot:
    figure = new_figure(SIZE[1])
    columns = 2 if len(chosen) > 2 else 1
    for place, k in enumerate(chosen, 1):
        axes = figure.add_subplot(-(-len(chosen) // columns), columns, place, yticks=[])
        bins = _bins(prior[:, k], given[:, k])
        for values, colour in ((prior[:, k], GREY), (given[:, k], ORANGE)):
            counts = np.histogram(values, bins)[0]
            axes.stairs(counts / max(counts.max(), 1), bins, fill=True, color=colour, alpha=0.65)
        axes.set_title(label(names[k]), loc="left", pad=3)
        axes.xaxis.set_major_locator(MaxNLocator(8 // columns))
        if np.ptp(bins) > 1e3 and np.ptp(bins) > 1e-3 * np.abs(bins).max():
            axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
        axes.grid(False)
        axes.spines["left"].set_visible(False)
    keys = [Patch(color=colour, alpha=0.65, label=name) for colour, name in ((GREY, _USUALLY), (ORANGE, _GIVEN))]
    figure.legend(handles=keys, loc="outside upper right", ncols=2)
    which = "The inputs that change most" if len(chosen) < len(names) else "Each input"
    return Plot("inputs", "What the event looks like", f"{which}, scaled to equal height. {behind}", figure)


def _bins(prior: Floats, given: Floats) -> Floats:
    low, high = np.sort(np.percentile(prior, (0.2, 99.8)).tolist() + np.percentile(given, (1, 99)).tolist())[[0, -1]]
    if not np.any(prior % 1) and not np.any(given % 1) and max(-low, high) < 1e12:
        width = (high - low) // 50 + 1
        return np.arange(np.floor(low) - 0.5, high + width, width)
    margin = max(0.03 * (high - low), 1e-9 * abs(high)) or 0.5
    return np.linspace(low - margin, high + margin, 51)


def _name_some(axes: Axes, names: list[str]) -> None:
    is_few = len(names) <= _MOST_NAMED
    places = np.arange(len(names)) if is_few else np.linspace(0, len(names) - 1, 5).round().astype(int)
    axes.set_xticks(places, [label(names[k]) for k in places], rotation=90 * (is_few and len(names) > 5))
    axes.grid(False, axis="x")

"""The figures of a study, for its headline quantity."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle, product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from raydist.models import Plot
from raydist.report.style import BLUE, GREY, INK, PALETTE, SIZE, label, log_ticks, new_axes, power_ticks
from raydist.studies.study_file import Values, describe, value_text
from raydist.studies.text import Row, StudySummary, quantities

Series = dict[str, list[Row]]

_EFFORTS = ("replicates", "rel_error", "max_seconds")
_MOST_SERIES = 16


def study_plots(summary: StudySummary) -> list[Plot]:
    rows = [row for row in summary["cells"] if row["quantity"] in quantities(summary)[:1] and row["estimates"]]
    if not rows:
        return []
    has_truth = all(row["rel_rmse"] is not None for row in rows)
    error, name = ("rel_rmse", "relative RMSE") if has_truth else ("rel_spread", "relative spread")
    series = _series(rows)
    shown = dict(list(series.items())[:_MOST_SERIES])
    plots = [
        *_error_against("cpu_seconds", "CPU seconds of a run", shown, error, name),
        *(
            _error_against("replicates_done", "replicates", shown, error, name)
            if "replicates" in summary["axes"]
            else ()
        ),
        *_efficiency(shown),
        *_coverage(shown, summary["confidence"]),
        *_honesty(shown),
        *_means(rows),
    ]
    cut = f" The first {len(shown)} of {len(series):,} series are shown." if len(shown) < len(series) else ""
    return [plot._replace(caption=plot.caption + cut * (plot.name != "means")) for plot in plots]


def _series(rows: list[Row]) -> Series:
    """Cells that differ in effort alone, named by what tells them from the others."""
    named = [key for key in _varying(rows) if key not in _EFFORTS]
    for key in reversed(named[1:]):  # an axis that follows from the others only makes the names long
        if _kinds(rows, [other for other in named if other != key]) == _kinds(rows, named):
            named.remove(key)
    series: Series = defaultdict(list)
    for row in rows:
        own = {key: value for key, value in row["values"].items() if key in named}
        series[_name(own) or "all cells"].append(row)
    return {name: sorted(cells, key=lambda row: row["replicates_done"]) for name, cells in series.items()}


def _varying(rows: list[Row]) -> list[str]:
    axes = dict.fromkeys(key for row in rows for key in row["values"])
    return [key for key in axes if _kinds(rows, [key]) > 1]


def _kinds(rows: list[Row], axes: list[str]) -> int:
    return len({tuple(value_text(row["values"].get(key)) for key in axes) for row in rows})


def _name(values: Values) -> str:
    """A method's name speaks for itself; a number needs its axis."""
    return ", ".join(value if key == "method" else describe({key: value}) for key, value in values.items())


def _looks(series: Series) -> Iterator[tuple[str, list[Row], dict[str, Any]]]:
    for (name, rows), (marker, colour) in zip(series.items(), cycle(product("os", PALETTE)), strict=False):
        yield label(name), rows, {"color": colour, "marker": marker}


def _numbers(rows: list[Row], *keys: str) -> Any:
    """An array for each key, over the rows where all are known and the first two are positive."""
    table = np.array([[row[key] for key in keys] for row in rows], float).reshape(-1, len(keys))
    return table[np.isfinite(table).all(axis=1) & (table[:, :2] > 0).all(axis=1)].T


def _add_legend(figure: Figure, axes: Axes) -> None:
    names = axes.get_legend_handles_labels()[1]
    columns = max(min(50 // (max(map(len, names)) + 5), len(names)), 1)
    figure.set_figheight(SIZE[1] + 0.2 * max(-(-len(names) // columns) - 2, 0))
    figure.legend(loc="outside upper left", ncols=columns, columnspacing=1.2, handlelength=1.6)


def _error_against(key: str, xlabel: str, series: Series, error: str, ylabel: str) -> Iterator[Plot]:
    figure, axes = new_axes(xlabel=xlabel, ylabel=ylabel, xscale="log", yscale="log")
    ends = []
    for name, rows, look in _looks(series):
        costs, errors = _numbers(rows, key, error)
        if len(costs):
            axes.plot(costs, 100 * errors, label=name, **look)
            ends.append((costs[-1], 100 * errors[-1]))
    if not ends:
        return
    log_ticks(axes.xaxis)
    log_ticks(axes.yaxis, "%")
    span = np.array(axes.get_xlim())
    height = axes.get_ylim()
    for k, (cost, level) in enumerate(ends):
        guide = level * (span / cost) ** -0.5
        axes.plot(span, guide, "--", color=GREY, linewidth=0.9, zorder=1, label=None if k else "slope \u22121/2")
    axes.set(xlim=span, ylim=height)
    _add_legend(figure, axes)
    if key == "cpu_seconds":
        caption = "Lower left is better. A run's cost includes its pilot, so short runs lie to the right of the dashes."
        yield Plot("cost", "Error against cost", caption, figure)
    else:
        caption = "An unbiased method follows its dashed line: four times the replicates, half the error."
        yield Plot("convergence", "Error against replicates", caption, figure)


def _side_by_side(series: Series, xlabel: str) -> tuple[Figure, Axes]:
    figure, axes = new_axes(max(SIZE[1], 0.8 + 0.27 * len(series)), xlabel=xlabel)
    axes.set_yticks(-np.arange(len(series)), [label(name) for name in series])
    axes.set_ylim(0.4 - len(series), 0.6)
    axes.grid(False, axis="y")
    return figure, axes


def _places(row: int, cells: int) -> Any:
    """The cells of a series, from least effort to most, down its row."""
    return -row - (np.arange(cells) - (cells - 1) / 2) * min(0.18, 0.7 / cells)


def _efficiency(series: Series) -> Iterator[Plot]:
    known = {name: [row for row in rows if row["rel_variance_seconds"]] for name, rows in series.items()}
    if sum(map(bool, known.values())) < 2:
        return
    figure, axes = _side_by_side(series, "CPU seconds to a 1% error")
    axes.set_xscale("log")
    for k, (_, rows, look) in enumerate(_looks(known)):
        if rows:
            seconds = 1e4 * rows[-1]["rel_variance_seconds"]
            axes.plot(seconds, -k, markersize=8, **look)
            text = f"{float(f'{seconds:.2g}'):,.12g} s"
            axes.annotate(text, (seconds, -k), (9, 0), textcoords="offset points", va="center", fontsize=9)
    axes.margins(x=0.25)
    axes.grid(True, axis="y")
    log_ticks(axes.xaxis)
    caption = (
        "Relative variance times cost, from the longest cell of each series, scaled to a 1% error. "
        "Further left is better. Bias is not in it."
    )
    yield Plot("efficiency", "Side by side", caption, figure)


def _coverage(series: Series, confidence: float) -> Iterator[Plot]:
    known = {name: [row for row in rows if row["coverage"] is not None] for name, rows in series.items()}
    if not any(known.values()):
        return
    figure, axes = _side_by_side(series, "intervals that held the truth")
    axes.axvline(confidence, color=INK, linewidth=1, linestyle="--")
    for k, (_, rows, look) in enumerate(_looks(known)):
        if rows:
            shares, lows, highs = np.array([[row[f"coverage{end}"] for row in rows] for end in ("", "_low", "_high")])
            axes.errorbar(shares, _places(k, len(rows)), None, [shares - lows, highs - shares], ls="", lw=1, **look)
    axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    caption = (
        f"Each cell with its own 95% range, which should reach the dashed {confidence * 100:g}%. "
        "Within a series, effort grows downwards."
    )
    yield Plot("coverage", "Coverage", caption, figure)


def _honesty(series: Series) -> Iterator[Plot]:
    known = {name: [row["error_ratio"] for row in rows if row["error_ratio"]] for name, rows in series.items()}
    if not any(known.values()):
        return
    figure, axes = _side_by_side(series, "reported error / observed spread")
    axes.axvline(1, color=INK, linewidth=1, linestyle="--")
    for k, ((_, _, look), ratios) in enumerate(zip(_looks(series), known.values(), strict=True)):
        if ratios:
            axes.plot(ratios, _places(k, len(ratios)), linestyle="", **look)
    axes.set_xlim(0, max(2, axes.get_xlim()[1]))
    caption = "Well left of the dashes, runs claim more than they deliver. With few repetitions, expect some scatter."
    yield Plot("errors", "Reported against observed error", caption, figure)


def _means(rows: list[Row]) -> Iterator[Plot]:
    """Along the first numeric axis that is not one of effort, such as the threshold."""
    numeric = [key for key in _varying(rows) if all(type(row["values"].get(key)) in (int, float) for row in rows)]
    axis = next((key for key in numeric if key not in _EFFORTS), None)
    logs = np.array([row["log10_mean"] for row in rows], float)
    is_log = rows[0]["quantity"] != "quantile" and bool(np.isfinite(logs).any())
    if axis is None:
        return
    figure, axes = new_axes(xlabel=label(axis), ylabel=rows[0]["quantity"])
    places = [row["values"][axis] for row in rows]
    for key, name, look in (("mean", "mean of a cell", {"marker": "o"}), ("truth", "truth", {"marker": "_", "ms": 14})):
        values = np.array([row[f"log10_{key}" if is_log else key] for row in rows], float)
        if np.isfinite(values).any():
            axes.plot(places, values, ls="", color=BLUE if key == "mean" else INK, label=name, **look)
    if axes.lines:
        if is_log:
            power_ticks(axes.yaxis)
        _add_legend(figure, axes)
        yield Plot("means", f"The {rows[0]['quantity']} along {axis}", "The mean of each cell's runs.", figure)

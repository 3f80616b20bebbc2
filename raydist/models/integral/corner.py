"""The corner plot of a posterior."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from scipy.ndimage import gaussian_filter

from raydist.core import Array, Floats
from raydist.errors import printable
from raydist.models import Plot

_MOST_INPUTS = 10
_LONGEST_NAME = 14
_BINS = 36
_SHARES = 0.95, 0.68  # of the posterior, inside the two contours
_LIGHT = "#b9d3ee"
_DARK = "#1f66b3"


def corner_plot(summary: Any, sample: Any) -> Plot:
    names = list(summary["posterior"])[:_MOST_INPUTS]
    columns = sample[names].to_numpy(float).T
    count = len(names)
    edges = list(map(_edges, columns))
    side = min(2.5 + 0.9 * count, 10)
    figure = Figure(figsize=(side, side))
    grid = figure.add_gridspec(
        count, count, hspace=0.07, wspace=0.07, left=1 / side, bottom=1 / side, right=0.99, top=0.99
    )
    for row, column in np.transpose(np.tril_indices(count)).tolist():
        axes = figure.add_subplot(grid[row, column], xlim=edges[column][[0, -1]])
        if row == column:
            axes.stairs(np.histogram(columns[row], edges[row])[0], edges[row], fill=True, color=_DARK, alpha=0.7)
        else:
            _draw_pair(axes, columns[[column, row]], (edges[column], edges[row]))
        for axis, k, is_named in ((axes.xaxis, column, row == count - 1), (axes.yaxis, row, row and not column)):
            axis.set_ticks(_ticks(edges[k]) if is_named else [])
            axis.set_label_text(printable(names[k])[:_LONGEST_NAME] if is_named else "", parse_math=False, size=9)
        axes.tick_params(labelsize=7, labelrotation=45)
        axes.grid(False)
    which = "Each input" if count == len(summary["posterior"]) else f"Each of the first {count} inputs"
    caption = (
        f"{which} by itself, and each pair with the regions that hold 68% and 95% of the posterior. From "
        f"{sample.attrs['states']:,} states of {sample.attrs['roots']:,} independent replicates."
    )
    return Plot("corner", "The posterior", caption, figure, is_wide=count > 2)


def _edges(values: Floats) -> Floats:
    low, high = np.percentile(values, (0.2, 99.8))
    margin = max(0.08 * (high - low), 1e-9 * abs(high)) or 0.5
    return np.linspace(low - margin, high + margin, _BINS + 1)


def _ticks(edges: Floats) -> list[float]:
    return [tick for tick in MaxNLocator(4).tick_values(edges[0], edges[-1]) if edges[1] < tick < edges[-2]]


def _draw_pair(axes: Any, pair: Array, edges: tuple[Floats, Floats]) -> None:
    density = gaussian_filter(np.histogram2d(pair[0], pair[1], edges)[0].T, 0.8)
    ordered = np.sort(density.ravel())[::-1]
    heights = ordered[ordered.cumsum().searchsorted(np.multiply(_SHARES, ordered.sum()))]
    levels = heights[0] * 0.999, heights[1], ordered[0] * 1.001
    axes.contourf(*((each[1:] + each[:-1]) / 2 for each in edges), density, levels, colors=[_LIGHT, _DARK])
    axes.set_ylim(edges[1][[0, -1]])

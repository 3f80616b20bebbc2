"""Which inputs matter in each failure mode."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import PercentFormatter

from raydist.models import Plot
from raydist.report.style import GREY, PALETTE, label, legend_above, new_rows
from raydist.results.result import Result

_MOST_MODES = 8
_COLOURS = (*PALETTE[:-1], GREY)  # the last is for the inputs that are not named


def mode_plots(result: Result) -> Iterator[Plot]:
    """A bar for each mode of `result`, shared among the inputs."""
    modes = result.modes[:_MOST_MODES]
    if not modes or len(names := list(modes[0]["importance"])) < 2:
        return
    importances = np.array([list(mode["importance"].values()) for mode in modes])
    named = np.argsort(-importances.max(axis=0), kind="stable")[: len(PALETTE) - 1]
    legend = [label(names[k]) for k in named]
    parts = list(importances.T[named])
    if len(names) > len(named):
        legend.append("others")
        parts.append(1 - sum(parts))
    titles = [f"{label(mode['name'] or f'mode {k}')}\n{mode['share']:.0%}" for k, mode in enumerate(modes, 1)]
    figure, axes = new_rows(titles, xlabel="importance", xlim=(0, 1))
    for k, widths in enumerate(parts):
        axes.barh(range(len(modes)), widths, 0.5, sum(parts[:k]), color=_COLOURS[k])
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend_above(figure, axes.containers, legend)
    caption = "Each way in which the event occurs, with its share, and how much each input does to bring it about."
    yield Plot("modes", "What matters in each failure mode", caption, figure)

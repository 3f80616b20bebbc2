"""Which inputs matter in each failure mode."""

from collections.abc import Iterator

import numpy as np
from matplotlib.ticker import PercentFormatter

from raydist.core.summary import Summary
from raydist.models import Plot
from raydist.report.style import GREY, PALETTE, label, legend_above, new_rows
from raydist.results.result import Result

_MOST_MODES = 8


def mode_plots(result: Result, summary: Summary) -> Iterator[Plot]:
    """A bar for each mode of `result`, shared among the inputs."""
    modes = result.modes[:_MOST_MODES]
    if not modes or len(names := list(modes[0]["importance"])) < 2:
        return
    importances = np.array([list(mode["importance"].values()) for mode in modes])
    named = np.argsort(-importances.max(axis=0), kind="stable")[: len(PALETTE) - 1]
    parts = [(label(names[k]), importances[:, k], colour) for k, colour in zip(named, PALETTE, strict=False)]
    if len(names) > len(named):
        parts.append(("others", 1 - importances[:, named].sum(axis=1), GREY))
    titles = [f"{label(mode['name'] or f'mode {k}')}\n{mode['share']:.0%}" for k, mode in enumerate(modes, 1)]
    figure, axes = new_rows(titles, xlabel="importance", xlim=(0, 1))
    left = np.zeros(len(modes))
    for _, widths, colour in parts:
        axes.barh(range(len(modes)), widths, 0.5, left, color=colour)
        left = left + widths
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    legend_above(figure, axes.containers, [name for name, _, _ in parts])
    caption = "Each way in which the event occurs, with its share, and how much each input does to bring it about."
    yield Plot("modes", "What matters in each failure mode", caption, figure)

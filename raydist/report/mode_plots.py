"""Which inputs matter in each failure mode."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter

from raydist.core.summary import Summary
from raydist.models import Plot
from raydist.report.style import GREY, PALETTE, label, new_axes
from raydist.results.result import Result

_MOST_MODES = 8


def mode_plots(result: Result, summary: Summary) -> Iterator[Plot]:
    modes = result.modes[:_MOST_MODES]
    if not modes or len(names := list(modes[0]["importance"])) < 2:
        return
    importances = np.array([list(mode["importance"].values()) for mode in modes])
    named = np.argsort(-importances.max(axis=0), kind="stable")[: len(PALETTE) - 1]
    margin = 0.1 if len(modes) > 1 else 0.6
    figure, axes = new_axes(xlabel="importance", xlim=(0, 1), ylim=(0.5 - len(modes) - margin, margin + 0.5))
    places = -np.arange(len(modes))
    left = np.zeros(len(modes))
    bars = [(label(names[k]), importances[:, k], colour) for k, colour in zip(named, PALETTE, strict=False)]
    bars += [("others", 1 - importances[:, named].sum(axis=1), GREY)] * (len(names) > len(named))
    drawn: list[Any] = []
    for _, widths, colour in bars:
        drawn.append(axes.barh(places, widths, 0.62, left, color=colour))
        left = left + widths
    titles = [f"{label(mode['name'] or f'mode {k}')}\n{mode['share']:.0%}" for k, mode in enumerate(modes, 1)]
    axes.set_yticks(places, titles)
    axes.grid(False, axis="y")
    axes.xaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(
        handles=drawn, labels=[name for name, _, _ in bars], loc="outside upper center", ncols=min(len(bars), 3)
    )
    caption = "Each way in which the event occurs, with its share, and how much each input does to bring it about."
    yield Plot("modes", "What matters in each failure mode", caption, figure)

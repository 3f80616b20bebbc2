"""What all figures share: colours, type, and axes for numbers of any magnitude."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from raydist.errors import printable
from raydist.results.estimate import power_of_ten

BLUE = "#1f66b3"
ORANGE = "#d9650d"
GREY = "#98a2ae"
INK = "#26303c"
# After Okabe and Ito (2008), whose colours people with any common colour blindness can tell apart.
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#e6ab00", "#6b4fa0", INK)
SIZE = (5.0, 3.3)

_LONGEST_LABEL = 34
_STYLE: Any = {
    "axes.axisbelow": True,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.labelcolor": INK,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.family": "sans-serif",
    "font.size": 10,
    "grid.color": "#e8ebef",
    "legend.fontsize": 9,
    "legend.frameon": False,
    "lines.linewidth": 1.8,
    "lines.markersize": 4.5,
    "svg.fonttype": "none",  # so that the browser draws names in any script
    "svg.hashsalt": "raydist",
    "text.color": INK,
    "text.parse_math": True,
    "text.usetex": False,
    "xtick.color": GREY,
    "xtick.labelcolor": INK,
    "xtick.labelsize": 9,
    "ytick.color": GREY,
    "ytick.labelcolor": INK,
    "ytick.labelsize": 9,
}


@contextmanager
def styled() -> Iterator[None]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(height: float = SIZE[1]) -> Figure:
    """Not pyplot's, which would need a screen and keep every figure alive."""
    return Figure(figsize=(SIZE[0], height), layout="constrained")


def new_axes(height: float = SIZE[1], **labels: Any) -> tuple[Figure, Axes]:
    figure = new_figure(height)
    return figure, figure.add_subplot(**labels)


def label(text: str) -> str:
    """Users' text, short enough for a figure and not to be read as mathematics."""
    text = printable(text).replace("\n", " ")
    half = _LONGEST_LABEL // 2
    return (text if len(text) <= _LONGEST_LABEL else f"{text[:half]}\u2026{text[1 - half :]}").replace("$", r"\$")


def short(number: float) -> str:
    """20k for 20,000."""
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if size <= abs(number) < 1e12:
            return f"{number / size:g}{suffix}"
    return f"{number:g}"


def log_ticks(axis: Axis, suffix: str = "") -> None:
    """Plain numbers on a logarithmic axis. Call it once the data are drawn."""
    low, high = sorted(axis.get_view_interval())
    if high < 1.2 * low:  # a single point
        low = low / 2
        high = high * 2
        axis.axes.set(**{f"{axis.axis_name}lim": (low, high)})  # type: ignore[attr-defined]
    steps = (1,) if high > 300 * low else (1, 2, 5) if high > 5 * low else (1, 1.5, 2, 3, 4, 5, 6, 8)
    axis.set_major_locator(LogLocator(subs=steps) if high > 1.8 * low else MaxNLocator(4))
    axis.set_major_formatter(FuncFormatter(lambda value, _: short(value) + suffix))
    axis.set_minor_formatter(NullFormatter())


def power_ticks(axis: Axis) -> None:
    """For an axis that holds log10 of its numbers, which reaches further than a logarithmic one."""

    def text(log10: float, _: Any) -> str:
        return f"{10**log10:.3g}" if -3.5 < log10 < 3 else power_of_ten(log10, 3 if log10 % 1 else 1)

    axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    axis.set_major_formatter(FuncFormatter(text))

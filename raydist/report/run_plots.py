"""The figures of a run. One that the run has no data for is left out."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from matplotlib.ticker import FuncFormatter, MaxNLocator, PercentFormatter
from scipy import special

from raydist.core.summary import Summary, lacks_upper_end
from raydist.errors import InputError
from raydist.models import Plot, kind_of
from raydist.report.input_plots import input_plots
from raydist.report.mode_plots import mode_plots
from raydist.report.style import BLUE, GREY, ORANGE, log_ticks, new_axes, new_figure, power_ticks, short
from raydist.results.estimate import power_of_ten
from raydist.results.result import Result
from raydist.studies.text import percent


def run_plots(result: Result) -> list[Plot]:
    summary = result.to_dict()
    plots = list[Plot]()
    for draw in (_convergence, _predictions, _tail, mode_plots, _drivers, _levels, _families):
        with suppress(InputError):  # by which a result says that it has no such data
            plots += draw(result, summary)
    return plots


def _convergence(result: Result, summary: Summary) -> Iterator[Plot]:
    history = result.history()
    replicates = history["replicates"].to_numpy()
    ratios = history["ratio"].to_numpy()
    if not np.isfinite(ratios).all():
        return
    margins = np.abs(ratios) * history["rel_error"].to_numpy() * special.ndtri((1 + result.confidence) / 2)
    margins = np.where(np.isfinite(margins) & (not lacks_upper_end(summary)), margins, np.nan)
    # The history of a quantile is that of the probability of the last level.
    final = None if result.quantity == "quantile" else result.headline
    what = result.quantity if final else "probability of the last level / final"
    figure, axes = new_axes(xlabel="replicates", ylabel=what, xscale="log")
    axes.axhline(1, color=GREY, linewidth=1, linestyle="--")
    axes.fill_between(replicates, ratios - margins, ratios + margins, color=BLUE, alpha=0.16, linewidth=0)
    axes.plot(replicates, ratios, color=BLUE)
    axes.errorbar(replicates[-1], 1, np.nan_to_num(margins[-1]), color=BLUE, marker="o")
    log_ticks(axes.xaxis)
    if final and final.log10 is not None:
        # Ticks at round values of the estimate, though the axis holds its ratio to the final one.
        exponent = int(final.log10 // 1)
        mantissa = 10 ** (final.log10 % 1)
        low, high = (mantissa * end for end in axes.get_ylim())
        ticks = [
            tick for tick in MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(low, high) if max(low, 0) <= tick <= high
        ]
        is_plain = -3 <= exponent < 6
        texts = [f"{tick * 10.0**exponent:,.7g}" if is_plain else f"{tick:.7g}e{exponent}" for tick in ticks]
        axes.set_yticks(np.divide(ticks, mantissa), texts)
    elif final:
        axes.set_ylabel(f"{what} / final estimate")
    band = f", with a {result.confidence * 100:g}% band from its standard error"
    caption = f"The estimate as the replicates came in{'' if lacks_upper_end(summary) else band}."
    yield Plot("convergence", "How the estimate settled", caption, figure)


def _predictions(result: Result, summary: Summary) -> Iterator[Plot]:
    calls = result.predictions()
    threshold = calls.attrs["threshold"]
    shown = calls[np.isfinite(calls["score"]) & np.isfinite(calls["predicted"])]
    if not len(shown):
        return
    figure, axes = new_axes(xlabel="predicted score, less the threshold", ylabel="true score, less the threshold")
    offsets = shown[["predicted", "score"]] - threshold
    near = float(offsets[shown["stage"] == shown["stage"].iloc[-1]].abs().max(axis=1).median()) or 1.0
    for set_scale in (axes.set_xscale, axes.set_yscale):  # the calls that count are close to the threshold
        set_scale("symlog", linthresh=10.0 ** np.ceil(np.log10(near)))
    for stage, colour in (("learning", GREY), ("counting", BLUE)):
        axes.plot(*offsets[shown["stage"] == stage].to_numpy().T, "o", color=colour, markersize=3, label=stage)
    ends = np.array([1, -1]) * offsets["score"].abs().max()
    axes.plot(ends, ends, color=GREY, linewidth=0.8, scalex=False, scaley=False)
    for line in (axes.axhline, axes.axvline):
        line(0, color=ORANGE, linewidth=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.get_major_locator().set_params(numticks=7)  # type: ignore[call-arg]
        axis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    axes.legend(loc="upper left")
    caption = (
        "Each true call, beside what the surrogate predicted before it was made. Only the true scores of the counting "
        "calls enter the estimate, so a point off the diagonal costs calls and adds no bias."
    )
    yield Plot("predictions", "What the surrogate predicted", caption, figure)


def _tail(result: Result, summary: Summary) -> Iterator[Plot]:
    tail = result.tail()
    comparison = summary["event"].split()[1]
    if comparison == "between" or len(tail) < 2:
        return
    figure, axes = new_axes(xlabel="x", ylabel=f"P(score {comparison[0]} x)")
    last = tail.iloc[-1]
    if summary["tail_has_steps"] and tail["strict"].any():  # passing a score and reaching it are two curves
        tail = tail[tail["strict"]]
    scores = tail["score"].to_numpy()
    logs = tail["log10"].to_numpy()
    axes.fill_between(scores, tail["log10_low"], tail["log10_high"], color=BLUE, alpha=0.16, linewidth=0)
    if summary["tail_has_steps"]:
        axes.plot(scores, logs, "o", color=BLUE, markersize=3)
    else:
        axes.plot(scores, logs, color=BLUE)
    if result.quantile and result.quantile.estimate is not None and result.probability.log10 is not None:
        point = (result.quantile.estimate, result.probability.log10)
        text = f"quantile {result.quantile.estimate:.4g}"
    else:
        passing = comparison[0] if last["strict"] else {">": "\u2265", "<": "\u2264"}[comparison[0]]
        point = (last["score"], last["log10"])
        text = f"P(score {passing} {last['score']:.6g}) = {power_of_ten(last['log10'])}"
    axes.plot(*point, "o", color=ORANGE, markersize=6)
    corner, side = ((0.03, 0.04), "left") if comparison[0] == ">" else ((0.97, 0.04), "right")
    axes.annotate(text, corner, xycoords="axes fraction", ha=side, color=ORANGE, weight="bold")
    power_ticks(axes.yaxis)
    if np.abs(scores).max() > 1e3 * (usual := np.percentile(np.abs(scores), 25)) > 0:  # a heavy tail
        axes.set_xscale("symlog", linthresh=usual)
    caption = "The same run gives the probability of every threshold on the way, each with its own band."
    yield Plot("tail", "The whole tail", caption, figure)


def _levels(result: Result, summary: Summary) -> Iterator[Plot]:
    if len(result.levels) < 2 and (result.hits or not result.levels):
        return
    levels, fractions, acceptances = (
        np.array([level[key] for level in result.levels], float) for key in ("level", "fraction", "acceptance")
    )
    numbers = np.arange(1, len(levels) + 1)
    style = "o-" if len(levels) <= 40 else "-"
    figure = new_figure()
    top, bottom = figure.subplots(2, sharex=True)
    top.plot(numbers, levels, style, color=BLUE)
    top.set_ylabel("score")
    bottom.plot(numbers, fractions, style, color=BLUE, label="passed")
    if np.isfinite(acceptances).any():
        bottom.plot(numbers, acceptances, style, color=ORANGE, label="moves accepted")
    bottom.set(xlabel="level", ylim=(0, 1.3), yticks=[0, 0.5, 1])
    bottom.yaxis.set_major_formatter(PercentFormatter(1))
    bottom.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    bottom.legend(loc="upper left", ncols=2, borderaxespad=0)
    caption = "Where the levels lie, the share that passed each, and how often the kernel's moves were accepted."
    yield Plot("levels", "The way to the event" if result.hits else "How far the run got", caption, figure)


def _families(result: Result, summary: Summary) -> Iterator[Plot]:
    pairs = result.pairs()
    sizes = np.abs(pairs.iloc[:, 1].to_numpy())
    sizes = sizes[sizes > 0]
    if not len(sizes):
        return
    figure, axes = new_axes(xlabel="M", ylabel="replicates", yscale="log")
    is_whole = not np.any(sizes % 1)
    width = int(sizes.max() // 50) + 1
    bins = np.arange(0.5, sizes.max() + width, width).tolist() if is_whole else 40
    axes.hist(sizes, bins, color=BLUE, rwidth=0.88)
    axes.set_ylim(0.7, max(axes.get_ylim()[1], 10))
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=is_whole, min_n_ticks=1))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: short(value)))
    log_ticks(axes.yaxis)
    caption = (
        f"M is what one replicate brought to the event. Of the first {pairs.attrs['replicates']:,} replicates, "
        f"{len(sizes):,} brought something, and the largest {percent(sizes.max() / sizes.sum())} of it all."
    )
    yield Plot("families", "The distribution of M", caption, figure)


def _drivers(result: Result, summary: Summary) -> Iterator[Plot]:
    own = kind_of(summary).plots
    yield from kind_of(summary).sample_plots(summary, result.sample)
    yield from own(summary) if own else input_plots(result, summary)

"""A result as a few lines of plain text, or as a table in a notebook."""

from collections.abc import Sequence
from html import escape

from raydist.core.summary import EstimateData, Summary, headlines, lacks_upper_end
from raydist.errors import counted, printable
from raydist.models import Table, kind_of
from raydist.results.estimate import Estimate, level_text
from raydist.results.failures import failure_fact
from raydist.results.input_tables import sensitivity_table

_ENDINGS = {
    "converged": "Converged",
    "doubtful": "Not converged, since a part of the event is missing",
    "budget": "Stopped at its limit",
    "no_hits": "The event was not reached",
    "interrupted": "Interrupted",
    "running": "Running",
}
_MOST_EXPECTATIONS = 30


def ending_of(summary: Summary) -> str:
    """A run that failed has the status "interrupted", since it too can be resumed."""
    has_failed = any(warning["code"] == "failed" for warning in summary["warnings"])
    return "Failed" if has_failed else _ENDINGS[summary["status"]]


def estimate_rows(summary: Summary) -> list[tuple[str, str, str, str]]:
    """For each estimate: its name, value, standard error and interval."""
    rows = [_row(key, data, is_relative=summary["quantity"] != "quantile") for key, data in headlines(summary).items()]
    expectations = list(summary["expectations"].items())[:_MOST_EXPECTATIONS]
    derived = {"reliability index": summary.get("reliability_index"), "log evidence": summary.get("log_evidence")}
    for name, data in derived.items():
        if data and (data["estimate"] is not None or lacks_upper_end(summary)):
            rows.append(_row(name, data, is_relative=False))
    given = "" if summary["quantity"] == "integral" else " | event"
    return rows + [_row(f"E[{name}{given}]", data, is_relative=False) for name, data in expectations]


def facts(summary: Summary) -> list[str]:
    """The rest of what is worth saying, a sentence each."""
    lines = [*summary.get("remarks", ())]
    if (hidden := len(summary["expectations"]) - _MOST_EXPECTATIONS) > 0:
        lines.append(f"{hidden:,} more expectations are in the JSON result.")
    if test := summary.get("stationarity"):
        lines.append(f"The chi-square test of stationarity has p = {test['p_value']:.2g}.")
    if summary["quantity"] == "probability" and (summary["probability"]["estimate"] or 0) > 0.5:
        lines.append("The event is likelier than not. If it should be rare, check its direction and the units.")
    lines += kind_of(summary).facts(summary)
    if "failures" in summary:
        lines.append(failure_fact(summary))
    if "choice" in summary and len(summary["choice"]["trials"]) > 1:
        lines.append("The pilot chose {chosen}, because {reason}.".format_map(summary["choice"]))
    return [
        *lines,
        f"{summary['replicates']:,} replicates of {summary['method']}, {summary['hits']:,} with a hit, over "
        f"{counted(len(summary['levels']), 'level')}; {summary['score_calls']:,} score calls.",
        f"{duration(summary['wall_seconds'])} {'on Ray' if summary['backend'] == 'ray' else 'inline'}, "
        f"{duration(summary['cpu_seconds'])} of CPU; seed {summary['seed']}.",
    ]


def has_estimate(summary: Summary) -> bool:
    """From the replicates, or else from the pilot."""
    return bool(summary["hits"]) or summary.get("integral", summary["probability"])["log10"] is not None


def estimate_table(summary: Summary) -> Table:
    header = ("", "estimate", "std. error", f"{level_text(summary['confidence'])} interval")
    title = f"{ending_of(summary)}: {kind_of(summary).subject(summary) or summary['event']}"
    return title, header, estimate_rows(summary) if has_estimate(summary) else []


def summary_text(summary: Summary, details: Sequence[Table] = ()) -> str:
    """The result for a terminal, with the tables `details` after its own."""
    title, *_ = table = estimate_table(summary)
    lines = [title, ""]
    for _, header, rows in (table, *_further_tables(summary), *details):
        if rows:
            lines += [*aligned([header, *rows]), ""]
    return "\n".join(map(printable, lines + facts(summary)))


def summary_html(summary: Summary) -> str:
    title, header, rows = estimate_table(summary)
    warnings = [f"Warning ({each['code']}): {each['message']}" for each in summary["warnings"]]
    lines = "<br>".join(map(_html_text, facts(summary) + warnings))
    more = "".join(html_table(*table) for table in _further_tables(summary))
    return f"{html_table(title, header if rows else (), rows)}{more}<p>{lines}</p>"


def _further_tables(summary: Summary) -> list[Table]:
    return [sensitivity_table(summary)] if "sensitivities" in summary else kind_of(summary).brief_tables(summary)


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    rows = [[printable(cell).replace("\n", "\\n") for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  " + "   ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def html_table(title: str, header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(tag: str, cells: Sequence[str]) -> str:
        return f"<tr>{''.join(f'<{tag}>{_html_text(cell)}</{tag}>' for cell in cells)}</tr>"

    head = line("th", header)
    body = "".join(line("td", row) for row in rows)
    return f"<p><strong>{_html_text(title)}</strong></p><table><thead>{head}</thead><tbody>{body}</tbody></table>"


def duration(seconds: float) -> str:
    for unit, length in (("d", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.2g} s" if seconds < 10 else f"{seconds:.0f} s"


def _html_text(text: str) -> str:
    """A notebook reads what stands between dollar signs as mathematics, unless they are in elements of their own."""
    return escape(printable(text)).replace("$", "<span>$</span>")


def _row(name: str, data: EstimateData, is_relative: bool) -> tuple[str, str, str, str]:
    value = Estimate.from_dict(data)
    shown = value.show(value.estimate, value.log10)
    if is_relative and value.rel_error is not None:
        error = f"{float(f'{100 * value.rel_error:.2g}'):g}%"
    elif value.std_error is not None:
        error = f"{value.std_error:.2g}"
    else:
        return name, shown, "", ""
    return name, shown, error, f"{value.show(value.low, value.log10_low)} to {value.show(value.high, value.log10_high)}"

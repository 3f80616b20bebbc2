"""A study as tables of plain text, for a terminal, a notebook and a page alike."""

from collections.abc import Callable
from typing import Any, TypedDict

from raydist.errors import counted, printable
from raydist.models import Table
from raydist.results.estimate import power_of_ten
from raydist.results.text import aligned, duration
from raydist.runtime.monitor import MOST_NOTES
from raydist.studies.study_file import describe, value_text

Row = dict[str, Any]  # of one of the tables in docs/studies.md

_MOST_QUANTITIES = 6


class StudySummary(TypedDict):
    format: int
    kind: str
    status: str
    seed: int
    repetitions: int
    total: int
    done: int
    failed: int
    axes: list[str]
    confidence: float
    cpu_seconds: float
    cells: list[Row]
    rates: list[Row]
    failures: list[Row]


def percent(share: float, sign: str = "") -> str:
    return f"{share * 100:{sign}.2g}%" if abs(share) < 0.1 else f"{share:{sign},.0%}"


def _mean(row: Row) -> str:
    return f"{row['mean']:.5g}" if row["mean"] is not None else power_of_ten(row["log10_mean"], 5)


def _bias(row: Row) -> str:
    error = row["rel_bias_error"]
    return percent(row["rel_bias"], "+") + ("" if error is None else f" \u00b1 {percent(error)}")


# A heading, the keys of which one must be known, and how to write it.
_COLUMNS: list[tuple[str, tuple[str, ...], Callable[[Row], str]]] = [
    ("runs", ("runs",), lambda row: f"{row['runs']:,}"),
    ("mean", ("mean", "log10_mean"), _mean),
    ("spread", ("rel_spread",), lambda row: percent(row["rel_spread"])),
    ("reported", ("rel_reported",), lambda row: percent(row["rel_reported"])),
    ("bias", ("rel_bias",), _bias),
    ("RMSE", ("rel_rmse",), lambda row: percent(row["rel_rmse"])),
    ("coverage", ("coverage",), lambda row: f"{row['coverage']:.0%}"),
    ("CPU", ("cpu_seconds",), lambda row: duration(row["cpu_seconds"])),
    ("var x CPU", ("rel_variance_seconds",), lambda row: f"{row['rel_variance_seconds']:.1e}"),
]


def quantities(summary: StudySummary) -> list[str]:
    """The headline comes first."""
    return list(dict.fromkeys(row["quantity"] for row in summary["cells"] if row["quantity"]))


def study_title(summary: StudySummary) -> str:
    cells = summary["total"] // summary["repetitions"]
    failed = f", of which {summary['failed']:,} failed" if summary["failed"] else ""
    return (
        f"{summary['status'].capitalize()}: {summary['done']:,} of {summary['total']:,} runs in "
        f"{counted(cells, 'cell')}{failed}; {duration(summary['cpu_seconds'])} of CPU; seed {summary['seed']}."
    )


def study_tables(summary: StudySummary, most_rows: int = 60) -> list[Table]:
    names = quantities(summary)[:_MOST_QUANTITIES]
    axes = summary["axes"]
    tables: list[Table] = []
    for name in names:
        rows = [row for row in summary["cells"] if row["quantity"] == name]
        columns = [column for column in _COLUMNS if any(row[key] is not None for row in rows for key in column[1])]
        texts = [
            _labels(row, axes)
            + [show(row) if any(row[k] is not None for k in keys) else "" for _, keys, show in columns]
            for row in rows[:most_rows]
        ]
        tables.append((_titled(name, len(rows), most_rows), axes + [column[0] for column in columns], texts))
    if rates := [row for row in summary["rates"] if row["quantity"] in names]:
        axes = [name for name in axes if name != "replicates"]
        texts = [
            [*_labels(row, axes), row["quantity"], row["of"], f"{row['rate']:.3f}", rate_interval(row)]
            for row in rates[:most_rows]
        ]
        title = _titled("convergence: error against replicates", len(rates), most_rows)
        tables.append((title, [*axes, "quantity", "of", "rate", "95% interval"], texts))
    return tables


def rate_interval(row: Row) -> str:
    return f"{row['low']:.3f} to {row['high']:.3f}"


def study_warnings(summary: StudySummary) -> list[tuple[str, str]]:
    """Codes and messages."""
    found = [
        ("failed", f"{each['runs']:,} of the runs of {describe(each['values']) or 'the job'} failed: {each['error']}")
        for each in summary["failures"][:MOST_NOTES]
    ]
    if (more := len(summary["failures"]) - MOST_NOTES) > 0:
        found.append(("failed", f"Runs of {more:,} more cells failed. The table of runs has each reason."))
    if any(row["failed"] and row["runs"] for row in summary["cells"]):
        found.append(
            ("survivors", "Where only some runs of a cell failed, those that are left may be a biased choice.")
        )
    headline = quantities(summary)[:1]
    if warned := [row for row in summary["cells"] if row["quantity"] in headline and row["warnings"]]:
        codes = dict.fromkeys(code for row in warned for code in row["warnings"].split()[::2])
        cells = counted(len(warned), "cell")
        found.append(
            ("runs_warned", f"Runs of {cells} gave warnings: {', '.join(codes)}. The cells' table counts them.")
        )
    return found


def study_text(summary: StudySummary) -> str:
    lines = [study_title(summary)]
    for title, header, rows in study_tables(summary):
        lines += ["", title, *aligned([header, *rows])]
    return "\n".join(map(printable, lines))


def _labels(row: Row, axes: list[str]) -> list[str]:
    return [value_text(row["values"][name]) if name in row["values"] else "" for name in axes]


def _titled(title: str, rows: int, most: int) -> str:
    return title + (f" (the first {most:,} of {rows:,} rows)" if rows > most else "")

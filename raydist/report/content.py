"""What a page says about a run or a study. All of it is plain text, which the template escapes."""

import shlex
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from raydist.core.summary import Level, Summary, lacks_upper_end
from raydist.models import Table, kind_of
from raydist.results.choice import choice_tables
from raydist.results.estimate import Estimate, level_text
from raydist.results.input_tables import input_table, sensitivity_table
from raydist.results.result import Result
from raydist.results.text import duration, ending_of, estimate_rows, estimate_table, facts, has_estimate
from raydist.settings import PLACEMENT, STOPPING, Given, flag_for
from raydist.store.folder import Header, RunFolder
from raydist.studies.result import StudyResult
from raydist.studies.study_file import describe
from raydist.studies.text import (
    Row,
    StudySummary,
    percent,
    quantities,
    rate_interval,
    study_tables,
    study_title,
    study_warnings,
)

_MOST_ROWS = 500
_MOST_JOB_CHARACTERS = 20_000


@dataclass
class Content:
    kind: str
    name: str
    status: str
    is_good: bool
    answer: str
    warnings: list[tuple[str, str]]
    highlights: list[tuple[str, str]]  # a label and a value
    remarks: list[str] = field(default_factory=list)
    leading: list[Table] = field(default_factory=list)  # before the figures
    tables: list[Table] = field(default_factory=list)
    details: list[Table] = field(default_factory=list)  # folded away
    commands: list[str] = field(default_factory=list)
    about_commands: str = ""
    job: str = ""
    versions: str = ""


def run_content(result: Result) -> Content:
    summary = result.to_dict()
    header = RunFolder.open(result.folder).header if result.folder else {}
    highlights = [
        ("replicates", f"{result.replicates:,}"),
        ("score calls", f"{result.score_calls:,}"),
        ("CPU time", duration(result.cpu_seconds)),
        ("method", result.method),
    ]
    leading = list[Table]()
    if has_estimate(summary):
        _, heads, rows = estimate_table(summary)
        highlights[:0] = [(rows[0][0], rows[0][1]), ("standard error", rows[0][2] or "unknown")]
        if len(rows) > 1:
            leading.append(("Estimates", heads, rows))
    job = header.get("job")
    about_inputs = [sensitivity_table(summary), input_table(summary.get("inputs", []))]
    content = Content(
        "run",
        Path(job["name"]).name if job else "A model made in Python",
        ending_of(summary),
        result.status in ("converged", "budget") and not result.warnings,
        _run_answer(result, summary),
        list(result.warnings),
        highlights,
        facts(summary),
        leading,
        kind_of(summary).tables(summary) + [table for table in about_inputs + choice_tables(summary) if table[2]],
        [_level_table(result.levels)] if result.levels else [],
        _run_commands(result, header),
        "The same seed gives the same numbers on any number of workers, with the same versions and type of CPU.",
    )
    settings = header.get("settings", {})
    if result.status in ("running", "interrupted") or ("max_seconds" in settings and result.status == "budget"):
        content.about_commands += " Where this run stopped depends on the clock, and so would a repeat."
    if not header:
        content.about_commands += " Give the other settings, and the limits, as this run had them."
    return _with_job(content, header)


def study_content(result: StudyResult) -> Content:
    summary = result.to_dict()
    header = result.header()
    headline = quantities(summary)[:1]
    rows = [row for row in summary["cells"] if row["quantity"] in headline]
    highlights = [
        ("cells", f"{len(header['cells']):,}"),
        ("repetitions", f"{result.repetitions:,}"),
        ("runs done", f"{result.done - result.failed:,}"),
        ("CPU time", duration(summary["cpu_seconds"])),
    ]
    if judged := [row for row in rows if row["coverage"] is not None]:
        coverage = sum(row["coverage"] * row["runs"] for row in judged) / sum(row["runs"] for row in judged)
        if "confidence" not in result.axes:
            highlights.append((f"coverage of {level_text(summary['confidence'])} intervals", f"{coverage:.1%}"))
    tables: list[Table] = [(t[0].upper() + t[1:], heads, body) for t, heads, body in study_tables(summary, _MOST_ROWS)]
    rates = [tables.pop()] if summary["rates"] else []
    settings = {key: value for key, value in header["settings"].items() if key not in result.axes}
    settings["repetitions"] = result.repetitions
    is_from_file = header["name"] and not header.get("has_own_grid")
    content = Content(
        "study",
        Path(header["name"]).name if header["name"] else "A model made in Python",
        result.status.capitalize(),
        result.status == "finished" and not result.failed,
        _study_answer(summary, rows),
        study_warnings(summary),
        highlights,
        [study_title(summary), "Spread, reported error, bias and RMSE are relative to the truth, or else to the mean."],
        [],
        tables[:1] + rates,
        tables[1:],
        [_command(["study", header["name"]], settings) if is_from_file else _call("study(model, grid", settings)],
        "A run's seed comes from the study's, its cell's values and its number. The table of runs lists each.",
    )
    if result.status != "finished":
        content.remarks.append("Runs that take long are the last to come in, so an unfinished study may lean a little.")
    return _with_job(content, header)


def _run_answer(result: Result, summary: Summary) -> str:
    event = result.event.replace(">=", "\u2265").replace("<=", "\u2264")
    if not has_estimate(summary) or result.headline == Estimate():
        if result.status != "no_hits":
            return f"There is no estimate yet for the event {event}."
        return f"The event {event} was never reached. That does not show that it is impossible."
    rows = estimate_rows(summary)
    words = kind_of(summary).subject(summary)
    subject = {
        "probability": f"The probability that {words}" if words else f"The probability of {event}",
        "count": "The number of solutions",
        "quantile": f"The score's {result.event.partition('its ')[2]}",
    }.get(result.quantity, f"The {result.quantity}")
    interval = f", with a {level_text(result.confidence)} interval of {rows[0][3]}" if rows[0][3] else ""
    if lacks_upper_end(summary) and not result.quantile:
        interval = ", with no known upper end"
    shortfall = f" The expected shortfall beyond it is {rows[1][1]}." if result.quantity == "quantile" else ""
    so_far = " so far" if result.status in ("running", "interrupted") else ""
    return f"{subject} is{so_far} estimated at {rows[0][1]}{interval}.{shortfall}"


def _study_answer(summary: StudySummary, rows: list[Row]) -> str:
    if not rows:
        return "No run has given a result."
    sentences = []
    rates = [rate for rate in summary["rates"] if rate["quantity"] == rows[0]["quantity"]]
    if len(rates) == 1:
        rate = rates[0]
        sentences.append(f"The error falls as replicates to the power {rate['rate']:.2f} ({rate_interval(rate)}).")
    elif rates:
        agreeing = sum(rate["low"] <= -0.5 <= rate["high"] for rate in rates)
        sentences.append(f"In {agreeing} of {len(rates)} series the error falls at a rate that agrees with \u22121/2.")
    known = [row for row in rows if row["rel_variance_seconds"]]
    if len(known) > 1:
        best = min(known, key=lambda row: row["rel_variance_seconds"])
        sentences.append(f"The least variance for its cost was seen with {describe(best['values'])}.")
    elif known:
        sentences.append(f"From run to run, the estimates spread by {percent(known[0]['rel_spread'])}.")
    return " ".join(sentences) or "The runs so far show no spread to compare."


def _level_table(levels: list[Level]) -> Table:
    def text(value: float | None, form: str) -> str:
        return "" if value is None else format(value, form)

    scores: list[Any] = [level["level"] for level in levels]
    steps = [None if None in pair else pair[1] - pair[0] for pair in zip([None, *scores], scores, strict=False)]
    rows = [
        [
            *(str(number), text(level["level"], ".6g"), text(step, "+.3g"), text(level["fraction"], ".3g")),
            *(text(level["acceptance"], ".0%"), text(level["factor"], ".3g"), ", ".join(level["kernels"])),
            str(level["moves"] or ""),
        ]
        for number, (level, step) in enumerate(zip(levels, steps, strict=True), 1)
    ]
    return "Levels", ["level", "score", "spacing", "fraction", "acceptance", "factor", "kernels", "moves"], rows


def _run_commands(result: Result, header: Header) -> list[str]:
    if not header:
        return [_call("run(model", {"seed": result.seed})]
    first = header["first_settings"]
    last = header["settings"]
    job = header["job"]
    limits = {key: last[key] for key in STOPPING if key in last}
    if limits == {key: first[key] for key in STOPPING if key in first}:
        return [_command(["run", job["name"]], first) if job else _call("run(model", first)]
    if job:
        return [_command(["run", job["name"], "--out", "again"], first), _command(["resume", "again"], limits)]
    return [_call("run(model", first | {"out": "again"}), _call("resume('again', model", limits)]


def _command(words: list[str], settings: Given) -> str:
    flags = [flag_for(key, value) for key, value in settings.items() if key not in PLACEMENT]
    return shlex.join(["raydist", *words, *flags])


def _call(start: str, settings: Given) -> str:
    return f"raydist.{start}{''.join(f', {key}={x!r}' for key, x in settings.items() if key not in PLACEMENT)})"


def _with_job(content: Content, header: Header) -> Content:
    content.versions = ", ".join(f"{name} {version}" for name, version in header.get("versions", {}).items())
    if job := header.get("job"):
        text = tomlkit.dumps({name: job["table"][name] for name in ("model", "expectations") if job["table"][name]})
        content.job = text if len(text) <= _MOST_JOB_CHARACTERS else f"{text[:_MOST_JOB_CHARACTERS]}\u2026"
    return content

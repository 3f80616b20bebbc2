"""The page of a run or a study. Its wording and layout are in run.html and study.html, which extend page.html."""

from datetime import datetime
from pathlib import Path
from typing import Any

import jinja2

from raydist.core.summary import lacks_upper_end
from raydist.errors import printable
from raydist.models import Plot, kind_of
from raydist.phrases import percentage
from raydist.report.reproduction import job_text, run_commands, study_command
from raydist.results.choice import choice_tables
from raydist.results.estimate import Estimate
from raydist.results.input_tables import input_table, sensitivity_table
from raydist.results.result import Result
from raydist.results.text import duration, ending_of, estimate_table, facts
from raydist.store.folder import RunFolder
from raydist.studies.result import StudyResult
from raydist.studies.study_file import describe
from raydist.studies.text import percent, quantities, rate_interval, study_tables, study_title

_MOST_ROWS = 500


def run_page(result: Result, plots: list[tuple[Plot, str]]) -> str:
    """`plots` are those to show, each with the source of its image."""
    summary = result.to_dict()
    header = RunFolder.open(result.folder).header if result.folder else {}
    kind = kind_of(summary)
    return _rendered(
        "run.html",
        result=result,
        header=header,
        plots=plots,
        status=ending_of(summary),
        subject=kind.subject(summary),
        estimates=estimate_table(summary),
        is_unknown=result.headline == Estimate(),
        lacks_upper_end=lacks_upper_end(summary),
        own_tables=kind.tables(summary),
        tables=[sensitivity_table(summary), input_table(summary.get("inputs", [])), *choice_tables(summary)],
        remarks=facts(summary),
        commands=run_commands(header) if header else [f"raydist.run(model, seed={result.seed})"],
    )


def study_page(result: StudyResult, plots: list[tuple[Plot, str]]) -> str:
    """The same for a study. Its opening lines are about the headline quantity."""
    summary = result.to_dict()
    header = result.header()
    headline = quantities(summary)[:1]
    cells, rates = ([row for row in x if row["quantity"] in headline] for x in (summary["cells"], summary["rates"]))
    judged = [row for row in cells if row["coverage"] is not None]
    judged_runs = sum(row["runs"] for row in judged)
    return _rendered(
        "study.html",
        result=result,
        header=header,
        plots=plots,
        summary=summary,
        cells=cells,
        rates=rates,
        agreeing=sum(rate["low"] <= -0.5 <= rate["high"] for rate in rates),
        coverage=sum(row["coverage"] * row["runs"] for row in judged) / judged_runs if judged else None,
        tables=study_tables(summary, _MOST_ROWS),
        title=study_title(summary),
        commands=[study_command(header, result.axes)],
    )


def _rendered(template: str, **values: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("raydist.report", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: printable(value) if type(value) is str else value,  # not a macro's finished markup
        trim_blocks=True,
        lstrip_blocks=True,
    )
    helpers = (Path, describe, duration, format, job_text, percentage, percent, rate_interval)
    environment.globals |= {helper.__name__: helper for helper in helpers}
    return environment.get_template(template).render(values, written=datetime.now().astimezone())

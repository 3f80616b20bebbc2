"""The commands that send a run to a cluster, and look after it there."""

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from raydist.cli import options as flag
from raydist.cli.exits import Exit, complain
from raydist.cli.on_head import call
from raydist.cli.studies import Repetitions
from raydist.errors import ClusterError, InputError, printable
from raydist.settings import PLACEMENT, STOPPING

if TYPE_CHECKING:
    from raydist.cluster.heads import Head
    from raydist.cluster.submission import Request

runs = typer.Typer(
    help="List, follow, stop, resume or fetch submitted runs.", no_args_is_help=True, rich_markup_mode=None
)

_THE_HEADS = ("backend", "address")  # settings that the cluster decides
RunId = Annotated[str, typer.Argument(metavar="ID", help="As `raydist submit` printed it.", show_default=False)]
Cluster = Annotated[
    str | None, typer.Option(metavar="FILE", help="A cluster file, or local. By default the cluster that is up.")
]
Url = Annotated[str | None, typer.Option("--address", metavar="URL", help="The Jobs API of any other Ray cluster.")]
Follow = Annotated[bool, typer.Option("--follow", help="Stay until the run ends, fetch it and print its result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to fetch the run to; by default raydist-runs/ID.")]


@flag.with_settings(but=_THE_HEADS)
def submit(
    context: typer.Context,
    job: Annotated[Path, typer.Argument(metavar="JOB", help="A job, study or CNF file.", show_default=False)],
    cluster: Cluster = None,
    url: Url = None,
    follow: Follow = False,
    out: Out = None,
    as_json: AsJson = False,
    repetitions: Repetitions = None,
    **settings: Any,
) -> None:
    """Send a job with its files to a cluster, and print the run's id. This computer may then disconnect."""
    from raydist.cli.printing import results_only_on_stdout
    from raydist.cluster.heads import choose_head
    from raydist.cluster.packing import new_request

    with results_only_on_stdout():
        request = new_request(job, settings, repetitions, complain)
    _send(context, choose_head(cluster, url), request, follow, out, as_json)


@runs.command("list")
def list_runs(cluster: Cluster = None, url: Url = None, as_json: AsJson = False) -> None:
    """List the runs that a cluster's head keeps."""
    from raydist.cluster.heads import choose_head

    head = choose_head(cluster, url)
    found = head.runs()
    if as_json:
        keys = ("id", "job", "submitted", "state", "result")
        print(json.dumps([{key: run[key] for key in keys} for run in found], indent=1))
    elif not found:
        print(f"Nothing has been submitted to {head.name}.")
    else:
        rows = [("id", "state", "submitted", "estimate", "job"), *map(_row, found)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        for row in rows:
            print(printable("   ".join(map(str.ljust, row, widths)).rstrip()))


@runs.command("follow")
def follow_run(
    context: typer.Context,
    run_id: RunId,
    cluster: Cluster = None,
    url: Url = None,
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Show a run's progress until it ends, then fetch it and print its result. Ctrl-C leaves it running."""
    from raydist.cluster.heads import choose_head

    _follow(context, choose_head(cluster, url), run_id, out, as_json)


@runs.command()
def stop(run_id: RunId, cluster: Cluster = None, url: Url = None) -> None:
    """Stop a run. It saves first, and can be resumed."""
    from raydist.cluster.heads import choose_head
    from raydist.cluster.jobs_api import has_ended
    from raydist.cluster.submission import latest_job

    head = choose_head(cluster, url)
    with head.jobs() as jobs:
        job = latest_job(jobs, run_id)
        if job is None or has_ended(job):
            print(f"{run_id} is not running: its state is {head.run(run_id)['state']}.")
            return
        jobs.stop(job["submission_id"])
        jobs.wait(job["submission_id"])
    print(f"Stopped. Carry on with: raydist runs resume {run_id} {head.flags}")


@runs.command()
@flag.with_settings(*STOPPING, *PLACEMENT, but=_THE_HEADS)
def resume(
    context: typer.Context,
    run_id: RunId,
    cluster: Cluster = None,
    url: Url = None,
    follow: Follow = False,
    out: Out = None,
    as_json: AsJson = False,
    repetitions: Repetitions = None,
    on_failure: flag.OnFailure = None,
    timeout: flag.Timeout = None,
    **settings: Any,
) -> None:
    """Carry on a submitted run on its cluster, or take a finished one to a smaller error."""
    from raydist.cluster.heads import choose_head
    from raydist.cluster.packing import checked_flags
    from raydist.cluster.submission import Request

    policy = {key: value for key, value in (("on_failure", on_failure), ("timeout", timeout)) if value is not None}
    request = Request(run_id, checked_flags(settings, repetitions) | policy)
    head = choose_head(cluster, url)
    if head.run(run_id)["state"] == "running":
        raise InputError(f"{run_id} is running. Wait for it to end, or stop it with `raydist runs stop`.")
    _send(context, head, request, follow, out, as_json)


@runs.command()
def fetch(run_id: RunId, cluster: Cluster = None, url: Url = None, out: Out = None) -> None:
    """Copy a run's folder to this computer, finished or not, and print its path."""
    from raydist.cluster import fetching
    from raydist.cluster.heads import choose_head

    head = choose_head(cluster, url)
    run = head.run(run_id)
    print(fetching.fetch(head, run_id, out))
    if run["state"] == "running":
        complain("note: the run goes on. This copy is of its last save; fetch again to bring it up to date.")


def _send(
    context: typer.Context, head: "Head", request: "Request", follow: bool, out: Path | None, as_json: bool
) -> None:
    from raydist.cluster import submission
    from raydist.cluster.fetching import check_destination

    if out and not follow:
        raise InputError(
            "--out is where --follow fetches the run to. Add --follow, or give it to `raydist runs fetch`."
        )
    if follow:
        check_destination(request.run_id, out)
    with head.jobs() as jobs:
        sent = submission.send(jobs, request)
        complain(f"Sent {request.run_id} to {head.name}.")
        submission.await_start(jobs, sent)
    if follow:
        _follow(context, head, request.run_id, out, as_json)
    print(json.dumps({"id": request.run_id}) if as_json else request.run_id, flush=True)
    complain(f"Follow it with: raydist runs follow {request.run_id} {head.flags}")


def _follow(context: typer.Context, head: "Head", run_id: str, out: Path | None, as_json: bool) -> None:
    """Ends with the exit status of the run."""
    from raydist.cluster import fetching, submission
    from raydist.cluster.jobs_api import Unreachable

    fetching.check_destination(run_id, out)
    try:
        # A cluster that is down has no log to show, but its head still has the run.
        with suppress(Unreachable), head.jobs() as jobs:
            job = submission.latest_job(jobs, run_id)
            for line in submission.follow(jobs, job["submission_id"]) if job else ():
                complain(line)
    except KeyboardInterrupt:
        complain(f"The run goes on. Stop it with: raydist runs stop {run_id} {head.flags}")
        raise
    run = head.run(run_id)
    if run["state"] == "running":
        raise ClusterError(f"the connection was lost, but {run_id} goes on. Follow it again.")
    call(context, ["show", *["--json"] * as_json, "--", str(fetching.fetch(head, run_id, out))])
    if run["state"] in ("interrupted", "unfinished"):
        complain(f"Carry on with: raydist runs resume {run_id} {head.flags}")
    raise typer.Exit(Exit.INTERRUPTED if run["state"] == "interrupted" else run["exit_status"])


def _row(run: dict[str, Any]) -> tuple[str, ...]:
    from datetime import datetime

    from raydist.results.text import estimate_rows

    estimate = ""
    if run["result"] and run["result"].get("hits"):
        estimate = " +/- ".join(estimate_rows(run["result"])[0][1:3])
    submitted = datetime.fromisoformat(run["submitted"]).astimezone()
    return run["id"], run["state"], f"{submitted:%Y-%m-%d %H:%M}", estimate, run["job"]

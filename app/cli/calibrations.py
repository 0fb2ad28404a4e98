"""Submit calibrations, and follow them."""

from typing import Annotated

import typer

from app.cli.common import (
    JOB_FAILED,
    LOCAL,
    OPEN,
    ApiKey,
    AsCsv,
    AsJson,
    Failure,
    Limit,
    Url,
    at_most,
    read_request,
)
from app.cli.models import print_model
from app.cli.output import Figure, print_json, print_rows, print_table, printable
from app.formats.replies.csv_cells import flat_cells
from obligor import Client
from obligor.transport import Json

commands = typer.Typer()

_COLUMNS = ("id", "kind", "name", "status", "progress", "model", "created_at")


def follow(client: Client, job: Json) -> Json:
    """Until the job ends, with a progress bar on a terminal."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task(escape(printable(job["name"] or job["kind"])), total=1)
        while job["status"] in OPEN:
            job = client.read_calibration(job["id"], wait=0.5)
            bar.update(task, completed=job["progress"])
    return job


def _with_detail(job: Json) -> Json:
    return job | {"problem": job["error"] and job["error"]["detail"]}


def _print_groups(summary: Json) -> None:
    rows = [flat_cells(_with_detail(child)) for child in summary["worst_first"]]
    for row in rows:
        if isinstance(row["rmse_bp"], float):
            row["rmse_bp"] = Figure(f"{row['rmse_bp']:.1f}", "")
    print_table(rows, ("name", "status", "model", "bonds", "rmse_bp", "warnings", "problem"))
    counts = summary["statuses"] | {"bonds": summary["bonds"]}
    counts |= {f"left out by {reason}": n for reason, n in summary["bonds_left_out"].items()}
    line = ", ".join(f"{count:,} {what}" for what, count in counts.items())
    typer.echo(f"\n{line}" + (f"; RMSE {summary['rmse_bp']:.1f} bp" if summary["bonds"] else ""))


@commands.command()
def calibrate(
    request: Annotated[
        str, typer.Argument(help="JSON: in place, a file, or - for standard input.")
    ],
    wait: Annotated[bool, typer.Option(help="Wait for the job to end.")] = True,
    idempotency_key: Annotated[
        str | None, typer.Option(help="The same key again gives the same job.")
    ] = None,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Fit a model, and show it."""
    client = Client(url, key)
    job = client.submit_calibration(**{"idempotency_key": idempotency_key} | read_request(request))
    if wait:
        job = follow(client, job)
    children = job["children"] or []
    if as_json:
        print_json(job)
    elif children:
        _print_groups(job["summary"])
    elif job["model"]:
        print_model(client.read_model(job["model"]))
    else:
        typer.echo(job["id"])
    if job["status"] in ("failed", "cancelled"):
        raise Failure(
            job["error"]["detail"] if job["error"] else "the job was cancelled", JOB_FAILED
        )
    if wait and (failed := sum(child["status"] != "succeeded" for child in children)):
        raise Failure(f"{failed} of {len(children)} groups failed", JOB_FAILED)


@commands.command()
def jobs(
    job_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="One job, with its children.")
    ] = None,
    status: Annotated[
        str | None, typer.Option(help="queued, running, succeeded, failed or cancelled.")
    ] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Cancel the job.")] = False,
    limit: Limit = 20,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """List calibrations, newest first; or show or cancel one."""
    client = Client(url, key)
    if job_id is None:
        if cancel:
            raise typer.BadParameter("give the id of the job to cancel")
        rows = at_most(limit, client.list_calibrations(status=status, limit=limit + 1))
    else:
        job = client.cancel_calibration(job_id) if cancel else client.read_calibration(job_id)
        if as_json:
            print_json(job)
            return
        rows = [job, *(job["children"] or [])]
    print_rows(
        rows if as_json else list(map(_with_detail, rows)), (*_COLUMNS, "problem"), as_json, as_csv
    )

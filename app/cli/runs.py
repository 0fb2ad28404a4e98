"""Run the close, and read past runs."""

import datetime as dt
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

from app.cli.common import (
    ITEMS_FAILED,
    JOB_FAILED,
    LOCAL,
    OPEN,
    ApiKey,
    AsExcelCsv,
    AsJson,
    Failure,
    Limit,
    Url,
    at_most,
    read_request,
)
from app.cli.figures import Figures, bond_name
from app.cli.output import Figure, print_json, print_rows, print_table, printable
from app.cli.prices import USUAL
from obligor import Client, ServiceError
from obligor.transport import Json

commands = typer.Typer()

_Day = dt.datetime | None
_Shown = Annotated[int, typer.Option(min=0, help="How many exceptions to print.")]
_COLUMNS = ("id", "name", "date", "status", "items", "failed", "exceptions", "problem", "official")


def _day(words: str) -> Any:
    return typer.Option(formats=["%Y-%m-%d"], help=words)


def _title(step: Json) -> str:
    return printable(f"{step['kind']} {step['name'] or ''}".strip())


def follow_run(client: Client, run: Json) -> Json:
    """A terminal gets a bar for each step, and a log a line as each ends."""
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    console, told = Console(stderr=True), 0
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bars:
        tasks = [bars.add_task(escape(_title(step)), total=1) for step in run["steps"]]
        while True:
            for task, step in zip(tasks, run["steps"], strict=True):
                bars.update(task, completed=step["progress"])
            for step in run["steps"][told:]:
                if step["status"] in OPEN:
                    break
                groups = ", ".join(
                    f"{n:,} {status}" for status, n in (step["groups"] or {}).items()
                )
                counted = f" ({groups})" if groups and step["kind"] != "prices" else ""
                console.out(
                    f"{run['date']} {_title(step)}: {step['status']}{counted}", highlight=False
                )
                told += 1
            if run["status"] not in OPEN:
                return run
            run = client.read_run(run["id"], wait=0.5)


def print_run(client: Client, run: Json, shown: int) -> None:
    typer.echo(printable(f"{run['name']} {run['date']}: {run['status']}, {run['id']}"))
    if signed := run["sign_off"]:
        standing = "official" if run["official"] else "restated"
        typer.echo(printable(f"{standing}: signed by {signed['key']} at {signed['at']}"))
    if run["status"] != "succeeded":
        return
    Figures(client).print_totals(
        run, [*(run["request"]["prices"].get("measures") or USUAL), "scenarios"]
    )
    counts = ", ".join(f"{count:,} {code}" for code, count in run["exceptions"].items())
    typer.echo(f"\nExceptions: {counts or 'none'}")
    rows = list(client.list_exceptions(run["id"], limit=shown)) if shown else []
    for row in rows:
        row["size"] = Figure(f"{row['size']:.2f}", "per 100")
        row["amount"] = row["amount"] and Figure(f"{row['amount']:,.0f}", "currency")
        row["reviewed"] = row["review"] and row["review"]["key"]
        with suppress(ServiceError):
            row["bond"] = row["id"] and bond_name(client.read_bond(row["id"]))
    if rows:
        reviewed = ["reviewed"] if any(row["review"] for row in rows) else []
        print_table(rows, ("id", "bond", "code", "size", "amount", *reviewed, "detail"))
    if more := sum(run["exceptions"].values()) - len(rows):
        typer.echo(f"and {more:,} more: obligor runs {run['id']} --exceptions {len(rows) + more}")


def run_id_of(client: Client, run: str) -> str:
    """A name stands for the latest run under it."""
    if run.startswith("run_"):
        return run
    if not (latest := next(client.list_runs(name=run, status="succeeded", limit=1), None)):
        raise Failure(f"no run named {run} has succeeded: see obligor runs")
    return str(latest["id"])


def _weekdays(first: dt.date, last: dt.date) -> Iterator[dt.date]:
    days = (first + dt.timedelta(number) for number in range((last - first).days + 1))
    return (day for day in days if day.weekday() < 5)


@commands.command()
def run(
    request: Annotated[
        str, typer.Argument(help="JSON: in place, a file, or - for standard input.")
    ],
    date: Annotated[_Day, _day("In place of the request's.")] = None,
    start: Annotated[_Day, _day("With --end: run each weekday that has data, in order.")] = None,
    end: Annotated[_Day, _day("The last day.")] = None,
    wait: Annotated[bool, typer.Option(help="Wait for the run to end.")] = True,
    exceptions: _Shown = 20,
    idempotency_key: Annotated[
        str | None, typer.Option(help="The same key and date again give the same run.")
    ] = None,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Fit the day's models, mark the book, and print its totals and its exceptions."""
    if bool(start) != bool(end) or (start and end and (date or start > end or not wait)):
        raise typer.BadParameter("give --date, or --start and a later --end; a range is waited for")
    client, body, done = Client(url, key), read_request(request), []
    if not (date or start or "date" in body):
        raise typer.BadParameter("the request has no date", param_hint="--date")
    days = (
        list(_weekdays(start.date(), end.date()))
        if start and end
        else [date.date() if date else body["date"]]
    )
    for day in days:
        token = idempotency_key and f"{idempotency_key}/{day}"
        try:
            one = client.submit_run(**body | {"date": str(day), "idempotency_key": token})
        except ServiceError as refusal:
            if not (start and refusal.code == "no_data"):
                raise
            typer.echo(printable(f"{day} skipped: {Failure.of(refusal)}"), err=True)
            continue
        done.append(one := follow_run(client, one) if wait else one)
        if not as_json:
            print_run(client, one, exceptions)
        if one["status"] in ("failed", "cancelled"):
            break
    if as_json:
        print_json(done if start else done[0])
    if not done:
        raise Failure("no day of the range has data")
    if (last := done[-1])["status"] in ("failed", "cancelled"):
        raise Failure(
            f"{last['date']}: {(last['error'] or {}).get('detail', 'it was cancelled')}", JOB_FAILED
        )
    if failed := sum(one["failed"] or 0 for one in done):
        raise Failure(f"{failed:,} items have no mark", ITEMS_FAILED)


@commands.command()
def runs(
    run_id: Annotated[str | None, typer.Argument(metavar="[ID]", help="One run.")] = None,
    name: Annotated[str | None, typer.Option(help="List only this name's.")] = None,
    exceptions: _Shown = 20,
    cancel: Annotated[bool, typer.Option("--cancel", help="Cancel the run.")] = False,
    official: Annotated[
        bool, typer.Option("--official", help="List only the official ones.")
    ] = False,
    xlsx: Annotated[
        Path | None, typer.Option(help="Write one run's workbook to this file.")
    ] = None,
    limit: Limit = 20,
    as_json: AsJson = False,
    as_csv: Annotated[
        bool, typer.Option("--csv", help="Print CSV: of one run, its marks.")
    ] = False,
    as_excel_csv: AsExcelCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """List runs, the latest date first; or show or cancel one."""
    client = Client(url, key)
    if run_id is None:
        if cancel or xlsx:
            raise typer.BadParameter("give the id of the run")
        rows = at_most(
            limit, client.list_runs(name=name, official=official or None, limit=limit + 1)
        )
        for row in () if as_json else rows:
            row["exceptions"] = row["exceptions"] and sum(row["exceptions"].values())
            row["problem"] = row["error"] and row["error"]["detail"]
        print_rows(rows, _COLUMNS, as_json, as_csv or as_excel_csv)
        return
    run_id = run_id if cancel else run_id_of(client, run_id)
    one = client.cancel_run(run_id) if cancel else client.read_run(run_id)
    if xlsx:
        xlsx.write_bytes(client.results_file(run_id, "xlsx"))
    elif as_json:
        print_json(one)
    elif as_csv or as_excel_csv:
        typer.echo(client.results_file(run_id, "excel_csv" if as_excel_csv else "csv"), nl=False)
    else:
        print_run(client, one, min(exceptions, 10_000))

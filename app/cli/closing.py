"""Make a run the official close: override, rerun, review, compare, verify and sign."""

from typing import Annotated

import typer

from app.cli.common import JOB_FAILED, LOCAL, ApiKey, AsCsv, AsJson, Failure, Limit, Url, at_most
from app.cli.output import print_json, print_rows, print_table, print_warnings, printable
from app.cli.runs import follow_run, print_run, run_id_of
from obligor import Client

commands = typer.Typer()

_Text = str | None
_Run = Annotated[
    str, typer.Argument(metavar="RUN", help="A run's id; or its name, for the latest.")
]


@commands.command()
def override(
    bond: Annotated[str, typer.Argument(metavar="ID")],
    clean_price: float,
    name: Annotated[str, typer.Option(help="The history of overrides.")],
    date: Annotated[str, typer.Option(help="YYYY-MM-DD.")],
    reason: Annotated[str, typer.Option(help="Why the quote does not serve.")],
    until: Annotated[_Text, typer.Option(help="The last date; by default only that one.")] = None,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Set a bond's price by hand."""
    record = {
        "date": date,
        "id": bond,
        "clean_price": clean_price,
        "reason": reason,
        "until": until,
    }
    stored = Client(url, key).add_overrides(name, [record])
    print_warnings(stored["warnings"])
    typer.echo(printable(f"{bond} is overridden; {name} is at revision {stored['revision']}"))


@commands.command()
def rerun(run: _Run, as_json: AsJson = False, url: Url = LOCAL, key: ApiKey = None) -> None:
    """Run a close again on today's data."""
    client = Client(url, key)
    again = follow_run(client, client.rerun(run_id_of(client, run)))
    if as_json:
        print_json(again)
    else:
        print_run(client, again, 20)
    if again["status"] != "succeeded":
        raise Failure((again["error"] or {}).get("detail", "it was cancelled"), JOB_FAILED)


@commands.command()
def review(
    run: _Run,
    note: Annotated[str, typer.Option(help="What was found.")],
    bond: Annotated[list[str] | None, typer.Option(help="This id's; may be repeated.")] = None,
    code: Annotated[
        list[str] | None, typer.Option(help="Those with this code; may be repeated.")
    ] = None,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Review the open exceptions of some bonds, or with some codes."""
    if not (bond or code):
        raise typer.BadParameter("give --bond or --code")
    client = Client(url, key)
    run_id, ids = run_id_of(client, run), {client.read_bond(one)["id"] for one in bond or ()}
    chosen = [
        {"id": one["id"], "code": one["code"], "note": note}
        for one in client.list_exceptions(run_id, open=True)
        if (not bond or one["id"] in ids) and (not code or one["code"] in code)
    ]
    if not chosen:
        raise Failure("no open exception matches")
    reviewed = client.review_exceptions(run_id, chosen)["items"]
    typer.echo(f"{len(reviewed):,} reviewed")


@commands.command()
def changes(
    run: _Run,
    since: Annotated[_Text, typer.Option(help="A run's id; by default the one superseded.")] = None,
    limit: Limit = 50,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """List the marks that differ from another run's, and why."""
    client = Client(url, key)
    rows = at_most(limit, client.list_changes(run_id_of(client, run), since=since, limit=limit + 1))
    print_rows(
        rows, ("id", "previous_clean_price", "clean_price", "amount", "cause"), as_json, as_csv
    )


@commands.command()
def verify(
    run: _Run,
    against: Annotated[str, typer.Option(help="An independent history of quotes.")],
    date: Annotated[_Text, typer.Option(help="A later date, for a back-test.")] = None,
    benchmark: Annotated[_Text, typer.Option(help="The curve; by default the run's.")] = None,
    limit: Annotated[int, typer.Option(min=1, max=10_000, help="The most to list.")] = 20,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Compare a run's marks with other prices, worst first."""
    client, query = Client(url, key), {"against": against, "date": date, "benchmark": benchmark}
    found = client.verify_run(run_id_of(client, run), **query, limit=limit)
    if as_json:
        print_json(found)
        return
    print_warnings(found["warnings"])
    columns = (
        "id",
        "price_source",
        "clean_price",
        "independent_price",
        "difference",
        "difference_bp",
    )
    print_table(found["items"], (*columns, "amount"))
    totals = found["totals_by"]["price_source"] | {"all": found["totals"]}
    typer.echo()
    print_table(
        [{"price_source": source} | total for source, total in totals.items()],
        ("price_source", *found["totals"]),
    )


@commands.command("sign-off")
def sign_off(
    run: _Run,
    reason: Annotated[_Text, typer.Option(help="Needed to restate an official close.")] = None,
    tolerance: Annotated[float, typer.Option(help="Smaller amounts need no review.")] = 0,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Make a run the official close. This needs a key of the scope approve."""
    client = Client(url, key)
    signed = client.sign_off(run_id_of(client, run), reason=reason, tolerance=tolerance)
    if as_json:
        print_json(signed)
    else:
        typer.echo(
            printable(
                f"{signed['name']} {signed['date']} is official, by {signed['sign_off']['key']}"
            )
        )

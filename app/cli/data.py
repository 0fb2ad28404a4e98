"""Bring data in: from files, and from the US Treasury."""

import datetime as dt
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import quote

import typer

from app.cli import treasury
from app.cli.client import LOCAL, ApiKey, AsJson, Client, Url
from app.cli.output import print_json, print_warnings, printable

commands = typer.Typer()
_fetch = typer.Typer(help="Download public market data into the service.", no_args_is_help=True)
commands.add_typer(_fetch, name="fetch")

_Text = str | None


def _report(stored: dict[str, Any], as_json: bool) -> None:
    if as_json:
        print_json(stored)
        return
    print_warnings(stored["warnings"])
    for bad in stored["skipped_rows"]:
        typer.echo(printable(f"skipped row {bad['row']}: {bad['detail']}"), err=True)
    line = ", ".join(
        f"{stored[name]:,} {name}" for name in ("added", "corrected", "unchanged", "skipped")
    )
    if "revision" in stored:
        line += (
            f"; {stored['name']} is at revision {stored['revision']}, {stored['start']} to "
            f"{stored['end']}"
        )
    typer.echo(f"dry run: {line}" if stored["dry_run"] else line)


@commands.command("import")
def import_file(
    what: Annotated[str, typer.Argument(help="bonds, yields, quotes or positions.")],
    file: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, help="CSV, text, xlsx, JSON, Arrow or Parquet."
        ),
    ],
    name: Annotated[_Text, typer.Option(help="The history to add to; bonds have none.")] = None,
    basis: Annotated[_Text, typer.Option(help="par, zero, spread or fixing.")] = None,
    compounding: _Text = None,
    currency: _Text = None,
    unit: Annotated[_Text, typer.Option(help="percent, decimal or bp.")] = None,
    tenor_unit: Annotated[_Text, typer.Option(help="months or years.")] = None,
    columns: Annotated[_Text, typer.Option(help="header:name,header:ignore")] = None,
    date_order: Annotated[_Text, typer.Option(help="dmy or mdy.")] = None,
    decimal_mark: Annotated[_Text, typer.Option(help="point or comma.")] = None,
    encoding: _Text = None,
    sheet: _Text = None,
    duplicates: Annotated[
        _Text, typer.Option(help="refuse, first or last; for positions also sum.")
    ] = None,
    date: Annotated[_Text, typer.Option(help="Of positions, if the file holds none.")] = None,
    replace: Annotated[
        bool | None, typer.Option("--replace", help="The positions are each date's whole book.")
    ] = None,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check, and store nothing.")] = False,
    allow_high_rates: Annotated[bool, typer.Option("--allow-high-rates")] = False,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Upload a file of bonds, yields, quotes or positions."""
    own = ("what", "file", "name", "as_json", "url", "key", "own")
    query = {option: value for option, value in locals().items() if option not in own}
    if what not in ("bonds", "yields", "quotes", "positions"):
        raise typer.BadParameter("choose bonds, yields, quotes or positions", param_hint="WHAT")
    if (what == "bonds") != (name is None):
        raise typer.BadParameter("a history needs a name, and bonds take none", param_hint="--name")
    path = f"/v1/{what}/{quote(name, safe='')}" if name else "/v1/bonds"
    headers = {
        "Content-Type": "application/json" if file.suffix == ".json" else "application/octet-stream"
    }
    _report(
        Client(url, key)
        .send("POST", path, query, content=file.read_bytes(), headers=headers)
        .json(),
        as_json,
    )


@_fetch.command("treasury")
def fetch_treasury(
    start: Annotated[
        int | None,
        typer.Option(min=treasury.FIRST_YEAR, help="The first year; by default the last."),
    ] = None,
    end: Annotated[
        int | None,
        typer.Option(min=treasury.FIRST_YEAR, help="The last year; by default this one."),
    ] = None,
    name: Annotated[str, typer.Option(help="The history to add to.")] = "treasury",
    source: Annotated[
        str, typer.Option(envvar="OBLIGOR_TREASURY_SOURCE", help="The site, or a mirror of it.")
    ] = treasury.SITE,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Store the US Treasury's daily par yield curves, as one revision."""
    this_year = dt.datetime.now(dt.UTC).year
    last = end or this_year
    if not (start or last) <= last <= this_year:
        raise typer.BadParameter(f"the years must run forward, to {this_year} at most")
    client = Client(url, key)
    client.get("/v1/yields", limit=1)  # fail before the download if the service will not answer
    content = treasury.download(source, range(start or last, last + 1))
    query = {"basis": "par", "unit": "percent", "date_order": "mdy"}
    _report(
        client.send("POST", f"/v1/yields/{quote(name, safe='')}", query, content=content).json(),
        as_json,
    )

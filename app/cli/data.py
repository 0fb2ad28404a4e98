"""Bring data in: from files, and from the US Treasury."""

import datetime as dt
import re
from pathlib import Path
from typing import Annotated

import typer

from app.cli import sofr, treasury
from app.cli.common import LOCAL, ApiKey, AsJson, Url, require_kind
from app.cli.output import print_json, print_table, print_warnings, printable
from app.core.errors import listed
from obligor import Client
from obligor.transport import Json

commands = typer.Typer()
_fetch = typer.Typer(help="Download public market data into the service.", no_args_is_help=True)
commands.add_typer(_fetch, name="fetch")

_Text = str | None
_NOT_OPTIONS = ("what", "file", "name", "as_json", "url", "key")


def _by_reason(left_out: list[Json]) -> dict[str, list[str]]:
    rows: dict[str, list[str]] = {}
    for one in left_out:
        rows.setdefault(one["reason"], []).append(str(one["row"]))
    return rows


def _report(stored: Json, as_json: bool) -> None:
    if as_json:
        print_json(stored)
        return
    print_warnings(stored["warnings"])
    for bad in stored["skipped_rows"]:
        typer.echo(printable(f"skipped row {bad['row']}: {bad['detail']}"), err=True)
    for reason, rows in _by_reason(stored["left_out"]).items():
        typer.echo(printable(f"left out, as {reason}: row {listed(rows)}"), err=True)
    line = ", ".join(
        f"{stored[name]:,} {name}" for name in ("added", "corrected", "unchanged", "skipped")
    )
    if stored.get("removed"):
        line += f", {stored['removed']:,} removed"
    if stored["layout"]:
        line += f", {stored['left_out_count']:,} left out, as {stored['layout']}"
    if "revision" in stored:
        line += (
            f"; {stored['name']} is at revision {stored['revision']}, {stored['start']} to "
            f"{stored['end']}"
        )
    typer.echo(f"dry run: {line}" if stored["dry_run"] else line)
    if stored.get("tie_out"):
        _print_tie_out(stored["tie_out"])


def _print_tie_out(tie_out: Json) -> None:
    shares = (
        f"{tie_out[name]['share']:.1%} {name} ({tie_out[name]['count']:,})"
        for name in ("tied", "implied", "doubtful")
    )
    typer.echo(f"tie-out: {', '.join(shares)}")
    if tie_out["worst"]:
        print_table(tie_out["worst"][:10], ("id", "measure", "theirs", "ours"))


def _report_holdings(stored: Json, as_json: bool) -> None:
    if as_json:
        print_json(stored)
        return
    for part in filter(stored.get, ("bonds", "quotes", "positions")):
        typer.echo(f"{part}:")
        _report(stored[part], as_json)


@commands.command("import")
def import_file(
    what: Annotated[
        str,
        typer.Argument(help="bonds, holdings, or a history such as yields, quotes or positions."),
    ],
    file: Annotated[
        Path,
        typer.Argument(
            exists=True, dir_okay=False, help="CSV, text, xlsx, XML, JSON, Arrow or Parquet."
        ),
    ],
    name: Annotated[_Text, typer.Option(help="The history to add to; bonds have none.")] = None,
    basis: Annotated[_Text, typer.Option(help="par, zero, spread, fixing or swap.")] = None,
    compounding: _Text = None,
    currency: _Text = None,
    convention: Annotated[_Text, typer.Option(help="Of the bonds that state none.")] = None,
    series: Annotated[_Text, typer.Option(help="Which rate, of several.")] = None,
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
    date: Annotated[_Text, typer.Option(help="If the file holds none.")] = None,
    replace: Annotated[
        bool | None, typer.Option("--replace", help="The positions are each date's whole book.")
    ] = None,
    merge: Annotated[
        bool | None, typer.Option("--merge", help="Change only the terms given.")
    ] = None,
    overwrite: Annotated[
        bool | None,
        typer.Option("--overwrite", help="Replace the terms that an old holdings load left."),
    ] = None,
    skip_bad_rows: Annotated[bool, typer.Option("--skip-bad-rows")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Check, and store nothing.")] = False,
    allow_high_rates: Annotated[bool, typer.Option("--allow-high-rates")] = False,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Upload a file. A fund's holdings give its bonds, its quotes and its positions."""
    query = {option: value for option, value in locals().items() if option not in _NOT_OPTIONS}
    client = Client(url, key)
    require_kind(client, what, "bonds", "holdings")
    if what == "holdings":
        name = name or re.sub(r"[^A-Za-z0-9_.+-]+", "-", file.stem).strip("_.+-")
    if (what == "bonds") != (name is None):
        raise typer.BadParameter("a history needs a name, and bonds take none", param_hint="--name")
    if what == "bonds":
        _report(client.store_bonds(file, **query), as_json)
    elif what == "holdings":
        _report_holdings(client.add_holdings(str(name), file, **query | {"replace": None}), as_json)
    else:
        _report(client.add_history(what, str(name), file, **query), as_json)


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
    list(client.list_yields(limit=1))  # fail before the download if the service will not answer
    content = treasury.download(source, range(start or last, last + 1))
    query = {"basis": "par", "unit": "percent", "date_order": "mdy"}
    _report(client.add_yields(name, content, **query), as_json)


@_fetch.command("sofr")
def fetch_sofr(
    start: Annotated[
        dt.datetime | None, typer.Option(formats=["%Y-%m-%d"], help="By default its first day.")
    ] = None,
    end: Annotated[
        dt.datetime | None, typer.Option(formats=["%Y-%m-%d"], help="By default today.")
    ] = None,
    name: Annotated[str, typer.Option(help="The history to add to.")] = "sofr",
    source: Annotated[
        str, typer.Option(envvar="OBLIGOR_SOFR_SOURCE", help="The site, or a mirror of it.")
    ] = sofr.SITE,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Store the New York Fed's SOFR fixings, as one revision."""
    first, last = start.date() if start else sofr.FIRST_DAY, (end or dt.datetime.now(dt.UTC)).date()
    if first > last:
        raise typer.BadParameter("the dates must run forward")
    client = Client(url, key)
    list(client.list_yields(limit=1))  # fail before the download if the service will not answer
    content = sofr.download(source, first, last)
    _report(client.add_yields(name, content, basis="fixing", unit="percent"), as_json)

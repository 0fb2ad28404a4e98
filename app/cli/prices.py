"""Price bonds."""

import csv
import io
import sys
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from app.cli.client import (
    ITEMS_FAILED,
    LOCAL,
    ApiKey,
    AsCsv,
    AsJson,
    Client,
    Failure,
    Url,
    read_request,
)
from app.cli.output import print_json, print_table
from app.files.csv_output import flat_cells

commands = typer.Typer()

_USUAL = ("clean_price", "model_price", "yield", "yield_to_worst", "z_spread", "modified_duration")
_Text = str | None


def print_prices(reply: dict[str, Any], measures: Sequence[str] | None) -> None:
    rows = [flat_cells(result) for result in reply["results"]]
    shown = (
        "id",
        *(measures or _USUAL),
        "scenarios",
        "market_value",
        "exercise",
        "warnings",
        "errors",
        "error",
    )
    present = dict.fromkeys(name for row in rows for name, value in row.items() if value != "")
    print_table(
        rows, [name for wanted in shown for name in present if name.partition(".")[0] == wanted]
    )
    if totals := reply.get("totals"):
        typer.echo()
        print_table(
            [{"total": k, "value": v and round(v, 2)} for k, v in flat_cells(totals).items()],
            ("total", "value"),
        )


@commands.command()
def price(
    request: Annotated[
        _Text, typer.Argument(help="JSON: in place, a file, or -. Options override it.")
    ] = None,
    date: Annotated[_Text, typer.Option(help="YYYY-MM-DD.")] = None,
    model: Annotated[_Text, typer.Option(help="An id or a name.")] = None,
    benchmark: Annotated[_Text, typer.Option(help="The curve for spreads.")] = None,
    bond: Annotated[
        list[str] | None, typer.Option(help="A stored bond's id; may be repeated.")
    ] = None,
    issuer: Annotated[
        _Text, typer.Option(help="All its stored bonds. With neither, every bond.")
    ] = None,
    quotes: Annotated[_Text, typer.Option(help="Price at this history's quotes.")] = None,
    measures: Annotated[_Text, typer.Option(help="Separated by commas.")] = None,
    hull_white: Annotated[tuple[float, float] | None, typer.Option(metavar="KAPPA SIGMA")] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Price a request, or stored bonds."""
    options: dict[str, Any] = {
        "date": date,
        "model": model,
        "benchmark": benchmark,
        "quotes": quotes,
        "items": [{"bond": one} for one in bond or ()],
        "bonds": issuer and {"issuer": issuer},
        "measures": measures and [name.strip() for name in measures.split(",")],
        "hull_white": hull_white and {"kappa": hull_white[0], "sigma": hull_white[1]},
    }
    body = (read_request(request) if request else {}) | {k: v for k, v in options.items() if v}
    if "items" not in body:
        body.setdefault("bonds", {})
    response = Client(url, key).send(
        "POST", "/v1/prices", {"format": "csv" if as_csv else None}, json=body
    )
    if as_csv:
        sys.stdout.write(response.text)
        failed = sum(bool(row.get("error")) for row in csv.DictReader(io.StringIO(response.text)))
    else:
        reply = response.json()
        failed = reply["failed"]
        if as_json:
            print_json(reply)
        else:
            print_prices(reply, body.get("measures"))
    if failed:
        raise Failure(f"{failed} items could not be priced", ITEMS_FAILED)

"""Price bonds."""

import csv
import io
from typing import Annotated

import typer

from app.cli.common import (
    ITEMS_FAILED,
    LOCAL,
    ApiKey,
    AsCsv,
    AsExcelCsv,
    AsJson,
    Failure,
    Url,
    read_request,
)
from app.cli.figures import NAMING_TERMS, Figures
from app.cli.output import print_json
from obligor import Client
from obligor.transport import Json

commands = typer.Typer()

USUAL = ("clean_price", "model_price", "yield", "yield_to_worst", "z_spread", "modified_duration")
_Text = str | None


def print_prices(client: Client, reply: Json, request: Json) -> None:
    figures, measures = Figures(client), [*(request.get("measures") or USUAL), "scenarios"]
    columns = [name for name in request["include"] if name not in NAMING_TERMS]
    columns += [
        "price_source",
        "model_name",
        *measures,
        "market_value",
        "fx_rate",
        "exercise",
        "warnings",
        "errors",
        "error",
    ]
    is_converted = any(result.get("fx_rate") not in (None, 1) for result in reply["results"])
    currency = None if is_converted else reply.get("totals", {}).get("currency")
    figures.print_results(reply["results"], columns, currency)
    figures.print_totals(reply, measures)


def _listed(text: _Text) -> list[str]:
    return [name.strip() for name in text.split(",")] if text else []


@commands.command()
def price(
    request: Annotated[
        _Text, typer.Argument(help="JSON: in place, a file, or -. Options override it.")
    ] = None,
    date: Annotated[_Text, typer.Option(help="YYYY-MM-DD.")] = None,
    model: Annotated[_Text, typer.Option(help="An id or a name.")] = None,
    model_by: Annotated[
        list[str] | None, typer.Option(help="A name such as corp.{issuer}; repeat it to fall back.")
    ] = None,
    benchmark: Annotated[_Text, typer.Option(help="The curve for spreads.")] = None,
    bond: Annotated[
        list[str] | None, typer.Option(help="A stored bond's id; may be repeated.")
    ] = None,
    issuer: Annotated[
        _Text, typer.Option(help="All its stored bonds. With neither, every bond.")
    ] = None,
    positions: Annotated[_Text, typer.Option(help="Price this stored book.")] = None,
    positions_revision: int | None = None,
    quotes: Annotated[_Text, typer.Option(help="Price at this history's quotes.")] = None,
    quotes_by: Annotated[
        _Text, typer.Option(help="Histories in order of trust, with commas.")
    ] = None,
    overrides: Annotated[
        _Text, typer.Option(help="A history that comes before the quotes.")
    ] = None,
    events: Annotated[_Text, typer.Option(help="A history of defaults and redemptions.")] = None,
    reporting_currency: Annotated[_Text, typer.Option(help="The currency of the totals.")] = None,
    fx: Annotated[_Text, typer.Option(help="A history of exchange rates.")] = None,
    versus: Annotated[_Text, typer.Option(help="Positions to set the totals against.")] = None,
    run: Annotated[_Text, typer.Option(help="Use this run's book, marks and models.")] = None,
    measures: Annotated[_Text, typer.Option(help="Separated by commas.")] = None,
    include: Annotated[_Text, typer.Option(help="Terms and labels, separated by commas.")] = None,
    totals_by: Annotated[_Text, typer.Option(help="Labels, separated by commas.")] = None,
    hull_white: Annotated[tuple[float, float] | None, typer.Option(metavar="KAPPA SIGMA")] = None,
    hull_white_model: Annotated[_Text, typer.Option(help="A stored one, in its place.")] = None,
    spread_factor: Annotated[_Text, typer.Option(help="A stored model, or JSON.")] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    as_excel_csv: AsExcelCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Price a request, stored bonds or stored positions."""
    options: Json = {
        "date": date,
        "model": model,
        "benchmark": benchmark,
        "quotes": quotes,
        "quotes_by": _listed(quotes_by),
        "overrides": overrides,
        "events": events,
        "reporting_currency": reporting_currency,
        "fx": fx,
        "versus": versus,
        "run": run,
        "items": [{"bond": one} for one in bond or ()],
        "bonds": issuer and {"issuer": issuer},
        "measures": _listed(measures),
        "model_by": [pattern for given in model_by or () for pattern in _listed(given)],
        "positions": positions,
        "positions_revision": positions_revision,
        "include": _listed(include),
        "totals_by": _listed(totals_by),
        "hull_white": hull_white and {"kappa": hull_white[0], "sigma": hull_white[1]},
        "spread_factor": read_request(str(spread_factor))
        if "{" in (spread_factor or "")
        else spread_factor,
    }
    if hull_white and hull_white_model:
        raise typer.BadParameter(
            "give it or --hull-white, not both", param_hint="--hull-white-model"
        )
    options["hull_white"] = options["hull_white"] or hull_white_model
    body = (read_request(request) if request else {}) | {k: v for k, v in options.items() if v}
    if not body.keys() & {"items", "positions", "run"}:
        body.setdefault("bonds", {})
    csv_format = "excel_csv" if as_excel_csv else "csv" if as_csv else None
    if not (as_json or csv_format) and isinstance(body.setdefault("include", []), list):
        body["include"] = [*NAMING_TERMS, *body["include"]]
    client = Client(url, key)
    if csv_format:
        typer.echo(content := client.price_file(csv_format, **body), nl=False)
        failed = sum(
            bool(row.get("error")) for row in csv.DictReader(io.StringIO(content.decode()))
        )
    else:
        reply = client.price(**body)
        failed = reply["failed"]
        if as_json:
            print_json(reply)
        else:
            print_prices(client, reply, body)
    if failed:
        raise Failure(f"{failed} items could not be priced", ITEMS_FAILED)

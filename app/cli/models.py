"""Browse stored models."""

from typing import Annotated

import typer

from app.cli.common import LOCAL, ApiKey, AsCsv, AsJson, Url, at_most
from app.cli.output import print_json, print_rows, print_warnings, printable
from app.formats.replies.csv_cells import warning_codes
from obligor import Client
from obligor.transport import Json

commands = typer.Typer()

_FIGURES = (
    "observations",
    "rmse_bp",
    "forecast_rmse_bp",
    "baseline_rmse_bp",
    "log_likelihood",
    "aic",
    "bic",
)


def print_model(model: Json, as_csv: bool = False) -> None:
    from app.core.models.paths import flattened

    fit = model["fit"] or {}
    errors = fit.get("standard_errors", {})
    values = flattened(model["parameters"])
    parents = [path.removesuffix("kind") for path in values if path.endswith(".kind")]
    rows = [
        {"parameter": path, "value": values[path], "standard_error": errors.get(path)}
        for path in sorted(values, key=lambda path: sum(map(path.startswith, parents)))
        if not isinstance(values[path], bool) and (as_csv or not path.startswith("memory."))
    ]
    if not as_csv:
        typer.echo(
            printable(
                f"{model['name'] or '(no name)'}: "
                f"{model['kind']} as of {model['as_of']}, {model['id']}"
            )
        )
        typer.echo(", ".join(f"{name} {printable(fit[name])}" for name in _FIGURES if name in fit))
    print_rows(rows, ("parameter", "value", "standard_error"), False, as_csv)
    print_warnings(fit.get("warnings", ()))


@commands.command()
def models(
    ref: Annotated[str | None, typer.Argument(help="A model's id or name.")] = None,
    kind: Annotated[str | None, typer.Option(help="List only this kind.")] = None,
    name_prefix: Annotated[str | None, typer.Option(help="List only names that start so.")] = None,
    date: Annotated[str | None, typer.Option(help="List only models as of this date.")] = None,
    retired: Annotated[bool, typer.Option("--retired", help="List the retired ones.")] = False,
    limit: Annotated[
        int | None, typer.Option(min=1, help="The most to list; all by default.")
    ] = None,
    as_json: AsJson = False,
    as_csv: AsCsv = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """List models, newest first; or show one's parameters and fit."""
    client = Client(url, key)
    if ref is None:
        wanted = {
            "kind": kind,
            "name_prefix": name_prefix,
            "date": date,
            "retired": retired or None,
        }
        rows = at_most(limit, client.list_models(**wanted))
        columns = "name", "kind", "as_of", "rmse_bp", "id", "bonds", "warnings"
        if not (as_json or as_csv):
            rows = [row | {"warnings": warning_codes(row["warnings"])} for row in rows]
        print_rows(rows, columns, as_json, as_csv)
    elif as_json:
        print_json(client.read_model(ref))
    else:
        print_model(client.read_model(ref), as_csv)

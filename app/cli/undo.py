"""Take back a mistake."""

from typing import Annotated

import typer

from app.cli.common import LOCAL, ApiKey, AsJson, Url, require_kind
from app.cli.output import print_json, printable
from obligor import Client

commands = typer.Typer()

_What = Annotated[str, typer.Argument(help="model or bond.")]
_Id = Annotated[str, typer.Argument(metavar="ID")]


@commands.command()
def remove(
    what: Annotated[str, typer.Argument(help="A history, such as yields, quotes or positions.")],
    name: Annotated[str, typer.Option(help="The history.")],
    start: Annotated[str | None, typer.Option(help="The first date to remove.")] = None,
    end: Annotated[str | None, typer.Option(help="The last date to remove.")] = None,
    bond: Annotated[list[str] | None, typer.Option(help="Only this id; may be repeated.")] = None,
    tenor: Annotated[
        list[str] | None, typer.Option(help="Likewise, of yields, CDS or swaptions.")
    ] = None,
    issuer: Annotated[list[str] | None, typer.Option(help="Likewise, of CDS.")] = None,
    expiry: Annotated[list[str] | None, typer.Option(help="Likewise, of swaptions.")] = None,
    series: Annotated[list[str] | None, typer.Option(help="Likewise, of series.")] = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Count, and remove nothing.")] = False,
    as_json: AsJson = False,
    url: Url = LOCAL,
    key: ApiKey = None,
) -> None:
    """Add a revision of a history that is without some values."""
    client = Client(url, key)
    require_kind(client, what)
    query = {
        "start": start,
        "end": end,
        "id": bond,
        "tenor": tenor,
        "issuer": issuer,
        "expiry": expiry,
        "series": series,
        "dry_run": dry_run,
    }
    done = client.remove_history(what, name, **query)
    if as_json:
        print_json(done)
        return
    left = f"{done['start']} to {done['end']}" if done["rows"] else "empty"
    line = f"{done['removed']:,} removed; {name} is at revision {done['revision']}, {left}"
    typer.echo(f"dry run: {line}" if dry_run else line)


@commands.command()
def retire(what: _What, ref: _Id, url: Url = LOCAL, key: ApiKey = None) -> None:
    """Take a model out of look-ups by name, or a bond out of selections."""
    _change("retire", what, ref, Client(url, key))


@commands.command()
def restore(what: _What, ref: _Id, url: Url = LOCAL, key: ApiKey = None) -> None:
    """Undo a retirement."""
    _change("restore", what, ref, Client(url, key))


def _change(action: str, what: str, ref: str, client: Client) -> None:
    if what not in ("model", "bond"):
        raise typer.BadParameter("choose model or bond", param_hint="WHAT")
    getattr(client, f"{action}_{what}")(ref)
    typer.echo(printable(f"{ref} is {action}d"))

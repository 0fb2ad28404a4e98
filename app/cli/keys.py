"""API keys. These commands work on the database itself, not through the service."""

import time
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.common import AsCsv, AsJson
from app.cli.output import print_rows
from app.cli.serve import local_context

if TYPE_CHECKING:
    from app.services.context import Context

commands = typer.Typer(
    help="Make, list and revoke API keys, in OBLIGOR_DATABASE_URL.", no_args_is_help=True
)


class Scope(StrEnum):
    READ = "read"
    WRITE = "write"
    APPROVE = "approve"


def _migrated() -> "Context":
    from app.store.migrate import migrate

    context = local_context()
    migrate(context.database)
    return context


@commands.command()
def create(
    name: str,
    scope: Annotated[Scope, typer.Option(help="write and approve each include read.")] = Scope.READ,
) -> None:
    """Print a new key. It is stored hashed, and cannot be shown again."""
    from app.services import keys

    secret = keys.create_key(_migrated(), name, scope.value)
    time.sleep(keys.KEY_CACHE_SECONDS)
    typer.echo(secret)


@commands.command()
def revoke(name: str) -> None:
    """When this returns, no API process accepts the key."""
    from app.services import keys

    keys.revoke_key(_migrated(), name)
    time.sleep(keys.KEY_CACHE_SECONDS)


@commands.command("list")
def list_keys(as_json: AsJson = False, as_csv: AsCsv = False) -> None:
    """Every key ever made."""
    from app.services import keys

    rows = [
        {
            "name": key.name,
            "scope": key.scope,
            "created_at": f"{key.created_at:%Y-%m-%dT%H:%M:%SZ}",
            "revoked_at": key.revoked_at and f"{key.revoked_at:%Y-%m-%dT%H:%M:%SZ}",
        }
        for key in keys.list_keys(_migrated())
    ]
    print_rows(rows, ("name", "scope", "created_at", "revoked_at"), as_json, as_csv)

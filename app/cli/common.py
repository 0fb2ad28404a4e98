"""The options and the exit codes that commands share."""

import json
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated

import typer

from app.cli.wording import in_flags
from obligor import Client, ServiceError
from obligor.transport import Json

REFUSED, UNREACHABLE, JOB_FAILED, ITEMS_FAILED = 1, 3, 4, 5
"""Exit codes; 2 is a mistake in the command itself."""

OPEN = ("queued", "running")
LOCAL = "http://127.0.0.1:8000"
Url = Annotated[str, typer.Option(envvar="OBLIGOR_URL", help="The service.")]
ApiKey = Annotated[
    str | None, typer.Option(envvar="OBLIGOR_API_KEY", help="If the service has keys.")
]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON.")]
AsCsv = Annotated[bool, typer.Option("--csv", help="Print CSV.")]
AsExcelCsv = Annotated[bool, typer.Option("--excel-csv", help="Print CSV for Excel to open.")]
Limit = Annotated[int, typer.Option(min=1, help="The most to list.")]


class Failure(Exception):
    def __init__(self, message: str, exit_code: int = REFUSED) -> None:
        super().__init__(message)
        self.exit_code = exit_code

    @classmethod
    def of(cls, error: ServiceError) -> "Failure":
        """A refusal, with its first bad rows and its advice in the command line's words."""
        if error.code == "no_answer":
            return cls(f"{error.detail}: is `obligor serve` running?", UNREACHABLE)
        rows = [
            f"  row {bad['row']}: {bad['detail']}" for bad in error.problem.get("rows", [])[1:20]
        ]
        exit_code = UNREACHABLE if (error.status or 0) >= 500 else REFUSED
        return cls("\n".join([in_flags(error.detail), *rows]), exit_code)


def at_most(limit: int | None, items: Iterator[Json]) -> list[Json]:
    """If it stops short of the end, it says so."""
    shown = list(islice(items, limit))
    if next(items, None):
        typer.echo(f"only the first {limit:,} are listed: raise --limit for more", err=True)
    return shown


def require_kind(client: Client, what: str, *others: str) -> None:
    """Refuse a word that is no kind of history, nor one of the `others`."""
    if what not in others:
        kinds = [*others, *(kind["name"] for kind in client.list_history_kinds())]
        if what not in kinds:
            raise typer.BadParameter(f"choose one of {', '.join(kinds)}", param_hint="WHAT")


def read_request(source: str) -> Json:
    """A JSON object given in place, in a file, or on standard input as `-`."""
    try:
        if source.lstrip().startswith("{"):
            body = json.loads(source)
        else:
            body = json.loads(sys.stdin.read() if source == "-" else Path(source).read_bytes())
    except (OSError, ValueError) as error:
        raise Failure(f"the request cannot be read as JSON: {error}") from None
    if not isinstance(body, dict):
        raise Failure("the request must be a JSON object")
    return body

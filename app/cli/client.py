"""The HTTP client that commands share, with their common options and exit codes."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli.wording import in_flags

if TYPE_CHECKING:
    import httpx

REFUSED, UNREACHABLE, JOB_FAILED, ITEMS_FAILED = 1, 3, 4, 5
"""Exit codes; 2 is a mistake in the command itself."""

OPEN = ("queued", "running")
HISTORIES = ("yields", "quotes", "positions", "cds-quotes", "swaptions", "series")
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
    def __init__(self, message: str, code: int = REFUSED, problem: str = "") -> None:
        """`code` is the exit code, and `problem` the service's."""
        super().__init__(message)
        self.code, self.problem = code, problem


class Client:
    def __init__(self, url: str, key: str | None) -> None:
        import httpx

        headers = {"Authorization": f"Bearer {key}"} if key else {}
        self._url = url
        self._http = httpx.Client(
            base_url=url, headers=headers, timeout=httpx.Timeout(900, connect=5)
        )

    def send(
        self, method: str, path: str, query: dict[str, Any] | None = None, **options: Any
    ) -> "httpx.Response":
        import httpx

        given = {name: value for name, value in (query or {}).items() if value is not None}
        try:
            response = self._http.request(method, path, params=given, **options)
        except httpx.TransportError as error:
            raise Failure(
                f"{self._url} does not answer ({error}): is `obligor serve` running?", UNREACHABLE
            ) from None
        if response.is_success:
            return response
        if "problem+json" not in response.headers.get("content-type", ""):
            raise Failure(f"{self._url} answered {response.status_code}", UNREACHABLE)
        problem = response.json()
        rows = [f"  row {bad['row']}: {bad['detail']}" for bad in problem.get("rows", [])[1:20]]
        raise Failure(
            "\n".join([in_flags(problem["detail"]), *rows]),
            UNREACHABLE if response.is_server_error else REFUSED,
            problem["type"].rpartition(":")[2],
        )

    def get(self, path: str, **query: Any) -> Any:
        return self.send("GET", path, query).json()

    def post(self, path: str, body: Any = None) -> Any:
        return self.send("POST", path, json=body).json()

    def listing(self, path: str, limit: int, **query: Any) -> Iterator[dict[str, Any]]:
        """If it stops short of the end, it says so."""
        cursor, left = None, limit
        while left > 0:
            page = self.get(path, limit=min(left, 1000), cursor=cursor, **query)
            yield from page["items"]
            left, cursor = left - len(page["items"]), page["next_cursor"]
            if cursor is None:
                return
        typer.echo(f"only the first {limit:,} are listed: raise --limit for more", err=True)


def read_request(source: str) -> dict[str, Any]:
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

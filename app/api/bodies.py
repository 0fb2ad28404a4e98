"""Request bodies, parsed off the event loop and within the limits, and JSON replies."""

import io
from collections.abc import AsyncIterator, Callable, Hashable, Sequence
from contextlib import asynccontextmanager
from tempfile import SpooledTemporaryFile
from typing import IO, Annotated, Any, Literal, NamedTuple, TypeVar, cast

import orjson
from fastapi import Header, Path, Request, Response
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile

from app.api.lanes import Lane, in_lane
from app.core.errors import Invalid, Malformed, TooLarge
from app.core.models.kinds import MODEL_TAGS
from app.core.schema import adapter_for
from app.core.validation import problem_from
from app.formats.items.bonds import ITEM_TAGS
from app.formats.tables import arrow
from app.formats.tables.json_outline import outline
from app.services.context import Context
from app.settings import MEGABYTE, Settings

T = TypeVar("T")

Ref = Annotated[str, Path(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]

IdempotencyKey = Annotated[str | None, Header(min_length=1, max_length=200)]
RowLimit = Literal["max_items", "max_rows"]

MULTIPART = "multipart/form-data"
_TAGS = {*ITEM_TAGS, *MODEL_TAGS}
_BYTES_A_BOND = 100
_IN_MEMORY = MEGABYTE
"""A larger body waits for its turn in a temporary file."""
_MOST_VALUES = 3_000_000
"""Outside a body's rows, or in rows that are too dense to be valid."""
_LEAST_BYTES_A_VALUE = 8


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


def require_parsable(body: bytes, settings: Settings, rows: RowLimit | None = None) -> None:
    """Parsing takes many times the body's size, so what is past a limit is refused before it."""
    found = outline(body)
    settings.require_within("max_nesting", found.depth, "the JSON's depth")
    if rows:
        settings.require_within(rows, found.rows, f"the number of {rows.removeprefix('max_')}")
    in_rows = min(found.row_values, len(body) // _LEAST_BYTES_A_VALUE) if rows else 0
    if found.values - in_rows > _MOST_VALUES:
        detail = f"the JSON holds {found.values:,} values, which is more than such a request can"
        raise TooLarge("limit_exceeded", detail)


def parse_json(body: bytes, settings: Settings, rows: RowLimit | None = None) -> Any:
    require_parsable(body, settings, rows)
    try:
        return orjson.loads(body.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        if (
            error.doc[error.pos : error.pos + 9].lstrip("-").startswith(("NaN", "Inf", "nfinity"))
            or "infinity" in error.msg
        ):
            raise Invalid("invalid_request", f"numbers must be finite: {error}") from None
        raise Malformed("malformed_json", f"the body is not JSON: {error}") from None


def validated(declared: type[T], data: Any) -> T:
    try:
        value: T = adapter_for(cast(Hashable, declared)).validate_python(data)
    except ValidationError as error:
        raise problem_from(error.errors(include_url=False), _TAGS) from None
    return value


class Body(NamedTuple):
    data: bytes
    media_type: str
    """As the request declares it."""

    @property
    def holds_records(self) -> bool:
        """Whether it is JSON, Arrow or Parquet, with typed values and rates as decimals."""
        return (
            self.media_type == "application/json"
            or self.media_type.endswith("+json")
            or arrow.is_arrow(self.data)
        )

    def records(self, settings: Settings) -> Any:
        if not arrow.is_arrow(self.data):
            return parse_json(self.data, settings, "max_rows")
        return arrow.read_arrow(self.data, settings, "max_rows", "the number of rows")


async def with_body(
    request: Request, lanes: Sequence[Lane], use: Callable[[Context, Body], Response]
) -> Response:
    """The request's body, or its one multipart file."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    async with (_only_part if media_type == MULTIPART else _whole)(request) as file:

        def work() -> Response:
            file.seek(0)
            return use(context_of(request), Body(file.read(), media_type))

        return await in_lane(request, lanes, work, file.seek(0, io.SEEK_END) / _BYTES_A_BOND)


async def with_json(
    request: Request,
    lanes: Sequence[Lane],
    declared: type[T],
    use: Callable[[Context, T], Response],
) -> Response:
    def parsed(context: Context, body: Body) -> Response:
        return use(context, validated(declared, parse_json(body.data, context.settings)))

    return await with_body(request, lanes, parsed)


async def answer(
    request: Request, lanes: Sequence[Lane], service: Callable[..., BaseModel], *arguments: Any
) -> Response:
    """What `service(context, *arguments)` gives, for a request without a body."""
    return await in_lane(request, lanes, lambda: reply(service(context_of(request), *arguments)))


@asynccontextmanager
async def _whole(request: Request) -> AsyncIterator[IO[bytes]]:
    with SpooledTemporaryFile(_IN_MEMORY) as file:
        async for piece in request.stream():
            file.write(piece)
        yield file


@asynccontextmanager
async def _only_part(request: Request) -> AsyncIterator[IO[bytes]]:
    async with request.form(max_files=1, max_part_size=2**40) as form:
        parts = [value for _, value in form.multi_items()]
        if len(parts) != 1:
            raise Invalid(
                "invalid_request", "send the file as the form's only field, and options in the URL"
            )
        (part,) = parts
        yield part.file if isinstance(part, UploadFile) else io.BytesIO(part.encode())


def reply(
    content: BaseModel | dict[str, Any], status: int = 200, location: str | None = None
) -> Response:
    body = content.model_dump_json() if isinstance(content, BaseModel) else orjson.dumps(content)
    return Response(body, status, {"Location": location} if location else None, "application/json")

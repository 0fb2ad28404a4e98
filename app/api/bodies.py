"""Request bodies, parsed off the event loop and within the limits, and JSON replies."""

from collections.abc import Callable, Hashable
from typing import Annotated, Any, NamedTuple, TypeVar, cast

import numpy as np
import orjson
from fastapi import Path, Request, Response
from pydantic import BaseModel, ValidationError
from starlette.datastructures import UploadFile

from app.api.threads import in_thread
from app.core.errors import Invalid, Malformed
from app.core.models.given import kind_of
from app.core.models.kinds import MODELS
from app.core.schema import adapter_for
from app.core.validation import problem_from
from app.files import arrow
from app.files.items import ITEM_TAGS
from app.services.context import Context
from app.settings import Settings

T = TypeVar("T")

Ref = Annotated[str, Path(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f]+$")]

MULTIPART = "multipart/form-data"
_TAGS = {"reference", *ITEM_TAGS, *map(kind_of, MODELS)}
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_DEPTH_CHANGE = np.zeros(256, np.int8)
_DEPTH_CHANGE[list(b"[{")], _DEPTH_CHANGE[list(b"]}")] = 1, -1


def context_of(request: Request) -> Context:
    context: Context = request.app.state.context
    return context


def require_shallow(body: bytes, settings: Settings) -> None:
    marks = body.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in body else body
    marks = marks.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    if len(marks) > settings.max_nesting:
        codes = np.frombuffer(marks, np.uint8)
        outside = ~np.logical_xor.accumulate(codes == ord('"'))
        depth = (_DEPTH_CHANGE[codes] * outside).cumsum(dtype=np.int32).max()
        settings.require_within("max_nesting", int(depth), "the JSON's depth")


def parse_json(body: bytes, settings: Settings) -> Any:
    require_shallow(body, settings)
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


async def with_json(
    request: Request, declared: type[T], use: Callable[[Context, T], Response]
) -> Response:
    body, context = await request.body(), context_of(request)
    return await in_thread(
        lambda: use(context, validated(declared, parse_json(body, context.settings))),
        size=len(body),
    )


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
            return parse_json(self.data, settings)
        return arrow.read_arrow(self.data, settings, "max_rows", "the number of rows")


async def uploaded(request: Request) -> Body:
    """The request's body, or its one multipart file."""
    media_type = request.headers.get("content-type", "").partition(";")[0].strip().lower()
    if media_type != MULTIPART:
        return Body(await request.body(), media_type)
    async with request.form(max_files=1, max_part_size=2**40) as form:
        parts = [value for _, value in form.multi_items()]
        if len(parts) != 1:
            raise Invalid(
                "invalid_request", "send the file as the form's only field, and options in the URL"
            )
        (part,) = parts
        return Body(await part.read() if isinstance(part, UploadFile) else part.encode(), MULTIPART)


def reply(
    content: BaseModel | dict[str, Any], status: int = 200, location: str | None = None
) -> Response:
    body = content.model_dump_json() if isinstance(content, BaseModel) else orjson.dumps(content)
    return Response(body, status, {"Location": location} if location else None, "application/json")

"""Every refusal as an RFC 9457 problem document."""

from typing import Any

import orjson
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, ConfigDict
from starlette.exceptions import HTTPException

from app.core import errors
from app.core.errors import Problem
from app.core.validation import problem_from
from app.logs import log, request_id
from app.store.database import DatabaseAway

MEDIA_TYPE = "application/problem+json"
_STATUS: dict[type[Problem], int] = {
    errors.Malformed: 400,
    errors.Unauthenticated: 401,
    errors.Forbidden: 403,
    errors.NotFound: 404,
    errors.Conflict: 409,
    errors.TooLarge: 413,
    errors.Invalid: 422,
    errors.Busy: 429,
    errors.Unavailable: 503,
}
_HEADERS = {
    401: {"WWW-Authenticate": "Bearer"},
    429: {"Retry-After": "1"},
    503: {"Retry-After": "2"},
}


class ProblemDocument(BaseModel):
    """It may also have `field`, `row`, `rows`, `errors` or `limit`."""

    model_config = ConfigDict(extra="allow")

    type: str
    title: str
    detail: str
    status: int | None = None


PROBLEM_RESPONSES: dict[int | str, dict[str, Any]] = {
    status: {
        "description": "A problem document",
        "content": {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/ProblemDocument"}}},
    }
    for status in ("4XX", 503)
}


def problem_response(problem: Problem, status: int | None = None, headers: Any = None) -> Response:
    status = status or next(
        (_STATUS[kind] for kind in type(problem).__mro__ if kind in _STATUS), 500
    )
    if isinstance(problem, DatabaseAway):
        log.warning("the database failed a request", extra={"fields": {"reason": problem.reason}})
    document = problem.document() | {"status": status, "request_id": request_id.get()}
    return Response(orjson.dumps(document), status, headers or _HEADERS.get(status), MEDIA_TYPE)


async def _handle(_request: Request, error: Exception) -> Response:
    if isinstance(error, RequestValidationError):
        return problem_response(problem_from(error.errors(), ("query", "path", "header")))
    if isinstance(error, HTTPException):
        code = {404: "unknown_route", 405: "method_not_allowed"}.get(
            error.status_code, "malformed_request"
        )
        return problem_response(
            Problem(code, f"{error.detail}: see /docs"), error.status_code, error.headers
        )
    assert isinstance(error, Problem)
    return problem_response(error)


def handle_problems(app: FastAPI) -> None:
    for kind in (Problem, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _handle)

"""The one middleware: request ids, access, the body limit, logs and metrics."""

import asyncio
import re
import secrets
import time

from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.api.access import Access, Headers
from app.api.lanes import shutting_down
from app.api.metrics import Metrics
from app.api.problems import problem_response
from app.core.errors import Problem
from app.logs import event, log, request_id
from app.services.context import Context
from app.settings import MEGABYTE

_SAFE_ID = re.compile(rb"[A-Za-z0-9._-]{1,100}")
_ORIGIN = re.compile(rb"^https?://[^/]*/+")


def _without_origin(header: tuple[bytes, bytes]) -> tuple[bytes, bytes]:
    """Behind a proxy, the scheme and the host that the service sees are not the caller's."""
    name, value = header
    return (name, _ORIGIN.sub(b"/", value)) if name == b"location" else header


class Gate:
    def __init__(self, app: ASGIApp, context: Context, metrics: Metrics, access: Access) -> None:
        self._app, self._settings, self._metrics = app, context.settings, metrics
        self._access = access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        began, headers, status, key = time.perf_counter(), dict(scope["headers"]), 0, None
        given = headers.get(b"x-request-id", b"")
        identity = given if _SAFE_ID.fullmatch(given) else secrets.token_hex(8).encode()
        request_id.set(identity.decode())

        async def send_marked(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [
                    *map(_without_origin, message["headers"]),
                    (b"x-request-id", identity),
                    (b"x-content-type-options", b"nosniff"),
                ]
            await send(message)

        try:
            scope["key"] = key = await self._access.admit(scope, headers)
            await self._app(scope, self._limited(receive, headers), send_marked)
        except Problem as problem:
            await problem_response(problem)(scope, receive, send_marked)
        except asyncio.CancelledError:
            if status:
                raise
            await problem_response(shutting_down())(scope, receive, send_marked)
        except ClientDisconnect:
            status = 499
        except Exception:
            log.exception("request crashed")
            if not status:
                fault = Problem(
                    "internal_error", "the service met a fault: its log has this request's id"
                )
                await problem_response(fault)(scope, receive, send_marked)
        seconds = time.perf_counter() - began
        self._metrics.observe(
            scope["method"], getattr(scope.get("route"), "path", "other"), status, seconds
        )
        # The query string is left out, because it can hold a key.
        event(
            "request",
            method=scope["method"],
            path=scope["path"],
            status=status,
            ms=round(1000 * seconds, 2),
            key=key,
        )

    def _limited(self, receive: Receive, headers: Headers) -> Receive:
        room = self._settings.max_body_mb * MEGABYTE
        if int(headers.get(b"content-length", 0)) > room:
            raise self._settings.too_large("max_body_mb", "the body's size in MB")

        async def counted() -> Message:
            nonlocal room
            message = await receive()
            room -= len(message.get("body", b""))
            if room < 0:
                raise self._settings.too_large("max_body_mb", "the body's size in MB")
            return message

        return counted

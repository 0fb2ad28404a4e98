"""Requests, their errors, and paging."""

import datetime as dt
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self
from urllib.parse import quote

from obligor import frames
from obligor.errors import BY_STATUS, ServiceError, Unavailable

if TYPE_CHECKING:
    import httpx

Json = dict[str, Any]
Upload = Any
"""A list of records, a frame, a file's path, or its bytes."""

_PAGE = 1000
_CONNECT_SECONDS = 5


def _plain(value: Any) -> Any:
    """Dates, and the numbers and arrays of NumPy."""
    if isinstance(value, dt.date):
        return (value.date() if isinstance(value, dt.datetime) else value).isoformat()
    if hasattr(value, "tolist"):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} cannot be sent as JSON")


def _in_url(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_in_url, value))
    if isinstance(value, Mapping):
        return json.dumps(value, default=_plain)
    return value if isinstance(value, str | int | float) else _in_url(_plain(value))


def in_path(name: str) -> str:
    return quote(name, safe="")


class Transport:
    def __init__(
        self, url: str = "http://127.0.0.1:8000", key: str | None = None, *, timeout: float = 900
    ) -> None:
        """`timeout` is the longest that one request may take, in seconds."""
        import httpx  # it is slow to load, and `obligor --help` does without it

        headers = {"Authorization": f"Bearer {key}"} if key else {}
        limits = httpx.Timeout(timeout, connect=_CONNECT_SECONDS)
        self._http = httpx.Client(base_url=url, headers=headers, timeout=limits)

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _send(
        self,
        method: str,
        path: str,
        query: Mapping[str, Any] | None = None,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
    ) -> "httpx.Response":
        import httpx

        given = {name: _in_url(value) for name, value in (query or {}).items() if value is not None}
        try:
            response = self._http.request(
                method, path, params=given, content=content, headers=headers
            )
        except httpx.TransportError as error:
            detail = f"{self._http.base_url} does not answer: {error}"
            raise Unavailable({"type": "no_answer", "detail": detail}) from error
        if response.is_success:
            return response
        status = response.status_code
        if "problem+json" in response.headers.get("content-type", ""):
            raise BY_STATUS.get(status, ServiceError)(response.json())
        detail = f"{self._http.base_url} answered {status}, and not as Obligor does"
        raise Unavailable({"type": "no_answer", "detail": detail, "status": status})

    def _get(self, path: str, **query: Any) -> Json:
        return dict(self._send("GET", path, query).json())

    def _post(
        self, path: str, body: Json | None = None, idempotency_key: str | None = None
    ) -> Json:
        return dict(self._posted(path, body, idempotency_key).json())

    def _posted(
        self,
        path: str,
        body: Json | list[Json] | None,
        idempotency_key: str | None = None,
        query: Json | None = None,
    ) -> "httpx.Response":
        headers = {"Content-Type": "application/json"}
        headers |= {"Idempotency-Key": idempotency_key} if idempotency_key else {}
        content = None if body is None else json.dumps(body, default=_plain).encode()
        return self._send("POST", path, query, content, headers)

    def _all(self, path: str, query: Json) -> Iterator[Json]:
        """`limit` caps the whole list. It counts what the route's own does, such as dates."""
        query = dict(query)
        left = math.inf if (limit := query.pop("limit", None)) is None else limit
        while True:
            page = self._get(path, **query, limit=min(left, _PAGE))
            yield from page["items"]
            left -= _PAGE
            if page["next_cursor"] is None or left <= 0:
                return
            query["cursor"] = page["next_cursor"]
            if "revision" in page:  # so that an upload in between changes nothing
                query["revision"] = page["revision"]

    def _upload(self, path: str, data: Upload, options: Json) -> Json:
        media_type = "application/octet-stream"
        if isinstance(data, str | os.PathLike):
            content = Path(data).read_bytes()
            media_type = "application/json" if Path(data).suffix == ".json" else media_type
        elif isinstance(data, list | dict):
            content, media_type = json.dumps(data, default=_plain).encode(), "application/json"
        else:
            content = data if isinstance(data, bytes) else frames.to_stream(data)
        return dict(self._send("POST", path, options, content, {"Content-Type": media_type}).json())

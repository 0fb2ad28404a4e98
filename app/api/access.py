"""Who may do what: keys and scopes, the loopback rule without keys, and the request rate."""

import asyncio
import ipaddress
import math
import re
import time
from concurrent.futures import Future
from urllib.parse import parse_qs

from cachetools import LRUCache
from starlette.types import Scope

from app.api.lanes import PROBES
from app.core.errors import Busy, Forbidden, Unauthenticated, Unavailable
from app.services.context import Context
from app.services.keys import KEY_CACHE_SECONDS, Key, digest, keys_in_force

Headers = dict[bytes, bytes]

_PROBES = ("/healthz", "/readyz")
_READING_POSTS = (
    "/v1/prices",
    "/v1/cds",
    "/v1/curves",
    "/v1/forecasts",
    "/v1/options",
    "/v1/hedges",
    "/v1/attribution",
    "/v1/value-at-risk",
)
_SIGNING = re.compile(r"/v1/runs/[^/]+/sign-off/?\n?")
_REVIEWING = re.compile(r"/v1/runs/[^/]+/reviews")
_KEY_IN_URL = "/v1/prices/"
_FORWARDING = re.compile(
    rb"via|([a-z-]+-)?forwarded(-[a-z-]+)?|[a-z-]+-(real|client|connecting)-ip"
)


def is_loopback(host: str) -> bool:
    try:
        return host.lower() == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


class Access:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._keys, self._read_at = keys_in_force(context), -math.inf
        self._reading: Future[None] | None = None
        self._buckets: LRUCache[str, tuple[float, float]] = LRUCache(10_000)

    def _read_keys(self) -> None:
        began = time.monotonic()
        self._keys, self._read_at = keys_in_force(self._context), began

    async def _refresh_keys(self) -> None:
        """Requests that arrive together share one read."""
        if self._reading is None or self._reading.done():
            self._reading = PROBES[0].threads.submit(self._read_keys)
        await asyncio.shield(asyncio.wrap_future(self._reading))

    async def admit(self, scope: Scope, headers: Headers) -> str | None:
        """The name of the caller's key, if the service has keys."""
        path, peer = scope["path"], (scope.get("client") or ("",))[0]
        if path in _PROBES:
            return None
        if time.monotonic() - self._read_at > KEY_CACHE_SECONDS:
            try:
                await self._refresh_keys()
            except Unavailable:
                # Metrics matter most in an outage, so they go by the keys that were last read.
                if path.startswith("/v1"):
                    raise
        if self._keys is None:
            _require_local(scope, headers, peer)
        if self._keys is None or not (path.startswith("/v1") or path == "/metrics"):
            self._spend(peer)
            return None

        secret, in_url = _secret(scope, headers)
        key = self._keys.get(digest(secret))
        self._spend(f"key {key.name}" if key else peer)
        if key is None:
            detail = (
                "this key is not valid" if secret else "send a key as 'Authorization: Bearer KEY'"
            )
            raise Unauthenticated("bad_key" if secret else "no_key", detail)
        if in_url and key.scope != "read":
            raise Forbidden("write_key_in_url", "a URL is easily seen: put only a read key in it")
        if scope["method"] not in ("GET", "HEAD") and path not in _READING_POSTS:
            _require_scope(key, path)
        return key.name

    def _spend(self, caller: str) -> None:
        """A token bucket that holds one second's worth."""
        settings, now = self._context.settings, time.monotonic()
        rate = settings.max_requests_per_second
        tokens, then = self._buckets.get(caller, (max(rate, 1), now))
        tokens = min(tokens + (now - then) * rate, max(rate, 1))
        self._buckets[caller] = (tokens - (tokens >= 1), now)
        if tokens < 1:
            detail, limit = settings.beyond("max_requests_per_second", "the request rate")
            raise Busy("rate_limited", detail, limit=limit)


def _require_scope(key: Key, path: str) -> None:
    """Whoever can change a price cannot sign it, and whoever signs cannot change one."""
    if _SIGNING.fullmatch(path):
        if key.scope != "approve":
            raise Forbidden(
                "cannot_approve",
                f"signing needs a key of the scope approve, which {key.name} is not",
            )
    elif key.scope == "read":
        raise Forbidden("read_only_key", f"the key {key.name} may only read")
    elif key.scope == "approve" and not _REVIEWING.fullmatch(path):
        raise Forbidden("approve_only_key", f"the key {key.name} may only read, review and sign")


def _secret(scope: Scope, headers: Headers) -> tuple[str, bool]:
    scheme, _, secret = headers.get(b"authorization", b"").decode("latin-1").partition(" ")
    if scheme.lower() == "bearer":
        return secret.strip(), False
    if scope["method"] == "GET" and scope["path"].startswith(_KEY_IN_URL):
        return parse_qs(scope["query_string"].decode("latin-1")).get("key", [""])[0], True
    return "", False


def _require_local(scope: Scope, headers: Headers, peer: str) -> None:
    """Without keys, a web page must not reach the service through the user's browser."""
    host = headers.get(b"host", b"").decode("latin-1")
    if not is_loopback(peer) or not is_loopback(re.sub(r":\d+$", "", host).strip("[]")):
        detail = "without API keys the service answers only to localhost: run `obligor keys create`"
        raise Forbidden("not_local", detail)
    if forwarded := next(filter(_FORWARDING.fullmatch, headers), None):
        detail = (
            f"without API keys the service takes nothing through a proxy, and this request has "
            f"{forwarded.decode()}: run `obligor keys create`"
        )
        raise Forbidden("not_local", detail)
    if scope["method"] not in ("GET", "HEAD"):
        origin = headers.get(b"origin", b"").decode("latin-1")
        foreign = origin and origin.partition("://")[2] != host
        if foreign or headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
            raise Forbidden(
                "cross_origin", "without API keys the service takes no cross-origin writes"
            )

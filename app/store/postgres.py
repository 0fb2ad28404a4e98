"""Connections to Postgres that never wait for ever: not on a dead line, nor on a frozen process.

No timeout can tell a long statement from a lost one. So a connection that has heard nothing for a
second asks the server, on a new connection, whether its statement is running. It is known there
by its `application_name`, which PgBouncer passes on.
"""

import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import psycopg
from psycopg.abc import PQGen
from psycopg.errors import ConnectionTimeout
from sqlalchemy import URL, Engine, create_engine, event

from app.logs import log

T = TypeVar("T")

PATIENCE_SECONDS = 5.0
"""How long an ordinary transaction may stand idle while another waits for its locks."""
_QUIET_SECONDS = 1.0
_CONNECT_SECONDS = 3
_REST_SECONDS = 1.0
_MARK = "obligor-"

_RUNNING = """
    SELECT pid FROM pg_stat_activity
    WHERE application_name = %s AND state = 'active' AND wait_event_type IS DISTINCT FROM 'Client'
"""
_END_IDLE_BLOCKERS = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE pid = ANY(pg_blocking_pids(%s)) AND starts_with(application_name, %s)
    AND wait_event_type = 'Client' AND state_change < now() - make_interval(secs => %s)
"""
_END_OWN = """
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE application_name = %s AND xact_start IS NOT NULL
"""


class _Connection(psycopg.Connection[Any]):
    """It gives up on a server that stays quiet, unless `is_working()`."""

    def is_working(self) -> bool:
        return False

    def give_up(self) -> None:
        self.pgconn.finish()

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        return super().wait(self._watched(gen), *arguments, **options)

    def _watched(self, steps: PQGen[T]) -> PQGen[T]:
        """The driver resumes this when the socket is ready, and otherwise ten times a second."""
        heard, in_doubt = time.monotonic(), False
        try:
            wanted = next(steps)
            while True:
                if ready := (yield wanted):
                    heard, in_doubt = time.monotonic(), False
                elif time.monotonic() - heard > _QUIET_SECONDS:
                    if in_doubt:
                        self.give_up()
                        raise ConnectionTimeout("the connection went silent")
                    # A statement that has just ended gets a moment for its answer to arrive.
                    in_doubt = not self.is_working()
                    heard = time.monotonic()
                wanted = steps.send(ready)
        except StopIteration as end:
            result: T = end.value
            return result


class _Watched(_Connection):
    label: str
    inquire: Callable[[], _Connection]
    patience = PATIENCE_SECONDS

    def is_working(self) -> bool:
        """If it waits for a lock that a frozen process of ours holds, that session is ended."""
        with suppress(psycopg.Error), self.inquire() as other:
            if running := other.execute(_RUNNING, [self.label]).fetchone():
                if other.execute(_END_IDLE_BLOCKERS, [running[0], _MARK, self.patience]).fetchall():
                    log.warning("ended an idle database session that held a lock")
                return True
        return False

    def give_up(self) -> None:
        log.warning("a database connection went silent, and was dropped")
        super().give_up()
        with suppress(psycopg.Error), self.inquire() as other:
            other.execute(_END_OWN, [self.label])


class _Dialler:
    """After a connection has timed out, one caller at a time tries again and the others fail."""

    def __init__(self) -> None:
        self._timed_out_at: float | None = None
        self._retrying = threading.Lock()

    def connect(self, kind: type[Any], options: dict[str, Any]) -> Any:
        if (failed := self._timed_out_at) is None:
            return self._dial(kind, options)
        if time.monotonic() - failed < _REST_SECONDS or not self._retrying.acquire(blocking=False):
            raise ConnectionTimeout("connection timeout expired")
        try:
            return self._dial(kind, options)
        finally:
            self._retrying.release()

    def _dial(self, kind: type[Any], options: dict[str, Any]) -> Any:
        try:
            connection = kind.connect(**options)
        except ConnectionTimeout:
            self._timed_out_at = time.monotonic()
            raise
        self._timed_out_at = None
        return connection

    def watched(self, options: dict[str, Any]) -> _Watched:
        label = f"{_MARK}{secrets.token_hex(6)} {options.get('application_name', '')}".strip()
        label = label.encode("ascii", "replace").decode()[:63]
        connection: _Watched = self.connect(_Watched, options | {"application_name": label})
        connection.label = label
        connection.inquire = lambda: self.connect(_Connection, options | {"autocommit": True})
        return connection


def postgres_engine(url: URL, *, outlasts_outages: bool = False) -> Engine:
    """With `outlasts_outages`, connecting waits for the database to come back.

    Statements are not prepared, since PgBouncer may send the next one to another session.
    """
    engine = create_engine(
        url,
        connect_args={"connect_timeout": _CONNECT_SECONDS, "prepare_threshold": None},
        pool_pre_ping=True,
        max_overflow=35,
        pool_timeout=86_400 if outlasts_outages else 5,
    )
    dialler = _Dialler()

    @event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, _positional: Any, options: dict[str, Any]) -> Any:
        while outlasts_outages:
            try:
                return dialler.watched(options)
            except psycopg.OperationalError as error:
                log.warning("waiting for the database", extra={"fields": {"reason": str(error)}})
            time.sleep(_REST_SECONDS)
        return dialler.watched(options)

    return engine

"""What every use case works with."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Generic, Protocol, TypeVar

from pydantic import AfterValidator, BaseModel, Field
from sqlalchemy import Connection

from app.core.errors import Invalid
from app.core.schema import Label, UrlOptions
from app.settings import Settings
from app.store.database import Database

T = TypeVar("T")
R = TypeVar("R")

Time = Annotated[dt.datetime, AfterValidator(lambda time: time.replace(tzinfo=dt.UTC))]


class Queue(Protocol):
    def enqueue(
        self, connection: Connection, job_id: str, *, fans_out: bool, is_child: bool
    ) -> None:
        """As a part of the connection's transaction."""

    def cancel(self, job_ids: Sequence[str]) -> None: ...


@dataclass(frozen=True)
class Context:
    settings: Settings
    database: Database

    @classmethod
    def of(cls, settings: Settings) -> "Context":
        return cls(settings, Database(settings.database_url))


class Paging(UrlOptions):
    cursor: Label | None = None
    """The `next_cursor` of the page before."""
    limit: Annotated[int, Field(ge=1, le=10_000)] = 100

    def number(self) -> int | None:
        if self.cursor and not (
            self.cursor.isascii() and self.cursor.isdigit() and len(self.cursor) < 10
        ):
            raise Invalid(
                "invalid_request", "the cursor is not one that this list gave", field="cursor"
            )
        return int(self.cursor) if self.cursor else None


class Page(BaseModel, Generic[T]):
    items: list[T]
    next_cursor: str | None


def page(
    rows: Sequence[R], paging: Paging, item: Callable[[R], T], cursor: Callable[[R], object]
) -> Page[T]:
    """`rows` were read with a limit one above the page's."""
    more = len(rows) > paging.limit
    shown = rows[: paging.limit]
    return Page(items=list(map(item, shown)), next_cursor=str(cursor(shown[-1])) if more else None)

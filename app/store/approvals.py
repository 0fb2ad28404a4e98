"""Reviews of exceptions, and signatures. Rows are only ever added, and the latest counts."""

from collections.abc import Iterable, Mapping, Sequence

from sqlalchemy import ColumnElement, Connection, exists, select

from app.store.database import Query, Record, among, insert_all
from app.store.tables import reviews, run_exceptions, sign_offs

_LATER = sign_offs.alias()
_STANDS = ~exists().where(
    _LATER.c.name == sign_offs.c.name,
    _LATER.c.day == sign_offs.c.day,
    _LATER.c.number > sign_offs.c.number,
)
OFFICIAL_RUNS: Query = select(sign_offs.c.run).where(_STANDS)
IS_REVIEWED: ColumnElement[bool] = exists().where(
    reviews.c.run == run_exceptions.c.run,
    reviews.c.code == run_exceptions.c.code,
    reviews.c.bond.is_not_distinct_from(run_exceptions.c.bond),
)


def reviews_of(connection: Connection, run: str) -> dict[tuple[str | None, str], Record]:
    """By bond and code."""
    query = select(reviews).where(reviews.c.run == run).order_by(reviews.c.number)
    return {(row.bond, row.code): row for row in connection.execute(query)}


def add_reviews(connection: Connection, run: str, rows: Iterable[Mapping[str, object]]) -> None:
    insert_all(connection, reviews, ({**row, "run": run} for row in rows))


def signatures(connection: Connection, name: str, day: int) -> Sequence[Record]:
    """In order. The last is of the official run."""
    query = select(sign_offs).where(sign_offs.c.name == name, sign_offs.c.day == day)
    return connection.execute(query.order_by(sign_offs.c.number)).all()


def signatures_of(connection: Connection, runs: Iterable[str]) -> dict[str, Record]:
    """Each signed run's last signature, with whether it still `stands`."""
    query = select(sign_offs, _STANDS.label("stands")).order_by(sign_offs.c.number)
    rows = connection.execute(query.where(among(connection, sign_offs.c.run, runs)))
    return {row.run: row for row in rows}


def sign(connection: Connection, row: Mapping[str, object]) -> None:
    connection.execute(sign_offs.insert(), dict(row))

"""Runs. Each is also a job, as each of its parts is while it is priced."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, func, select

from app.store.approvals import IS_REVIEWED, OFFICIAL_RUNS
from app.store.database import Record, among, insert_all
from app.store.tables import jobs, run_exceptions, run_parts, runs

_JOINED = runs.join(jobs, runs.c.id == jobs.c.id)
_OF_JOB = [column for column in jobs.c if column.name not in ("id", "name", "inputs")]
_SHORT = select(*(c for c in runs.c if c.name != "totals_by"), *_OF_JOB).select_from(_JOINED)


class Filter(NamedTuple):
    name: str | None = None
    status: str | None = None
    first_day: int = 0
    last_day: int = 10**7
    official: bool | None = None


def add(connection: Connection, run: Mapping[str, Any], parts: Iterable[dict[str, Any]]) -> None:
    connection.execute(runs.insert(), dict(run))
    for part in parts:
        connection.execute(run_parts.insert(), part | {"run": run["id"]})


def get(connection: Connection, run: str) -> Record | None:
    return connection.execute(_SHORT.where(runs.c.id == run)).first()


def totals_by(connection: Connection, run: str) -> bytes | None:
    packed: bytes | None = connection.scalar(select(runs.c.totals_by).where(runs.c.id == run))
    return packed


def update(connection: Connection, run: str, **values: Any) -> None:
    connection.execute(runs.update().where(runs.c.id == run).values(values))


def latest_first(
    connection: Connection, wanted: Filter, before: int | None, limit: int
) -> Sequence[Record]:
    """By date and then by submission. `before` is the number of the run that they follow."""
    query = _SHORT.where(runs.c.day.between(wanted.first_day, wanted.last_day))
    for column, value in ((runs.c.name, wanted.name), (jobs.c.status, wanted.status)):
        query = query if value is None else query.where(column == value)
    if wanted.official is not None:
        is_official = runs.c.id.in_(OFFICIAL_RUNS)
        query = query.where(is_official if wanted.official else ~is_official)
    if before is not None:
        day = connection.scalar(
            select(runs.c.day).select_from(_JOINED).where(jobs.c.number == before)
        )
        query = query.where(
            (runs.c.day < (day or 0)) | ((runs.c.day == day) & (jobs.c.number < before))
        )
    return connection.execute(
        query.order_by(runs.c.day.desc(), jobs.c.number.desc()).limit(limit)
    ).all()


def _is_part(run: str, part: int) -> ColumnElement[bool]:
    return (run_parts.c.run == run) & (run_parts.c.part == part)


def parts(connection: Connection, of_runs: Iterable[str], *more: str) -> Sequence[Record]:
    """Their `run`, `part`, `size`, `first_id` and `last_id`, and `more` columns."""
    names = ("run", "part", "size", "first_id", "last_id", *more)
    query = select(*(run_parts.c[name] for name in names))
    query = query.where(among(connection, run_parts.c.run, of_runs))
    return connection.execute(query.order_by(run_parts.c.run, run_parts.c.part)).all()


def of_part(connection: Connection, run: str, part: int, column: str) -> Any:
    return connection.scalar(select(run_parts.c[column]).where(_is_part(run, part)))


def update_part(connection: Connection, run: str, part: int, **values: Any) -> None:
    connection.execute(run_parts.update().where(_is_part(run, part)).values(values))


def drop_working_data(connection: Connection, run: str, *, keep_items: bool) -> None:
    dropped = {"tally": None, "origins": None} | ({} if keep_items else {"items": None})
    connection.execute(run_parts.update().where(run_parts.c.run == run).values(dropped))


def set_exceptions(connection: Connection, run: str, found: Iterable[Mapping[str, Any]]) -> None:
    """In place of any that an earlier release stored by part, while the run was open."""
    connection.execute(run_exceptions.delete().where(run_exceptions.c.run == run))
    rows = ({"run": run, "part": 0, "number": n, **one} for n, one in enumerate(found))
    insert_all(connection, run_exceptions, rows)


def exception_counts(connection: Connection, run: str) -> dict[str, int]:
    code = run_exceptions.c.code
    query = select(code, func.count()).where(run_exceptions.c.run == run).group_by(code)
    return dict(connection.execute(query.order_by(code)).all())


def worst_exceptions(
    connection: Connection,
    run: str,
    code: str | None = None,
    skipped: int = 0,
    limit: int | None = None,
    *,
    is_open: bool | None = None,
) -> Sequence[Record]:
    c = run_exceptions.c
    query = select(run_exceptions).filter_by(run=run, **({"code": code} if code else {}))
    if is_open is not None:
        query = query.where(~IS_REVIEWED if is_open else IS_REVIEWED)
    order = c.size.desc(), func.abs(func.coalesce(c.amount, 0)).desc(), c.part, c.number
    return connection.execute(query.order_by(*order).offset(skipped).limit(limit)).all()

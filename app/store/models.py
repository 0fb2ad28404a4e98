"""Models, which never change, and their states by date. A retired model's states have no name."""

import uuid
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from app.core.schema import MODEL_ID_PREFIX
from app.store.database import Record, among, insert_all
from app.store.tables import model_states as states
from app.store.tables import models, now

States = Sequence[tuple[int, str]]
"""Each is a day, and the JSON of what then differs from the model's parameters."""

_LONG = ("parameters", "inputs", "request", "fit", "history")
_STATES = select(models.c.id, states.c.day, states.c.state, models.c.name).join_from(states, models)
_STATE = (
    _STATES.where(states.c.day <= bindparam("day"))
    .order_by(states.c.day.desc(), states.c.model.desc())
    .limit(1)
)
_STATE_BY_ID = _STATE.where(models.c.id == bindparam("ref"))
_STATE_BY_NAME = _STATE.where(states.c.name == bindparam("ref"))


def new_id() -> str:
    return MODEL_ID_PREFIX + uuid.uuid4().hex


def add(connection: Connection, added: Sequence[tuple[Mapping[str, Any], States]]) -> None:
    """Each is a row and its states. Of one name and date, the later in the list is the newer."""
    if not added:
        return
    connection.execute(models.insert(), [dict(row) for row, _ in added])
    numbered = select(models.c.id, models.c.number).where(
        among(connection, models.c.id, (row["id"] for row, _ in added))
    )
    numbers = dict(connection.execute(numbered).all())
    rows = (
        {"model": numbers[row["id"]], "name": row["name"], "day": day, "state": state}
        for row, by_day in added
        for day, state in by_day
    )
    insert_all(connection, states, rows)


def set_retired(connection: Connection, model: Record, retired: bool, key: str | None) -> None:
    marks = {"retired_at": now() if retired else None, "retired_by": key if retired else None}
    connection.execute(models.update().where(models.c.number == model.number).values(marks))
    of_model = states.update().where(states.c.model == model.number)
    connection.execute(of_model.values(name=None if retired else model.name))


def names_starting(connection: Connection, prefix: str) -> Sequence[str]:
    starts = func.substr(models.c.name, 1, len(prefix)) == prefix
    return connection.scalars(select(models.c.name).where(starts).distinct()).all()


def any_named(connection: Connection, name: str) -> bool:
    return connection.scalar(select(models.c.id).where(models.c.name == name).limit(1)) is not None


def by_idempotency_key(connection: Connection, key: str) -> Record | None:
    query = select(models.c.id, models.c.request_digest).where(models.c.idempotency_key == key)
    return connection.execute(query).first()


def latest_state(connection: Connection, ref: str, day: int = 10**7) -> Record | None:
    """(id, day, state, name) on or before `day`; among the models under a name, then the newest."""
    query = _STATE_BY_ID if ref.startswith(MODEL_ID_PREFIX) else _STATE_BY_NAME
    return connection.execute(query, {"ref": ref, "day": day}).first()


def latest_states(
    connection: Connection, refs: Collection[str], first: int, last: int, newest: int | None = None
) -> dict[str, Record]:
    """`latest_state` of each reference that has one between the two days.

    A name finds no model whose number is above `newest`.
    """
    ids = {ref for ref in refs if ref.startswith(MODEL_ID_PREFIX)}
    query = _STATES.where(states.c.day.between(first, last)).order_by(states.c.day, states.c.model)
    found: dict[str, Record] = {}
    if ids:
        rows = connection.execute(query.where(among(connection, models.c.id, ids)))
        found |= {row.id: row for row in rows}
    if names := set(refs) - ids:
        query = query if newest is None else query.where(states.c.model <= newest)
        rows = connection.execute(query.where(among(connection, states.c.name, names)))
        found |= {row.name: row for row in rows}
    return found


def newest_number(connection: Connection) -> int:
    return connection.scalar(select(func.max(models.c.number))) or 0


def last_states(connection: Connection, ids: Collection[str]) -> Sequence[Record]:
    """The last state of each of these models."""
    of_ids = among(connection, models.c.id, ids)
    return connection.execute(_STATES.where(of_ids, states.c.day == models.c.day)).all()


def last_days(connection: Connection, names: Collection[str], until: int) -> dict[str, int]:
    query = select(states.c.name, func.max(states.c.day)).group_by(states.c.name)
    query = query.where(among(connection, states.c.name, names), states.c.day <= until)
    return dict(connection.execute(query).all())


def parameters_of(connection: Connection, ids: Collection[str]) -> Sequence[Record]:
    columns = (models.c[name] for name in ("id", "parameters", "fit", "inputs", "issuer"))
    return connection.execute(select(*columns).where(among(connection, models.c.id, ids))).all()


def states_named(
    connection: Connection, refs: Sequence[str], first: int, last: int
) -> dict[int, Record]:
    """By day: the newest state of that day, among those of one name or of some ids."""
    column = models.c.id if refs[0].startswith(MODEL_ID_PREFIX) else states.c.name
    query = _STATES.where(
        among(connection, column, refs), states.c.day.between(first, last)
    ).order_by(states.c.day, states.c.model)
    return {row.day: row for row in connection.execute(query)}


def states_between(
    connection: Connection, model_id: str, first: int, last: int
) -> Sequence[Record]:
    query = (
        select(states.c.day, states.c.state)
        .join_from(states, models)
        .where(models.c.id == model_id)
    )
    return connection.execute(
        query.where(states.c.day.between(first, last)).order_by(states.c.day)
    ).all()


def get(connection: Connection, model_id: str) -> Record:
    columns = [column for column in models.c if column.name != "history"]
    return connection.execute(select(*columns).where(models.c.id == model_id)).one()


def history(connection: Connection, model_id: str) -> str | None:
    text: str | None = connection.scalar(select(models.c.history).where(models.c.id == model_id))
    return text


class Filter(NamedTuple):
    name: str | None
    name_prefix: str | None
    kind: str | None
    first_day: int
    last_day: int
    retired: bool


def newest(
    connection: Connection, wanted: Filter, before: int | None, limit: int
) -> Sequence[Record]:
    query = select(*(column for column in models.c if column.name not in _LONG))
    query = query.where(models.c.day.between(wanted.first_day, wanted.last_day))
    query = query.where(models.c.retired_at.is_not(None) == wanted.retired)
    for column, value in ((models.c.name, wanted.name), (models.c.kind, wanted.kind)):
        query = query if value is None else query.where(column == value)
    if prefix := wanted.name_prefix:
        query = query.where(func.substr(models.c.name, 1, len(prefix)) == prefix)
    if before is not None:
        query = query.where(models.c.number < before)
    return connection.execute(query.order_by(models.c.number.desc()).limit(limit)).all()

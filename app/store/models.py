"""Models, which never change, and their states by date."""

import uuid
from collections.abc import Mapping, Sequence
from typing import Any

from sqlalchemy import Connection, bindparam, select

from app.core.schema import MODEL_ID_PREFIX
from app.store.database import Record, insert_all
from app.store.tables import model_states as states
from app.store.tables import models

_LONG = ("parameters", "inputs", "request", "fit", "history")
_STATE = (
    select(models.c.id, states.c.day, states.c.state)
    .join_from(states, models)
    .where(states.c.day <= bindparam("day"))
    .order_by(states.c.day.desc(), states.c.model.desc())
    .limit(1)
)
_STATE_BY_ID = _STATE.where(models.c.id == bindparam("ref"))
_STATE_BY_NAME = _STATE.where(states.c.name == bindparam("ref"))


def new_id() -> str:
    return MODEL_ID_PREFIX + uuid.uuid4().hex


def add(connection: Connection, row: Mapping[str, Any], by_day: Sequence[tuple[int, str]]) -> None:
    number = connection.execute(models.insert().returning(models.c.number), dict(row)).scalar_one()
    common = {"model": number, "name": row["name"]}
    insert_all(
        connection, states, ({"day": day, "state": state, **common} for day, state in by_day)
    )


def latest_state(connection: Connection, ref: str, day: int = 10**7) -> Record | None:
    """(id, day, state) on or before `day`; among the models under a name, then the newest."""
    query = _STATE_BY_ID if ref.startswith(MODEL_ID_PREFIX) else _STATE_BY_NAME
    return connection.execute(query, {"ref": ref, "day": day}).first()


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


def newest(
    connection: Connection, filters: Mapping[str, str], before: int | None, limit: int
) -> Sequence[Record]:
    query = select(*(column for column in models.c if column.name not in _LONG)).filter_by(
        **filters
    )
    if before is not None:
        query = query.where(models.c.number < before)
    return connection.execute(query.order_by(models.c.number.desc()).limit(limit)).all()

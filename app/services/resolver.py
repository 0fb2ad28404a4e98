"""From an id, a name or inline parameters to a model on a date.

A name is looked up in the database on every use. Only what an id stands for is cached, and that
never changes.
"""

import datetime as dt
import json
import threading
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache, cached
from pydantic import TypeAdapter
from sqlalchemy import Connection

from app.core.bonds.dates import iso
from app.core.errors import Invalid, NotFound
from app.core.estimation.panel import Sampling
from app.core.models.base import Model
from app.core.models.coverage import Coverage
from app.core.models.given import Reference, resolved
from app.core.models.kinds import AnyModel
from app.core.models.paths import patched
from app.core.schema import Notice, adapter_for
from app.settings import Settings
from app.store import models
from app.store.database import Record

AVERAGED = Notice(
    code="averaged_state",
    message="the model's state is a month's mean, not the market on this date",
)


class Loaded(NamedTuple):
    model: Model
    coverage: Coverage
    sampling: Sampling | None
    averaged: bool


class Used(NamedTuple):
    id: str
    as_of: dt.date
    loaded: Loaded


def model_adapter() -> TypeAdapter[Model]:
    return adapter_for(AnyModel)


@cached(LRUCache(4096), key=lambda _connection, model_id: model_id, lock=threading.Lock())
def load(connection: Connection, model_id: str) -> Loaded:
    row = models.get(connection, model_id)
    fit = json.loads(row.fit) if row.fit else {}
    inherited = any(warning["code"] == AVERAGED.code for warning in fit.get("warnings", ()))
    return Loaded(
        model_adapter().validate_json(row.parameters),
        Coverage(**fit.get("coverage", {"issuer": row.issuer})),
        fit.get("sampling"),
        inherited
        or fit.get("sampling") == "monthly_mean"
        or json.loads(row.inputs).get("averaged", False),
    )


@cached(LRUCache(4096), key=lambda _connection, state: (state.id, state.day), lock=threading.Lock())
def load_on(connection: Connection, state: Record) -> Loaded:
    loaded = load(connection, state.id)
    return loaded._replace(model=patched(loaded.model, json.loads(state.state)))


def find_state(connection: Connection, ref: str, date: dt.date | None) -> Record:
    if state := models.latest_state(connection, ref, (date or dt.date.max).toordinal()):
        return state
    if models.latest_state(connection, ref):
        detail = (
            f"the model {ref!r} has no state on or before {date}: calibrate it on data up to then"
        )
        raise Invalid("no_state", detail, field="date")
    raise NotFound(
        "unknown_model", f"no model has the id or name {ref!r}: see GET /v1/models", field="model"
    )


def one_currency(currencies: Iterable[str | None]) -> str | None:
    found = sorted({currency for currency in currencies if currency})
    if len(found) > 1:
        raise Invalid(
            "currency_mismatch", f"the request mixes {' and '.join(found)}", field="currency"
        )
    return found[0] if found else None


def check_size(model: Model, settings: Settings) -> None:
    for part in model.lineage():
        settings.require_within(
            "max_model_dimension", part.dimension(), "the model's number of states"
        )


@dataclass
class Resolver:
    """Resolves one request's models, and remembers the stored ones that it used."""

    connection: Connection
    settings: Settings
    date: dt.date | None
    max_age_days: int
    used: dict[str, Used] = field(default_factory=dict)

    def resolve(self, given: Model) -> Model:
        if isinstance(given, Reference):
            return self._look_up(given.ref)
        check_size(given, self.settings)
        model = resolved(given, self._look_up)
        one_currency(part.currency for part in model.lineage())
        return model

    def record(self, given: Model | None) -> Used | None:
        """What `given` was resolved to, unless it is inline."""
        return self.used[given.ref] if isinstance(given, Reference) else None

    def warnings(self) -> list[Notice]:
        return [AVERAGED] if any(used.loaded.averaged for used in self.used.values()) else []

    def _look_up(self, ref: str) -> Model:
        state = find_state(self.connection, ref, self.date)
        if self.date and (age := self.date.toordinal() - state.day) > self.max_age_days:
            detail = (
                f"the latest state of {ref!r} is of {iso(state.day)}, {age} days before "
                f"{self.date}: "
                "re-mark it on newer data (a calibration with `parameters`), or raise max_age_days"
            )
            raise Invalid("stale_model", detail, field="model")
        loaded = load_on(self.connection, state)
        self.used[ref] = Used(state.id, dt.date.fromordinal(state.day), loaded)
        return loaded.model

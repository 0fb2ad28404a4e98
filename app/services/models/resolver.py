"""From an id, a name or inline parameters to a model on a date.

A name is looked up in the database on every use. Only what an id stands for is cached, and that
never changes.
"""

import datetime as dt
import json
import threading
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import dataclass, field
from typing import NamedTuple

from cachetools import LRUCache
from pydantic import TypeAdapter
from sqlalchemy import Connection
from typing_extensions import TypedDict

from app.core.dates.days import iso
from app.core.errors import Invalid, NotFound
from app.core.estimation.panel import Sampling
from app.core.models.base import Model, RateModel
from app.core.models.coverage import Coverage
from app.core.models.given import Reference, resolved
from app.core.models.kinds import AnyModel
from app.core.models.paths import patched
from app.core.models.stack import stack_key
from app.core.schema import Notice, adapter_for
from app.settings import Settings
from app.store import models
from app.store.database import Record

AVERAGED = Notice(
    code="averaged_state",
    message="the model's state is a month's mean, not the market on this date",
)
_NO_COVERAGE = Coverage.model_construct()
_KEPT_STATES = 25_000
"""More than a book has issuers, or each request would evict what the next one needs."""


class Loaded(NamedTuple):
    model: Model
    coverage: Coverage
    sampling: Sampling | None
    averaged: bool
    currency: str | None
    stack_key: str | None
    by_seniority: bool

    @classmethod
    def inline(cls, model: Model, *, averaged: bool = False) -> "Loaded":
        currency = one_currency(part.currency for part in model.lineage())
        return cls(
            model,
            _NO_COVERAGE,
            None,
            averaged,
            currency,
            stack_key(model),
            bool(model.seniorities()),
        )


class ModelUsed(TypedDict):
    id: str
    as_of: dt.date


class ModelsUsed(TypedDict):
    """What a reply says of the request's model, and of all that were used."""

    date: dt.date
    model: str | None
    as_of: dt.date | None
    models: dict[str, ModelUsed]


class Used(NamedTuple):
    id: str
    name: str | None
    as_of: dt.date
    loaded: Loaded


def model_adapter() -> TypeAdapter[Model]:
    return adapter_for(AnyModel)


_loaded: LRUCache[tuple[str, int], Loaded] = LRUCache(_KEPT_STATES)
_loaded_lock = threading.Lock()


def load_all(connection: Connection, states: Collection[Record]) -> list[Loaded]:
    """Each model in its state."""
    keys = [(state.id, state.day) for state in states]
    with _loaded_lock:
        found = {key: _loaded[key] for key in keys if key in _loaded}
    if len(found) < len(keys):
        absent = [state for state, key in zip(states, keys, strict=True) if key not in found]
        rows = {row.id: row for row in models.parameters_of(connection, {s.id for s in absent})}
        new = {(state.id, state.day): _load(rows[state.id], state.state) for state in absent}
        with _loaded_lock:
            _loaded.update(new)
        found |= new
    return [found[key] for key in keys]


def load_on(connection: Connection, state: Record) -> Loaded:
    return load_all(connection, [state])[0]


def _load(row: Record, state: str) -> Loaded:
    fit = json.loads(row.fit) if row.fit else {}
    coverage = Coverage(**fit.get("coverage", {"issuer": row.issuer}))
    model = model_adapter().validate_json(row.parameters)
    if isinstance(model, RateModel) and coverage.max_years:
        model = patched(model, {"max_years": coverage.max_years})
    model = patched(model, json.loads(state))
    averaged = (
        any(warning["code"] == AVERAGED.code for warning in fit.get("warnings", ()))
        or fit.get("sampling") == "monthly_mean"
        or json.loads(row.inputs).get("averaged", False)
    )
    return Loaded.inline(model, averaged=averaged)._replace(
        coverage=coverage, sampling=fit.get("sampling")
    )


def find_state(connection: Connection, ref: str, date: dt.date | None) -> Record:
    if state := models.latest_state(connection, ref, (date or dt.date.max).toordinal()):
        return state
    if models.latest_state(connection, ref):
        detail = (
            f"the model {ref!r} has no state on or before {date}: calibrate it on data up to then"
        )
        raise Invalid("no_state", detail, field="date")
    detail = f"no model has the id or name {ref!r}: see GET /v1/models"
    if models.any_named(connection, ref):
        detail = f"every model named {ref!r} is retired: see GET /v1/models?retired=true"
    raise NotFound("unknown_model", detail, field="model")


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


class AsPinned(NamedTuple):
    """What names mean to a run, or to a request that gives `models`."""

    made: Mapping[str, str | None]
    """Ids, by name; None for a model that the run failed to fit."""
    newest: int = 0
    """Other names find no model that was stored after the one with this number."""

    def states(
        self, connection: Connection, refs: Set[str], first: int, last: int
    ) -> dict[str, Record]:
        ids = {ref: self.made[ref] for ref in refs if ref in self.made}
        by_id = models.latest_states(connection, set(filter(None, ids.values())), first, last)
        found = models.latest_states(connection, refs - ids.keys(), first, last, self.newest)
        return found | {ref: by_id[made] for ref, made in ids.items() if made and made in by_id}


@dataclass
class Resolver:
    """Resolves one request's models, and remembers the stored ones that it used."""

    connection: Connection
    settings: Settings
    date: dt.date | None
    max_age_days: int
    used: dict[str, Used] = field(default_factory=dict)
    pinned: AsPinned | None = None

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

    def loaded(self, given: Model) -> Loaded:
        model = self.resolve(given)
        if used := self.record(given):
            return used.loaded
        refs = [part.ref for part in given.lineage() if isinstance(part, Reference)]
        return Loaded.inline(model, averaged=any(self.used[ref].loaded.averaged for ref in refs))

    def provenance(self, given: Model | None) -> ModelsUsed:
        assert self.date is not None
        used = self.record(given)
        return {
            "date": self.date,
            "model": used.id if used else None,
            "as_of": used.as_of if used else self.date if given else None,
            "models": {ref: {"id": one.id, "as_of": one.as_of} for ref, one in self.used.items()},
        }

    def warnings(self) -> list[Notice]:
        return [AVERAGED] if any(used.loaded.averaged for used in self.used.values()) else []

    def look_up_all(self, refs: Collection[str]) -> None:
        """Add to `used` those that have a fresh state."""
        assert self.date is not None
        today, wanted = self.date.toordinal(), set(refs) - self.used.keys()
        find = self.pinned.states if self.pinned else models.latest_states
        fresh = find(self.connection, wanted, today - self.max_age_days, today)
        loaded = load_all(self.connection, fresh.values())
        self.used.update(zip(fresh, map(_used, fresh.values(), loaded), strict=True))

    def _state_of(self, ref: str) -> Record:
        if not (self.pinned and self.date):
            return find_state(self.connection, ref, self.date)
        if found := self.pinned.states(self.connection, {ref}, 0, self.date.toordinal()):
            return found[ref]
        if ref not in self.pinned.made:
            find_state(self.connection, ref, self.date)
        detail = f"the run has no model {ref!r} for {self.date}: its fit failed, or came later"
        if not self.pinned.newest and self.pinned.made.get(ref, True):
            detail = f"models gives no id for {ref!r} that has a state by {self.date}"
        raise NotFound("unknown_model", detail, field="model")

    def _look_up(self, ref: str) -> Model:
        if ref in self.used:
            return self.used[ref].loaded.model
        state = self._state_of(ref)
        if self.date and (age := self.date.toordinal() - state.day) > self.max_age_days:
            detail = (
                f"the latest state of {ref!r} is of {iso(state.day)}, {age} days before "
                f"{self.date}: "
                "re-mark it on newer data (a calibration with `parameters`), or raise max_age_days"
            )
            raise Invalid("stale_model", detail, field="model")
        self.used[ref] = _used(state, load_on(self.connection, state))
        return self.used[ref].loaded.model


def _used(state: Record, loaded: Loaded) -> Used:
    model_id, day, _, name = state
    return Used(model_id, name, dt.date.fromordinal(day), loaded)

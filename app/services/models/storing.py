"""Store given parameters, and read models."""

import datetime as dt
import hashlib
import json
from typing import Any

from sqlalchemy import Connection

from app import __version__
from app.core.calibration.shared.request import ModelName
from app.core.dates.currencies import DEFAULT_CURRENCY
from app.core.errors import Conflict, Invalid, NotFound
from app.core.models.base import Model
from app.core.models.kinds import AnyModel
from app.core.schema import (
    DEFAULT_MAX_AGE_DAYS,
    MODEL_ID_PREFIX,
    Count,
    Date,
    Fields,
    Frozen,
    Label,
    Notice,
)
from app.services.context import Context, Page, Paging, Time, page
from app.services.models.resolver import Resolver, find_state, load_on, one_currency
from app.store import models
from app.store.database import Record


class NewModel(Frozen):
    name: ModelName | None = None
    as_of: Date
    """The date that the parameters and states hold on."""
    parameters: AnyModel
    issuer: Label | None = None
    """Pricing another issuer's bond on the model then warns."""
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    """How old the state of a stored parent may be."""


class ModelSummary(Frozen):
    id: str
    name: str | None
    kind: str
    as_of: dt.date
    currency: str
    issuer: str | None
    rmse_bp: float | None
    bonds: int | None
    """How many it was fitted to."""
    warnings: list[Notice]
    """The warnings of its fit."""
    calibration: str | None
    """The job that made it."""
    service_version: str
    created_at: Time
    key: str | None
    retired_at: Time | None
    """Since when its name does not find it."""
    retired_by: str | None
    """The name of the API key."""


class StoredModel(ModelSummary):
    parameters: Fields
    """At `as_of`, with those of its parents; valid inline."""
    fit: Fields | None
    request: Fields | None
    inputs: Fields
    """The data `revisions`, `bonds` versions and parent `models` that it was made from."""


class ModelQuery(Paging):
    name: Label | None = None
    name_prefix: Label | None = None
    kind: Label | None = None
    date: Date | None = None
    """Of the model's latest state, which is its `as_of`. `start` and `end` give a range."""
    start: Date | None = None
    end: Date | None = None
    retired: bool = False
    """List the retired models, in place of the others."""


def model_row(model: Model, currency: str | None, **more: Any) -> Fields:
    """The columns that a model determines, made ready for the store."""
    model = model.model_copy(update={"currency": currency or DEFAULT_CURRENCY})
    parameters = model.model_dump_json(exclude_none=True)
    return {
        "kind": model.kind,
        "currency": model.currency,
        "parameters": parameters,
        "service_version": __version__,
        **more,
    }


def _summary_fields(row: Record, day: int) -> Fields:
    made = {"as_of": dt.date.fromordinal(day), "warnings": json.loads(row.warnings)}
    return {name: getattr(row, name) for name in ModelSummary.model_fields.keys() - made} | made


def _read(connection: Connection, ref: str, date: dt.date | None) -> StoredModel:
    state = find_state(connection, ref, date)
    row = models.get(connection, state.id)
    return StoredModel(
        **_summary_fields(row, state.day),
        parameters=load_on(connection, state).model.model_dump(mode="json", exclude_none=True),
        **{name: json.loads(getattr(row, name) or "null") for name in ("fit", "request", "inputs")},
    )


def store_model(
    context: Context, new: NewModel, idempotency_key: str | None, key: str | None
) -> StoredModel:
    token = idempotency_key and f"{key or ''}/{idempotency_key}"
    request = json.dumps(new.model_dump(mode="json", exclude_unset=True), sort_keys=True)
    digest = hashlib.sha256(request.encode()).hexdigest()
    with context.database.write(*([f"models/{token}"] if token else [])) as connection:
        if token and (earlier := models.by_idempotency_key(connection, token)):
            if earlier.request_digest != digest:
                detail = (
                    f"this Idempotency-Key was used for another request, the model {earlier.id}"
                )
                raise Conflict("idempotency_key_reused", detail, field="Idempotency-Key")
            return _read(connection, earlier.id, None)
        resolver = Resolver(connection, context.settings, new.as_of, new.max_age_days)
        model = resolver.resolve(new.parameters)
        row = model_row(
            model,
            one_currency(part.currency for part in model.lineage()),
            id=models.new_id(),
            name=new.name,
            day=new.as_of.toordinal(),
            issuer=new.issuer,
            inputs=json.dumps(
                {
                    "models": {ref: used.id for ref, used in resolver.used.items()},
                    "averaged": bool(resolver.warnings()),
                }
            ),
            key=key,
            idempotency_key=token,
            request_digest=token and digest,
        )
        models.add(connection, [(row, [(row["day"], "{}")])])
        return _read(connection, row["id"], None)


def set_retired(context: Context, ref: str, retired: bool, key: str | None) -> StoredModel:
    """By id only: a name would mean another model if the request were sent again."""
    with context.database.write(f"models/{ref}") as connection:
        if not ref.startswith(MODEL_ID_PREFIX):
            detail = f"give the model's id and not its name: see GET /v1/models?name={ref}"
            raise Invalid("invalid_request", detail, field="id")
        row = models.get(connection, find_state(connection, ref, None).id)
        if retired != bool(row.retired_at):
            models.set_retired(connection, row, retired, key)
        return _read(connection, ref, None)


def read_model(context: Context, ref: str, date: dt.date | None) -> StoredModel:
    with context.database.read() as connection:
        return _read(connection, ref, date)


def read_history(context: Context, ref: str) -> str:
    """As the JSON that is stored."""
    with context.database.read() as connection:
        history = models.history(connection, find_state(connection, ref, None).id)
    if history is None:
        raise NotFound(
            "no_history", f"{ref!r} was stored from given parameters, so it has no history"
        )
    return history


def list_models(context: Context, query: ModelQuery) -> Page[ModelSummary]:
    first = max(filter(None, (query.date, query.start, dt.date.min))).toordinal()
    last = min(filter(None, (query.date, query.end, dt.date.max))).toordinal()
    wanted = models.Filter(query.name, query.name_prefix, query.kind, first, last, query.retired)
    with context.database.read() as connection:
        rows = models.newest(connection, wanted, query.number(), query.limit + 1)
    return page(
        rows,
        query,
        lambda row: ModelSummary(**_summary_fields(row, row.day)),
        lambda row: row.number,
    )

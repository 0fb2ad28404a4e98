"""Accept a run. What can be known to be wrong is refused here."""

import hashlib
import json
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection

from app.core.calibration.shared.request import Calibration, Inputs
from app.core.errors import Invalid, NotFound, Problem
from app.core.instruments.bonds.patterns import can_give
from app.core.models.base import Model, parents_of
from app.core.models.given import Reference, kind_of, kinds_taken
from app.core.models.rate_kinds import RATE_KINDS
from app.services.calibration import submission as calibrations
from app.services.calibration.pins import PENDING, Pins, pin, window
from app.services.context import Context, Queue
from app.services.histories.grids import GRID_OF
from app.services.histories.reading import summary_of
from app.services.models.dynamics import resolved_dynamics
from app.services.models.resolver import Resolver
from app.services.pricing.request import PriceRequest
from app.services.queueing.tasks import RUN_PREFIX
from app.services.runs.parts import as_json, cut_book
from app.services.runs.plan import PRICES, Plan, RunRequest
from app.services.runs.reading import Run, read_run
from app.settings import Settings
from app.store import histories, jobs, models, runs
from app.store.database import UPLOAD_PATIENCE

Kinds = Mapping[str, str]
"""Of the models that earlier steps will make, by name."""


def submit(
    context: Context,
    queue: Queue,
    request: RunRequest,
    idempotency_key: str | None,
    key: str | None,
) -> Run:
    token, settings = calibrations.token_of(idempotency_key, key), context.settings
    stated = request.model_dump(mode="json", exclude_unset=True, exclude={PRICES: {"items"}})
    whole = [stated, list(map(as_json, request.prices.items or ()))]
    digest = hashlib.sha256(orjson.dumps(whole, option=orjson.OPT_SORT_KEYS)).hexdigest()

    def repeated(connection: Connection) -> str | None:
        if not (earlier := jobs.by_idempotency_key(connection, token) if token else None):
            return None
        if getattr(runs.get(connection, earlier.id), "digest", None) != digest:
            raise calibrations.key_reused(earlier.id)
        return str(earlier.id)

    with context.database.read() as connection:
        if earlier := repeated(connection):
            return read_run(context, earlier)
        steps, to_come, newest = [], dict[str, str](), models.newest_number(connection)
        for number, step in enumerate(request.calibrations):
            with _naming(f"calibrations.{number}"):
                pins, names = _pinned_step(connection, step, to_come, settings)
            steps.append(pins)
            to_come |= dict.fromkeys(names, step.kind)
        with _naming(PRICES):
            revisions = _checked_prices(connection, request.prices, to_come, settings)
            book = cut_book(connection, request.prices, settings)
        added = 1 + max(len(to_come), len(book.parts))
        locks = calibrations.submission_locks(context, connection, token, added)

    plan = Plan(
        steps=steps,
        newest_model=newest,
        prices=stated[PRICES] | revisions,
        provenance=book.provenance,
    )
    run_id = RUN_PREFIX + uuid.uuid4().hex
    job = {"kind": jobs.RUN, "status": "queued", "key": key, "idempotency_key": token}
    job |= {"request": json.dumps(stated), "inputs": plan.model_dump_json(exclude_defaults=True)}
    with context.database.write(*locks, patience=UPLOAD_PATIENCE) as connection:
        if not (earlier := repeated(connection)):
            calibrations.require_room(context, connection, added)
            own: dict[str, Any] = {"id": run_id, "name": request.name}
            jobs.add(connection, [own | job])
            runs.add(
                connection, own | {"day": request.date.toordinal(), "digest": digest}, book.parts
            )
            queue.enqueue(connection, run_id, fans_out=True, is_child=False)
    return read_run(context, earlier or run_id)


@contextmanager
def _naming(step: str) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        field = ".".join(filter(None, (step, problem.members.get("field"))))
        members = problem.members | {"field": field}
        raise type(problem)(problem.code, f"{step}: {problem.detail}", **members) from None


def _pinned_step(
    connection: Connection, step: Calibration, to_come: Kinds, settings: Settings
) -> tuple[Pins, list[str]]:
    """With the names of the models that it will make."""
    pins = pin(connection, step, settings, to_come)
    for role, parent in parents_of(step).items():
        _require_kind(parent, to_come, list(map(kind_of, kinds_taken(type(step), role))), role)
    children = calibrations.planned_children(connection, step, pins)
    if PENDING in (*pins.models.values(), *pins.priors.values()):
        _require_data(connection, step.inputs(), pins)
    else:
        calibrations.check(connection, step, pins, children)
    return pins, [child.request["name"] for child in children] or list(filter(None, [step.name]))


def _require_kind(given: Model | None, to_come: Kinds, kinds: list[str], field: str) -> None:
    if isinstance(given, Reference) and to_come.get(given.ref, kinds[0]) not in kinds:
        detail = (
            f"{field} will be a {to_come[given.ref]} model, but must be one of: {', '.join(kinds)}"
        )
        raise Invalid("wrong_kind", detail, field=field)


def _require_data(connection: Connection, inputs: Inputs, pins: Pins) -> None:
    named: dict[str, tuple[histories.Kind, str]] = {
        r: ("yields", n) for r, n in inputs.histories.items()
    }
    if inputs.quotes:
        named["quotes"] = "quotes", inputs.quotes
    if inputs.grid:
        named[inputs.grid[0]] = GRID_OF[inputs.grid[0]].kind, inputs.grid[1]
    for role, (kind, name) in named.items():
        window(connection, kind, summary_of(connection, kind, name, pins.revisions[role]), inputs)


def _checked_prices(
    connection: Connection, request: PriceRequest, to_come: Kinds, settings: Settings
) -> dict[str, Any]:
    """The fields that pin its histories."""
    resolver = Resolver(connection, settings, request.date, request.max_age_days)
    _require_kind(request.benchmark, to_come, [kind_of(own) for own in RATE_KINDS], "benchmark")
    with np.errstate(all="ignore"):
        for given in filter(None, (request.model, request.benchmark)):
            for ref in (part for part in given.lineage() if isinstance(part, Reference)):
                if ref.ref not in to_come:
                    resolver.resolve(ref)
        dynamics: list[Any] = [request.hull_white, request.spread_factor]
        names = (own if isinstance(own, str) else getattr(own, "model", None) for own in dynamics)
        resolved_dynamics(
            resolver,
            *(None if n in to_come else own for n, own in zip(names, dynamics, strict=True)),
        )
    _require_some_model(connection, request, to_come)
    if request.totals_by and not (
        request.positions or any("notional" in item for item in request.items or ())
    ):
        raise Invalid(
            "invalid_request",
            "totals_by needs positions, or items with a notional",
            field="totals_by",
        )

    fixings = {
        row.name: row.revision
        for row in histories.latest_revisions(connection, "yields", "", 10**6)
        if json.loads(row.summary)["basis"] == "fixing"
    }
    for name, revision in request.fixings_revisions.items():
        fixings[name] = summary_of(connection, "yields", name, revision).revision
    if not request.quotes:
        return {"fixings_revisions": fixings}
    quotes = summary_of(connection, "quotes", request.quotes, request.revision)
    window(connection, "quotes", quotes, Inputs(request.date, request.date, {}))
    return {"fixings_revisions": fixings, "revision": quotes.revision}


def _require_some_model(connection: Connection, request: PriceRequest, to_come: Kinds) -> None:
    if not request.model_by or request.model:
        return
    if any(can_give(pattern, name) for pattern in request.model_by for name in to_come):
        return
    for pattern in request.model_by:
        stored = models.names_starting(connection, pattern.partition("{")[0])
        if any(can_give(pattern, name) for name in stored):
            return
    detail = "model_by fits the name of no model that is stored, or that a step makes"
    raise NotFound("unknown_model", detail, field="model_by")

"""Check a run and pin its data. What can be known to be wrong is refused here."""

import hashlib
import json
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
from app.core.schema import Fields
from app.services.calibration.checks import check, planned_children
from app.services.calibration.pins import GRID_OF, PENDING, Pins, pin, quote_window
from app.services.context import Queue
from app.services.histories.kind import HistoryKind
from app.services.histories.kinds.events import EVENTS
from app.services.histories.kinds.fx import FX
from app.services.histories.kinds.overrides import OVERRIDES
from app.services.histories.kinds.yields import YIELDS
from app.services.market.fixings import require_pinned_fixings
from app.services.market.panels import window
from app.services.market.positions import book_on
from app.services.market.provenance import Provenance
from app.services.market.snapshot import Snapshot
from app.services.models.dynamics import resolved_dynamics
from app.services.pricing.request import PriceRequest
from app.services.queueing.kind import Accepted, Submitted
from app.services.runs.parts import as_json, cut_book
from app.services.runs.plan import PRICES, Plan, RunRequest, step_id
from app.store import histories, jobs, models, runs

Kinds = Mapping[str, str]
"""Of the models that earlier steps will make, by name."""


def stated_of(request: RunRequest) -> Fields:
    return request.model_dump(mode="json", exclude_unset=True, exclude={PRICES: {"items"}})


def digest_of(request: RunRequest) -> str:
    whole = [stated_of(request), list(map(as_json, request.prices.items or ()))]
    if request.supersedes:
        whole.append({"supersedes": request.supersedes})
    return hashlib.sha256(orjson.dumps(whole, option=orjson.OPT_SORT_KEYS)).hexdigest()


def accept_run(snapshot: Snapshot, request: RunRequest) -> Accepted:
    steps, to_come, newest = [], dict[str, str](), models.newest_number(snapshot.connection)
    for number, step in enumerate(request.calibrations):
        with _naming(f"calibrations.{number}"):
            pins, names = _pinned_step(snapshot, step, to_come)
        reuses = request.supersedes and step_id(request.supersedes, number)
        steps.append(pins.model_copy(update={"reuses": reuses}))
        to_come |= dict.fromkeys(names, step.kind)
    with _naming(PRICES):
        if (revision := request.prices.bonds_revision) is not None:
            snapshot = Snapshot(snapshot.connection, snapshot.settings, revision)
        revisions = _checked_prices(snapshot, request.prices, to_come)
        book = cut_book(snapshot, request.prices)
    stated, digest = stated_of(request), digest_of(request)
    prices = stated[PRICES] | revisions
    plan = Plan(steps=steps, newest_model=newest, prices=prices, provenance=book.provenance)

    def enqueue(connection: Connection, queue: Queue, job: Submitted) -> None:
        row = {"kind": jobs.RUN, "name": request.name, "status": "queued", **job}
        row |= {
            "request": json.dumps(stated),
            "inputs": plan.model_dump_json(exclude_defaults=True),
        }
        jobs.add(connection, [row])
        run = {"id": job["id"], "name": request.name, "day": request.date.toordinal()}
        runs.add(connection, run | {"digest": digest, "supersedes": request.supersedes}, book.parts)
        queue.enqueue(connection, job["id"], fans_out=True, is_child=False)

    return Accepted(1 + max(len(to_come), len(book.parts)), enqueue)


@contextmanager
def _naming(step: str) -> Iterator[None]:
    try:
        yield
    except Problem as problem:
        field = ".".join(filter(None, (step, problem.members.get("field"))))
        members = problem.members | {"field": field}
        raise type(problem)(problem.code, f"{step}: {problem.detail}", **members) from None


def _pinned_step(snapshot: Snapshot, step: Calibration, to_come: Kinds) -> tuple[Pins, list[str]]:
    """With the names of the models that it will make."""
    pins = pin(snapshot, step, to_come)
    for role, parent in parents_of(step).items():
        _require_kind(parent, to_come, list(map(kind_of, kinds_taken(type(step), role))), role)
    children = planned_children(snapshot.connection, step, pins)
    if PENDING in (*pins.models.values(), *pins.priors.values()):
        _require_data(snapshot, step.inputs(), pins)
    else:
        check(snapshot, step, pins, children)
    return pins, [child.request["name"] for child in children] or list(filter(None, [step.name]))


def _require_kind(given: Model | None, to_come: Kinds, kinds: list[str], field: str) -> None:
    if isinstance(given, Reference) and to_come.get(given.ref, kinds[0]) not in kinds:
        detail = (
            f"{field} will be a {to_come[given.ref]} model, but must be one of: {', '.join(kinds)}"
        )
        raise Invalid("wrong_kind", detail, field=field)


def _require_data(snapshot: Snapshot, inputs: Inputs, pins: Pins) -> None:
    named: dict[str, tuple[HistoryKind[Any], str]] = {
        role: (YIELDS, name) for role, name in inputs.histories.items()
    }
    if inputs.quotes:
        quote_window(pins.quote_sources(snapshot, inputs.quotes), inputs)
    if inputs.grid:
        named[inputs.grid[0]] = GRID_OF[inputs.grid[0]], inputs.grid[1]
    for role, (kind, name) in named.items():
        window(snapshot, kind, snapshot.history(kind, name, pins.revisions[role]), inputs)


def _checked_prices(snapshot: Snapshot, request: PriceRequest, to_come: Kinds) -> Fields:
    """The fields that pin its histories."""
    connection = snapshot.connection
    resolver = snapshot.models_on(request.date, request.max_age_days, request.pinned_models())
    _require_kind(request.benchmark, to_come, [kind_of(kind) for kind in RATE_KINDS], "benchmark")
    with np.errstate(all="ignore"):
        for given in filter(None, (request.model, request.benchmark)):
            for ref in (part for part in given.lineage() if isinstance(part, Reference)):
                if ref.ref not in to_come:
                    resolver.resolve(ref)
        dynamics: list[Any] = [request.hull_white, request.spread_factor]
        names = (
            given if isinstance(given, str) else getattr(given, "model", None) for given in dynamics
        )
        resolved_dynamics(
            resolver,
            *(None if n in to_come else given for n, given in zip(names, dynamics, strict=True)),
        )
    _require_some_model(connection, request, to_come)
    has_notionals = request.positions or any("notional" in item for item in request.items or ())
    for field in ("totals_by", "versus"):
        if getattr(request, field) and not has_notionals:
            detail = f"{field} needs positions, or items with a notional"
            raise Invalid("invalid_request", detail, field=field)

    fixings = {
        row.name: row.revision
        for row in histories.latest_revisions(connection, "yields", "", 10**6)
        if json.loads(row.summary)["basis"] == "fixing"
    }
    require_pinned_fixings(snapshot, request.fixings_revisions)
    fixings |= request.fixings_revisions
    pinned: Fields = {"fixings_revisions": fixings, "bonds_revision": snapshot.bonds.revision}
    stated = Provenance()
    if (sources := request.quote_sources(snapshot, stated)).views:
        quote_window(sources, Inputs(request.date, request.date, {}))
    if request.overrides:
        stated["overrides_revision"] = _revision(
            snapshot, OVERRIDES, request.overrides, request.overrides_revision
        )
    named: dict[str, HistoryKind[Any]] = {"events": EVENTS, "fx": FX}
    for field, kind in named.items():
        if name := getattr(request, field):
            by = f"{field}_revision"
            pinned[by] = snapshot.view(kind, name, getattr(request, by), by).revision
    if request.versus:
        other = book_on(snapshot, request.versus, request.versus_revision, request.date)
        stated["versus_revision"] = other.revision
    return pinned | dict(stated)


def _revision(snapshot: Snapshot, kind: HistoryKind[Any], name: str, pinned: int | None) -> int:
    """A close may name a history that has nothing yet, so that a rerun can find it there."""
    if pinned is None and not histories.revision_of(snapshot.connection, kind.name, name):
        return 0
    return snapshot.view(kind, name, pinned, f"{kind.name}_revision").revision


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

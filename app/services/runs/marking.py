"""Price one part of a run's book, and store its marks."""

import datetime as dt
import math
from base64 import b64encode
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
import orjson

from app.core.schema import Fields, adapter_for
from app.formats.items.bonds import Items
from app.formats.replies.packed import pack_columns, pack_results, pack_tally
from app.services.context import Context
from app.services.market.positions import HeldBook
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import AsPinned
from app.services.pricing.book import Book, load_book, of_positions
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import Purpose, mark_versus, pricing_of, tally_of
from app.services.pricing.request import PriceRequest
from app.services.runs.marks import marks_of
from app.services.runs.origins import origins_of
from app.services.runs.parts import HELD_TWICE, VERSUS_TALLY, items_of
from app.services.runs.plan import made_by, plan_of, step_jobs
from app.store import jobs, runs
from app.store.database import UPLOAD_PATIENCE, Database


@lru_cache(maxsize=2)
def _request_of(database: Database, run_id: str) -> tuple[PriceRequest, AsPinned, Fields]:
    """These stand once the calibrations have ended. The last says where the items came from."""
    with database.read() as connection:
        plan = plan_of(connection, run_id)
        made = made_by(connection, step_jobs(connection, run_id, len(plan.steps)))
    has_items = not (plan.prices.get("positions") or plan.prices.get("bonds") is not None)
    fields = {**plan.prices, "items": []} if has_items else plan.prices
    request = adapter_for(PriceRequest).validate_python(fields)
    return request, AsPinned(made, plan.newest_model), plan.provenance


def mark_part(context: Context, task: str) -> None:
    """The part is stored and its job is closed in one transaction."""
    run_id, number = task.partition(".")[0], int(task.partition(".")[2])
    with context.database.read() as connection:
        if not jobs.open_among(connection, [task]):
            return
    part = priced_part(context, run_id, number)
    with context.database.write(patience=UPLOAD_PATIENCE) as connection:
        if jobs.close(connection, [jobs.Ending(task, None, None)]):
            runs.update_part(connection, run_id, number, **part._asdict())


class PricedPart(NamedTuple):
    """Its columns in the store."""

    size: int
    first_id: str | None
    last_id: str | None
    summary: str
    tally: bytes | None
    marks: bytes
    origins: bytes
    results: bytes


def priced_part(context: Context, run_id: str, number: int) -> PricedPart:
    request, pinned, source = _request_of(context.database, run_id)
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        items = items_of(runs.of_part(snapshot.connection, run_id, number, "items"))
        is_part = len(runs.parts(snapshot.connection, [run_id])) > 1
        marked = mark_book(
            snapshot, request, partial(_book, snapshot, request, items, source), pinned
        )
        unbounded = context.settings.model_copy(update={"max_work": math.inf})
        pricing = pricing_of(marked, unbounded, Purpose(by_currency=True, is_part=is_part))
        results = pricing.whole()
        marks = marks_of(pricing, results)
        origins = origins_of(marked, marks, results)
        other = mark_versus(snapshot, marked, pinned) if number == 1 else None

    ids = list(filter(None, marks.id.tolist()))
    summary = {name: value for name, value in marked.provenance.items() if name != "models"}
    summary |= {"failed": pricing.failed, "measures": [one.name for one in pricing.measures]}
    if other:
        tally = tally_of(other, unbounded, Purpose(by_currency=True))
        summary[VERSUS_TALLY] = b64encode(pack_tally(tally)).decode()
    return PricedPart(
        size=results.count,
        first_id=min(ids, default=None),
        last_id=max(ids, default=None),
        summary=orjson.dumps(summary).decode(),
        tally=pack_tally(pricing.totals.tally()) if pricing.totals else None,
        marks=pack_columns(marks._asdict()),
        origins=pack_columns(origins._asdict()),
        results=pack_results(results),
    )


def _book(snapshot: Snapshot, request: PriceRequest, items: Items, source: Fields) -> Book:
    """An earlier release pinned each item's version, and not the revision of the bonds."""
    if not request.positions or request.bonds_revision is None:
        return load_book(snapshot, request, items)
    ids, notionals = (
        items.columns.get(name, np.empty(0)).tolist() for name in ("bond", "notional")
    )
    held = HeldBook(
        source["positions_revision"],
        dt.date.fromisoformat(source["positions_date"]),
        dict(zip(ids, notionals, strict=True)),
        source.get(HELD_TWICE, []),
    )
    return of_positions(snapshot, held, request)

"""Price one part of a run's book, check its marks, and store both."""

import math
from functools import lru_cache
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection

from app.core.instruments.bonds.columns import only_where
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.patterns import labels_in
from app.core.models.base import RateModel
from app.core.models.marks import MarksBonds
from app.core.numerics.arrays import Bools, Floats
from app.core.portfolio.mark_checks import Checks, Marks, Origins
from app.core.pricing.results import Results
from app.core.schema import adapter_for
from app.formats.replies.packed import pack_columns, pack_results, pack_tally
from app.services.context import Context
from app.services.models.resolver import AsPinned
from app.services.pricing.item_models import names_by
from app.services.pricing.prices import Pricing, Purpose, price
from app.services.pricing.request import PriceRequest
from app.services.runs.marks import marks_of, stored_marks
from app.services.runs.parts import items_of
from app.services.runs.steps import made_by, plan_of, step_jobs
from app.store import aliases, histories, jobs, runs
from app.store.database import UPLOAD_PATIENCE, Database
from app.store.histories import View


@lru_cache(maxsize=2)
def _request_of(database: Database, run_id: str) -> tuple[PriceRequest, AsPinned]:
    """These stand once the calibrations have ended."""
    with database.read() as connection:
        plan = plan_of(connection, run_id)
        made = made_by(connection, step_jobs(connection, run_id, len(plan.steps)))
    has_items = not (plan.prices.get("positions") or plan.prices.get("bonds") is not None)
    request = adapter_for(PriceRequest).validate_python(
        plan.prices | ({"items": []} if has_items else {})
    )
    return request, AsPinned(made, plan.newest_model)


def mark_part(context: Context, task: str) -> dict[str, Any]:
    """The part is stored and its job is closed in one transaction, so nothing is left to finish."""
    run_id, number = task.partition(".")[0], int(task.partition(".")[2])
    with context.database.read() as connection:
        if not jobs.open_among(connection, [task]):
            return {"jobs": {}}
        items = items_of(runs.of_part(connection, run_id, number, "items"))
        is_alone = len(runs.parts(connection, [run_id])) == 1
    request, pinned = _request_of(context.database, run_id)
    unbounded = Context(
        context.settings.model_copy(update={"max_work": math.inf}), context.database
    )
    pricing = price(
        unbounded, request, items, Purpose(pinned=pinned, by_currency=True, is_part=not is_alone)
    )
    results = pricing.whole()
    marks = marks_of(pricing, results)
    with context.database.read() as connection, np.errstate(all="ignore"):
        findings = [
            one._asdict()
            for one in _checks(connection, run_id, pricing, marks).findings(*_faults(results))
        ]

    ids = list(filter(None, marks.id.tolist()))
    summary = {name: value for name, value in pricing.provenance.items() if name != "models"}
    summary |= {"failed": pricing.failed, "measures": [one.name for one in pricing.measures]}
    stored = {
        "first_id": min(ids, default=None),
        "last_id": max(ids, default=None),
        "summary": orjson.dumps(summary).decode(),
        "tally": pack_tally(pricing.totals.tally()) if pricing.totals else None,
        "marks": pack_columns(marks._asdict()),
        "results": pack_results(results),
    }
    with context.database.write(patience=UPLOAD_PATIENCE) as connection:
        if jobs.close(connection, [jobs.Ending(task, None, None)]):
            runs.update_part(connection, run_id, number, **stored)
            runs.add_exceptions(connection, run_id, number, findings)
    return {"jobs": {}}


def _faults(results: Results) -> tuple[dict[int, str], dict[int, str]]:
    """Why items have no mark, and why others lack a measure."""
    incomplete = {
        row: f"{name}: {failed.problem.detail}"
        for part in results.parts
        for name, failed in part.errors.items()
        for row in part.places[failed.rows].tolist()
    }
    return {row: problem.detail for row, problem in results.failures.items()}, incomplete


def _checks(connection: Connection, run_id: str, pricing: Pricing, marks: Marks) -> Checks:
    run = runs.get(connection, run_id)
    assert run is not None
    last = runs.get(connection, run.previous) if run.previous else None
    parts = runs.parts(connection, [last.id] if last else [])
    before = stored_marks(connection, parts, marks.id.tolist())
    return Checks(
        marks, _origins(connection, pricing, marks), before, run.day - last.day if last else 0
    )


def _origins(connection: Connection, pricing: Pricing, marks: Marks) -> Origins:
    request, batch, chosen = pricing.shared.request, pricing.book.positions.batch, pricing.chosen

    def of_model(values: list[Any], none: Any) -> Any:
        return np.array([*values, none])[chosen.of_item]

    is_riskless = of_model(
        [isinstance(one.loaded.model, RateModel) for one in chosen.models], False
    )
    marks_each = of_model(
        [isinstance(one.loaded.model, MarksBonds) for one in chosen.models], False
    )
    is_government = np.isin(batch.values("convention"), GOVERNMENTS)
    currencies = batch.label("currency")
    rated = [
        f"{currency} {rating}"
        for currency, rating in zip(currencies, batch.label("rating"), strict=True)
    ]
    ages = _quote_ages(connection, request, marks)
    return Origins(
        model=chosen.of_item,
        is_comparable=is_government | ~is_riskless,
        is_fallback=_fell_back(pricing, marks) & ~(is_government & is_riskless),
        model_age=of_model([(request.date - one.as_of).days for one in chosen.models], 0),
        # It is the job of such a model to mark bonds that did not trade.
        quote_age=np.where(marks_each & (ages <= request.max_age_days), np.nan, ages),
        peers=[only_where(~is_government, own) for own in (currencies, np.array(rated, object))],
    )


def _fell_back(pricing: Pricing, marks: Marks) -> Bools:
    """Past all the names in `model_by` of the bond or its issuer, or else past the first."""
    patterns, book = pricing.shared.request.model_by, pricing.book
    own = [pattern for pattern in patterns if {"id", "issuer"} & set(labels_in(pattern))]
    fell = np.full(len(marks.id), bool(patterns))
    for pattern in own or patterns[:1]:
        fell &= np.array(names_by(book, pattern, np.arange(len(fell))), object) != marks.model_name
    fell |= ~marks.model_name.astype(bool) & bool(patterns)
    return np.asarray(fell if book.own_models is None else fell & ~book.own_models.astype(bool))


def _quote_ages(connection: Connection, request: PriceRequest, marks: Marks) -> Floats:
    """Of the bonds that were to have a quote, and are marked without one."""
    ages, today = np.full(len(marks.id), np.nan), request.date.toordinal()
    rows = (~marks.is_quoted & np.isfinite(marks.clean_price) & marks.id.astype(bool)).nonzero()[0]
    if request.quotes and request.revision and len(rows):
        ids, view = marks.id[rows].tolist(), View(request.quotes, request.revision, last=today)
        meant = aliases.of_bonds(connection, ids)
        last: dict[str, float] = {}
        for name, day in histories.last_quoted(connection, view, [*ids, *meant]).items():
            last[meant.get(name, name)] = max(day, last.get(meant.get(name, name), 0))
        ages[rows] = [today - last.get(bond, -math.inf) for bond in ids]
    return ages

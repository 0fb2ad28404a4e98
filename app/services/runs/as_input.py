"""A run as the input of another request: a rerun, a price request, or an end of an attribution."""

import json
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import orjson
from sqlalchemy import Connection

from app.core.errors import Conflict, Invalid
from app.core.models.rate_kinds import AnyRateModel
from app.core.schema import Fields, adapter_for
from app.formats.replies.packed import expanded
from app.services.context import Context
from app.services.market.provenance import PINS, BookInputs
from app.services.models.resolver import AsPinned, find_state, load_on, model_adapter
from app.services.portfolio.attribution.holdings import ClosedBook
from app.services.portfolio.attribution.request import AttributionRequest
from app.services.runs.plan import made_by, step_jobs
from app.services.runs.stored import StoredRun, run_row
from app.store import jobs, runs

_OF_THE_TOTALS = {"reporting_currency", "fx", "fx_revision", "versus", "versus_revision"}
_OF_THE_BOOK = {
    "date",
    "items",
    "bonds",
    "models",
    "model",
    "model_by",
    *BookInputs.model_fields,
} - _OF_THE_TOTALS
"""What `run` stands in for. The run's other fields are defaults."""
_OF_THE_REPORT = {"measures", "scenarios", "include", "totals_by"}


def _stored_items(connection: Connection, run_id: str) -> list[Fields] | None:
    """An earlier release did not keep them."""
    packed = [part.items for part in runs.parts(connection, [run_id], "items")]
    return (
        [item for part in packed for item in orjson.loads(expanded(part))["items"]]
        if all(packed)
        else None
    )


def request_of(context: Context, run_id: str) -> Fields:
    """The request that made a run which has ended."""
    with context.database.read() as connection:
        if (row := run_row(connection, run_id)).status in jobs.OPEN:
            raise Conflict("run_open", f"the run is still {row.status}: wait for it, or cancel it")
        request: Fields = json.loads(row.request)
        if not request["prices"].get("positions") and request["prices"].get("bonds") is None:
            if (items := _stored_items(connection, run_id)) is None:
                raise Conflict("items_not_kept", "this run's items were not kept: submit it anew")
            request["prices"]["items"] = items
    return request


def with_run(
    context: Context, given: Any, *, keeps_report: bool = True, has_totals: bool = True
) -> Any:
    """A request's fields, with those that its `run` stands in for."""
    if not (isinstance(given, dict) and isinstance(run_id := given.get("run"), str)):
        return given
    with context.database.read() as connection:
        run = StoredRun.read(connection, run_id)
        fields = snapshot_of(connection, run, given)
    stated = {
        name: value
        for name, value in given.items()
        if value not in (None, [], {}) or name == "bonds"
    }
    if clash := sorted(
        name for name in stated.keys() & _OF_THE_BOOK if stated[name] != fields.get(name)
    ):
        raise Invalid(
            "invalid_request", f"{clash[0]} is that of the run: leave it out", field=clash[0]
        )
    if not keeps_report:
        fields = {name: value for name, value in fields.items() if name not in _OF_THE_REPORT}
    if not has_totals:
        fields = {name: value for name, value in fields.items() if name not in _OF_THE_TOTALS}
    return _unpinned(fields, given) | {
        name: value for name, value in given.items() if name not in _OF_THE_BOOK | {"run"}
    }


def _unpinned(fields: Fields, given: Fields) -> Fields:
    """A run's revision of one history is not that of another which the request names instead."""
    stale = {
        pin for pin, name in PINS.items() if given.get(name, fields.get(name)) != fields.get(name)
    }
    return {name: value for name, value in fields.items() if name not in stale}


def snapshot_of(connection: Connection, run: StoredRun, more: Fields) -> Fields:
    """The price request that gives the run's marks, whatever has been stored since."""
    fields = run.plan.prices | {"models": models_of(connection, run, more)}
    fields |= {
        name: run.outcome[name]
        for name in ("hull_white", "spread_factor", "positions_revision")
        if name in run.outcome
    }
    has_book = fields.get("positions") or fields.get("bonds") is not None
    if "bonds_revision" in fields:
        return fields if has_book else fields | {"items": _stored_items(connection, run.row.id)}
    apart = {"positions", "positions_revision", "bonds", "quotes", "revision"}
    return {name: fields[name] for name in fields.keys() - apart} | {"items": list(_as_items(run))}


def _as_items(run: StoredRun) -> Iterator[Fields]:
    """For a run of an earlier release, which pinned each bond's version and not their revision."""
    marks, versions, models = run.marks, run.named("bond_version"), run.named("model")
    for row in np.isfinite(marks.clean_price).nonzero()[0].tolist():
        if versions[row] is None:
            raise Conflict("items_not_kept", "this run's inline bonds were not kept")
        item: Fields = {"bond": marks.id[row], "bond_version": versions[row], "model": models[row]}
        if np.isfinite(marks.notional[row]):
            item["notional"] = float(marks.notional[row])
        yield item | (
            {"clean_price": float(marks.clean_price[row])} if marks.is_quoted[row] else {}
        )


def models_of(connection: Connection, run: StoredRun, more: Fields) -> Fields:
    """What each name meant to the run. Names that only `more` has mean what they would have."""
    prices, made = (
        run.plan.prices,
        made_by(connection, step_jobs(connection, run.row.id, len(run.plan.steps))),
    )
    named = {
        text
        for fields in (prices, more)
        for name in ("model", "benchmark", "hull_white", "spread_factor")
        for text in _texts_in(fields.get(name))
    }
    states = AsPinned(made, run.plan.newest_model).states(connection, named, 0, run.row.day)
    ids = {name: state.id for name, state in states.items()} | made
    ids |= dict(zip(run.named("model_name").tolist(), run.named("model").tolist(), strict=True))
    ids |= {
        prices[name]: run.outcome[name]
        for name in ("model", "benchmark")
        if isinstance(prices.get(name), str)
    }
    return {name: {"id": model} for name, model in ids.items() if name and model}


def _texts_in(value: object) -> Iterator[str]:
    """Any of them may be a model's name."""
    if isinstance(value, str):
        yield value
    for part in value.values() if isinstance(value, dict) else ():
        yield from _texts_in(part)


def curve_of(run: StoredRun) -> Any:
    """The run's benchmark, or else the default-free curve that its fits stand on; or None."""
    steps = json.loads(run.row.request).get("calibrations", ())
    return run.plan.prices.get("benchmark") or next(
        (step["rates"] for step in steps if step.get("rates")), None
    )


def with_end_runs(context: Context, given: Any) -> tuple[Any, dict[str, ClosedBook]]:
    """An attribution's fields with those of its runs, and the runs' books by `start` or `end`."""
    named = (
        {end: given.get(f"{end}_run") for end in ("start", "end")}
        if isinstance(given, dict)
        else {}
    )
    fields, books, models = Fields(), dict[str, ClosedBook](), Fields()
    with context.database.read() as connection:
        for end, run_id in named.items():
            if not isinstance(run_id, str):
                continue
            run = StoredRun.read(connection, run_id)
            if given.get(end) not in (None, str(run.date)):
                raise Invalid(
                    "invalid_request", f"{end} is not the date of {end}_run, {run.date}", field=end
                )
            snapshot = run.plan.prices | {
                name: run.outcome[name]
                for name in ("hull_white", "spread_factor", "positions_revision")
                if name in run.outcome
            }
            inherited = {
                name: snapshot[name]
                for name in snapshot.keys()
                & AttributionRequest.model_fields.keys() - _OF_THE_REPORT
            }
            if end == "start":  # later days were not known to it
                inherited = {
                    name: value for name, value in inherited.items() if "revision" not in name
                }
            curve = given.get("benchmark") or curve_of(run) or curve_under(connection, run)
            if not curve:
                raise Invalid("no_curve", "the run has no curve: give benchmark", field="benchmark")
            fields = (
                {name: fields[name] for name in fields.keys() & {"start"}}
                | inherited
                | {end: str(run.date), "benchmark": curve}
            )
            models[str(run.date)] = models_of(connection, run, {"benchmark": curve})
            books[end] = _closed_book(run, curve)
    if not books:
        return given, {}
    if "items" not in given and not fields.get("positions"):
        fields["items"] = []
    return _unpinned(fields, given) | given | {
        "models": models | (given.get("models") or {})
    }, books


def curve_under(connection: Connection, run: StoredRun) -> Any:
    """The default-free curve of the run's first model, inline; None if it has no model."""
    given = run.plan.prices.get("model")
    ref = next(filter(None, [run.outcome.get("model"), *run.named("model").tolist()]), None)
    model = (
        load_on(connection, find_state(connection, ref, run.date)).model
        if ref
        else given and model_adapter().validate_python(given)
    )
    return model and (model.default_free() or model).model_dump(mode="json", exclude_none=True)


def _closed_book(run: StoredRun, curve: Any) -> ClosedBook:
    marks, versions = run.marks, run.named("bond_version")
    if (
        any(version is None for version in versions[np.isfinite(run.market_values)].tolist())
        or not np.isfinite(marks.notional).all()
    ):
        raise Invalid(
            "invalid_request", f"{run.row.id} is not a book of stored bonds with notionals"
        )
    notionals, values = defaultdict[str, float](float), defaultdict[str, float](float)
    for bond, notional, value in zip(
        marks.id.tolist(), marks.notional.tolist(), run.market_values.tolist(), strict=True
    ):
        notionals[bond] += notional
        values[bond] += value
    held = {bond: notional for bond, notional in notionals.items() if notional}
    dirty = {bond: 100 * values[bond] / notional for bond, notional in held.items()}
    benchmark = adapter_for(AnyRateModel).validate_python(curve)
    return ClosedBook(
        held, dirty, dict(zip(marks.id.tolist(), versions.tolist(), strict=True)), benchmark
    )

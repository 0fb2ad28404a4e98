"""Pin the data that a calibration names, and load exactly that, now or later."""

import datetime as dt
import json
from collections.abc import Iterable, Mapping

import numpy as np
from sqlalchemy import Connection

from app.core.bonds.dates import iso
from app.core.calibration.shared.market import Market, QuoteHistory, Timeline, YieldHistory
from app.core.calibration.shared.request import Calibration, Inputs
from app.core.curves.compounding import PERIODS_PER_YEAR
from app.core.curves.tenors import years_from_label
from app.core.errors import Invalid
from app.core.estimation.panel import Panel
from app.core.models.base import Model, parents_of
from app.core.models.given import Reference, resolved
from app.core.schema import Frozen
from app.services.bonds import selected, terms_of
from app.services.histories import Summary, summary_of, view_of
from app.services.resolver import check_size, find_state, load, load_on, one_currency
from app.settings import Settings
from app.store import bonds, histories, models
from app.store.histories import Kind, View


class Pins(Frozen):
    revisions: dict[str, int]
    """By the request field that names the history."""
    bonds: dict[str, int]
    models: dict[str, str]
    """Ids, by the references that the request used."""


def _window(connection: Connection, kind: Kind, summary: Summary, inputs: Inputs) -> View:
    """It must hold data."""
    view = view_of(summary, summary.end if inputs.latest_only else inputs.start, inputs.end)
    if not histories.days_of(connection, kind, view, 1):
        when = f"on {iso(view.first)}" if view.first == view.last else "between the dates given"
        earlier = histories.days_of(connection, kind, view._replace(first=0), 1, latest=True)
        hint = f"; the last date before is {iso(earlier[0])}" if earlier else ""
        detail = (
            f"{summary.name} runs from {summary.start} to {summary.end} and has no {kind} "
            f"{when}{hint}"
        )
        raise Invalid("no_data", detail, field=kind)
    return view


def pin(connection: Connection, request: Calibration, settings: Settings) -> Pins:
    settings.require_within(
        "max_model_dimension", request.dimension(), "the model's number of states"
    )
    inputs, revisions, versions, ends = request.inputs(), {}, {}, []
    for role, name in inputs.histories.items():
        summary = summary_of(
            connection, "yields", name, request.revision if role == "yields" else None
        )
        revisions[role] = summary.revision
        ends.append(summary.end)
    if inputs.quotes and inputs.bonds:
        summary = summary_of(connection, "quotes", inputs.quotes, request.revision)
        revisions["quotes"] = summary.revision
        ends.append(summary.end)
        batch, held = selected(connection, inputs.bonds)
        versions = dict(zip(batch.label("id").tolist(), held, strict=True))
        if inputs.group_by or inputs.bonds.ids is None:
            quoted = histories.quoted_bonds(
                connection, _window(connection, "quotes", summary, inputs)
            )
            versions = {bond: version for bond, version in versions.items() if bond in quoted}
        if not versions:
            detail = f"{inputs.quotes} has no quote for a selected bond on the dates given"
            raise Invalid("no_data", detail, field="bonds")

    ids = {}
    for role, parent in parents_of(request).items():
        check_size(parent, settings)
        for ref in (part.ref for part in parent.lineage() if isinstance(part, Reference)):
            # Parameters to re-mark, or to start from, may come from any date.
            date = None if role == "parameters" else inputs.end or min(ends, default=None)
            ids[ref] = find_state(connection, ref, date).id
    return Pins(revisions=revisions, bonds=versions, models=ids)


def load_market(
    connection: Connection, request: Calibration, pins: Pins
) -> tuple[Market, str | None]:
    """With the currency that all of it shares."""
    inputs, loaded, quotes = request.inputs(), {}, None
    currencies: list[str | None] = []
    for role, name in inputs.histories.items():
        summary = summary_of(connection, "yields", name, pins.revisions[role])
        loaded[role] = _yields(connection, summary, _window(connection, "yields", summary, inputs))
        currencies.append(summary.currency)
    if inputs.quotes:
        summary = summary_of(connection, "quotes", inputs.quotes, pins.revisions["quotes"])
        quotes = _quotes(connection, _window(connection, "quotes", summary, inputs), pins.bonds)
        currencies += [bond.effective_currency for bond in quotes.bonds]
    parents = {
        role: _timeline(connection, role, given, pins, inputs)
        for role, given in parents_of(request).items()
    }
    currencies += [
        part.currency for timeline in parents.values() for part in timeline.model.lineage()
    ]
    return Market(loaded, quotes, parents), one_currency(currencies)


def _panel(cells: Mapping[tuple[int, str], float], series: Iterable[str]) -> Panel:
    days = sorted({day for day, _ in cells})
    rows, columns = ({key: i for i, key in enumerate(keys)} for keys in (days, series))
    values = np.full((len(rows), len(columns)), np.nan)
    for (day, name), value in cells.items():
        values[rows[day], columns[name]] = value
    return Panel(np.array(days), values)


def _yields(connection: Connection, summary: Summary, view: View) -> YieldHistory:
    assert summary.basis is not None
    assert summary.compounding is not None
    by_day = histories.read_rates(connection, view)
    cells = {(day, label): rate for day, rates in by_day.items() for label, rate in rates.items()}
    labels = sorted({label for _, label in cells}, key=years_from_label)
    tenors = np.array([years_from_label(label) for label in labels])
    frequency = PERIODS_PER_YEAR[summary.compounding]
    return YieldHistory(summary.name, summary.basis, frequency, tenors, _panel(cells, labels))


def _quotes(connection: Connection, view: View, versions: Mapping[str, int]) -> QuoteHistory:
    rows = bonds.at_versions(connection, versions.items())
    cells = {
        at: prices[0] for at, prices in histories.read_quotes(connection, view, versions).items()
    }
    if not cells:
        raise Invalid(
            "no_data",
            f"{view.name} has no quote for a selected bond on the dates given",
            field="bonds",
        )
    ordered = sorted(rows)
    return QuoteHistory(
        [terms_of(rows[key]) for key in ordered], _panel(cells, (bond for bond, _ in ordered))
    )


def _timeline(
    connection: Connection, role: str, given: Model, pins: Pins, inputs: Inputs
) -> Timeline:
    end = None if role == "parameters" else inputs.end
    if not isinstance(given, Reference):
        return Timeline(
            resolved(
                given,
                lambda ref: (
                    load_on(connection, find_state(connection, pins.models[ref], end)).model
                ),
            )
        )
    model_id = pins.models[given.ref]
    loaded = load(connection, model_id)
    earlier = (
        models.latest_state(connection, model_id, inputs.start.toordinal())
        if inputs.start
        else None
    )
    rows = models.states_between(
        connection, model_id, earlier.day if earlier else 0, (end or dt.date.max).toordinal()
    )
    days = np.array([row.day for row in rows], dtype=np.int64)
    return Timeline(loaded.model, days, [json.loads(row.state) for row in rows], loaded.sampling)

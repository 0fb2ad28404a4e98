"""Load exactly the data that a calibration pinned."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import Connection

from app.core.calibration.shared.market import (
    Market,
    QuoteHistory,
    SeriesHistory,
    Timeline,
    YieldHistory,
)
from app.core.calibration.shared.request import Calibration, Inputs
from app.core.errors import Invalid, listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Model, parents_of
from app.core.models.given import Reference, resolved
from app.core.models.marks import goes_on_from
from app.core.pricing.coupons import Fixings
from app.core.pricing.unknown_index import as_fixed
from app.core.schema import Notice
from app.services.bonds.terms import terms_of
from app.services.calibration.corrections import changes_since
from app.services.calibration.pins import GRID_OF, Pins, quote_window
from app.services.histories.kind import HistoryKind
from app.services.histories.kinds.series import SERIES
from app.services.histories.kinds.yields import YIELDS
from app.services.histories.summary import Summary
from app.services.market.fixings import load_fixings
from app.services.market.panels import history_from, panel_of, window
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import find_state, load_all, load_on, one_currency
from app.store import bonds, models
from app.store.histories import View


class Markets:
    """Loads the markets of requests that differ at most in their bonds and their parents.

    What they share is read once.
    """

    def __init__(
        self, snapshot: Snapshot, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> None:
        self._snapshot, self._connection = snapshot, snapshot.connection
        self._inputs, revisions = requests[0].inputs(), pins[0].revisions
        self._timelines: dict[tuple[str, str], Timeline] = {}
        self._fixings: Fixings = {}
        self._histories, self._currencies = {}, []
        for role, name in self._inputs.histories.items():
            summary, view = self._pinned(YIELDS, name, revisions[role])
            rates = YIELDS.storage.by_day(self._connection, view)
            self._histories[role] = history_from(summary, rates)
            self._currencies.append(summary.currency)
        self._series = None
        if self._inputs.series:
            summary, view = self._pinned(SERIES, self._inputs.series, revisions["series"])
            stored = SERIES.storage.read(self._connection, view).items()
            cells = {(day, SERIES.key_fields(key)["series"]): value for (day, key), value in stored}
            names = sorted({name for _, name in cells})
            self._series = SeriesHistory(summary.name, names, panel_of(cells, names))
        if self._inputs.grid:
            (role, name), grid = self._inputs.grid, GRID_OF[self._inputs.grid[0]]
            self._grid, view = self._pinned(grid, name, revisions[role])
            self._rows = grid.by_row(self._connection, view)
            self._currencies.append(self._grid.currency)
        if self._inputs.quotes:
            self._sources = pins[0].quote_sources(snapshot, self._inputs.quotes)
            self._read_quotes(quote_window(self._sources, self._inputs), requests, pins)

    def _pinned(self, kind: HistoryKind[Any], name: str, revision: int) -> tuple[Summary, View]:
        summary = self._snapshot.history(kind, name, revision)
        return summary, window(self._snapshot, kind, summary, self._inputs)

    def _read_quotes(
        self, view: View, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> None:
        """A filter that goes on from its last state needs only what came after it."""
        self._last_day = view.last
        versions = {bond: version for pin in pins for bond, version in pin.bonds.items()}
        self._terms = {row.id: row for row in bonds.at_versions(self._connection, versions)}
        by_first_day: dict[int, list[str]] = defaultdict(list)
        for pin, since in zip(pins, self._last_states(requests, pins), strict=True):
            by_first_day[since + 1 if since else view.first] += pin.bonds
        self._prices: dict[str, dict[int, float]] = defaultdict(dict)
        for first, ids in by_first_day.items():
            stored = self._sources.between(first, view.last, ids).prices
            for (day, bond), price in stored.items():
                self._prices[bond][day] = price
        first = min(by_first_day)
        if self._inputs.goes_on:
            self._inputs = self._inputs._replace(start=dt.date.fromordinal(first))
        if pins[0].fixings:
            batch = BondBatch.of(list(map(terms_of, self._terms.values())))
            self._fixings = load_fixings(self._snapshot, batch, pins[0].fixings, first, view.last)

    def _last_states(
        self, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> list[int | None]:
        """The day that each request's filter goes on from, if it does."""
        if not self._inputs.goes_on:
            return [None] * len(pins)
        given = [parents_of(request).get("parameters") for request in requests]
        ids = {
            pin.models[one.ref]
            for one, pin in zip(given, pins, strict=True)
            if isinstance(one, Reference)
        }
        states = models.last_states(self._connection, ids)
        stored = zip(states, load_all(self._connection, states), strict=True)
        self._remembered = {state.id: loaded.model for state, loaded in stored}
        return [
            goes_on_from(self._parameters(one, pin), pin.bonds, self._inputs.start, self._last_day)
            for one, pin in zip(given, pins, strict=True)
        ]

    def _parameters(self, given: Model | None, pins: Pins) -> Model | None:
        return self._remembered[pins.models[given.ref]] if isinstance(given, Reference) else given

    def load(self, request: Calibration, pins: Pins) -> tuple[Market, str | None]:
        """With the currency that all of it shares."""
        quotes = self._quotes(sorted(pins.bonds)) if self._inputs.quotes else None
        parents = {
            role: self._timeline(role, given, pins) for role, given in parents_of(request).items()
        }
        currencies = [
            *self._currencies,
            *(bond.effective_currency for bond in (quotes.bonds if quotes else ())),
            # A prior lends only its shape.
            *(
                m.currency
                for role, one in parents.items()
                if role != "prior"
                for m in one.model.lineage()
            ),
        ]
        grid = self._grid_rows(request.inputs().issuer) if self._inputs.grid else {}
        market = Market(self._histories, quotes, parents, self._fixings, grid, self._series)
        return market, one_currency(currencies)

    def forgotten(self, request: Calibration, pins: Pins) -> list[Notice]:
        """A warning, if the filter goes on from a state whose data has changed since."""
        given = parents_of(request).get("parameters")
        if not (self._inputs.goes_on and isinstance(given, Reference)):
            return []
        model, start = pins.models[given.ref], request.inputs().start
        since = goes_on_from(self._remembered[model], pins.bonds, start, self._last_day)
        view = View(str(self._inputs.quotes), pins.revisions["quotes"], last=since or 0)
        return changes_since(self._snapshot.bonds, model, view, pins) if since else []

    def _grid_rows(self, issuer: str | None) -> dict[str, YieldHistory]:
        if issuer and issuer not in self._rows:
            detail = (
                f"{self._grid.name} has no spreads of {issuer} on the dates given; "
                f"it has {listed(sorted(self._rows))}"
            )
            raise Invalid("no_data", detail, field="issuer")
        rows = [issuer] if issuer else list(self._rows)
        return {row: history_from(self._grid, self._rows[row]) for row in rows}

    def _quotes(self, ids: list[str]) -> QuoteHistory:
        cells = {(day, bond): price for bond in ids for day, price in self._prices[bond].items()}
        if not (cells or self._inputs.goes_on):
            detail = f"{self._inputs.quotes} has no quote for a selected bond on the dates given"
            raise Invalid("no_data", detail, field="bonds")
        terms = [as_fixed(terms_of(self._terms[bond])) for bond in ids]
        return QuoteHistory(terms, panel_of(cells, ids), self._last_day)

    def _timeline(self, role: str, given: Model, pins: Pins) -> Timeline:
        if role == "parameters" and self._inputs.goes_on and isinstance(given, Reference):
            return Timeline(self._remembered[pins.models[given.ref]])
        key = role, given.ref if isinstance(given, Reference) else ""
        if key not in self._timelines:
            self._timelines[key] = _timeline(self._connection, role, given, pins, self._inputs)
        return self._timelines[key]


def load_market(snapshot: Snapshot, request: Calibration, pins: Pins) -> tuple[Market, str | None]:
    return Markets(snapshot, [request], [pins]).load(request, pins)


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
    loaded = load_on(connection, find_state(connection, model_id, None))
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

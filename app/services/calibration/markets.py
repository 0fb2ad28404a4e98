"""Load exactly the data that a calibration pinned."""

import datetime as dt
import json
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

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
from app.core.curves.compounding import PERIODS_PER_YEAR
from app.core.curves.tenors import years_from_label
from app.core.errors import Invalid, listed
from app.core.estimation.panel import Panel
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import Model, parents_of
from app.core.models.given import Reference, resolved
from app.core.models.marks import goes_on_from
from app.core.pricing.coupons import Fixings
from app.formats.uploads.histories.series import SERIES
from app.services.bonds.storing import terms_of
from app.services.calibration.pins import Pins, window
from app.services.histories.grids import GRID_OF, by_row
from app.services.histories.reading import Summary, summary_of
from app.services.market.fixings import load_fixings
from app.services.models.resolver import find_state, load_all, load_on, one_currency
from app.store import aliases, bonds, histories, models
from app.store.histories import Rates, View


class Markets:
    """Loads the markets of requests that differ at most in their bonds and their parents.

    What they share is read once.
    """

    def __init__(
        self, connection: Connection, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> None:
        self._connection, self._inputs = connection, requests[0].inputs()
        self._timelines: dict[tuple[str, str], Timeline] = {}
        self._fixings: Fixings = {}
        self._histories, self._currencies, revisions = {}, [], pins[0].revisions
        for role, name in self._inputs.histories.items():
            summary = summary_of(connection, "yields", name, revisions[role])
            view = window(connection, "yields", summary, self._inputs)
            self._histories[role] = history_from(summary, histories.read_rates(connection, view))
            self._currencies.append(summary.currency)
        self._series = None
        if self._inputs.series:
            summary = summary_of(connection, "series", self._inputs.series, revisions["series"])
            rows = by_row(connection, SERIES, window(connection, "series", summary, self._inputs))
            cells = {(day, name): own[""] for name in rows for day, own in rows[name].items()}
            self._series = SeriesHistory(summary.name, sorted(rows), _panel(cells, sorted(rows)))
        if self._inputs.grid:
            (role, name), grid = self._inputs.grid, GRID_OF[self._inputs.grid[0]]
            self._grid = summary_of(connection, grid.kind, name, revisions[role])
            self._rows = by_row(
                connection, grid, window(connection, grid.kind, self._grid, self._inputs)
            )
            self._currencies.append(self._grid.currency)
        if self._inputs.quotes:
            summary = summary_of(connection, "quotes", self._inputs.quotes, revisions["quotes"])
            self._read_quotes(window(connection, "quotes", summary, self._inputs), requests, pins)

    def _read_quotes(
        self, view: View, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> None:
        """A filter that goes on from its last state needs only what came after it."""
        connection, self._last_day = self._connection, view.last
        versions = {bond: version for own in pins for bond, version in own.bonds.items()}
        self._terms = {row.id: row for row in bonds.at_versions(connection, versions)}
        by_first_day: dict[int, list[str]] = defaultdict(list)
        for own, since in zip(pins, self._last_states(requests, pins), strict=True):
            by_first_day[since + 1 if since else view.first] += own.bonds
        self._prices: dict[str, dict[int, float]] = defaultdict(dict)
        for first, own_ids in by_first_day.items():
            meant = aliases.of_bonds(connection, own_ids)
            for ids in filter(None, (list(meant), own_ids)):  # a bond's own id wins
                quotes = histories.read_quotes(connection, view._replace(first=first), ids)
                for (day, bond), prices in quotes.items():
                    self._prices[meant.get(bond, bond)][day] = prices[0]
        first = min(by_first_day)
        if self._inputs.goes_on:
            self._inputs = self._inputs._replace(start=dt.date.fromordinal(first))
        if pins[0].fixings:
            batch = BondBatch.of(list(map(terms_of, self._terms.values())))
            self._fixings = load_fixings(connection, batch, pins[0].fixings, first, view.last)

    def _last_states(
        self, requests: Sequence[Calibration], pins: Sequence[Pins]
    ) -> list[int | None]:
        """The day that each request's filter goes on from, if it does."""
        if not self._inputs.goes_on:
            return [None] * len(pins)
        given = [parents_of(request).get("parameters") for request in requests]
        ids = {
            own.models[one.ref]
            for one, own in zip(given, pins, strict=True)
            if isinstance(one, Reference)
        }
        states = models.last_states(self._connection, ids)
        stored = zip(states, load_all(self._connection, states), strict=True)
        self._remembered = {state.id: loaded.model for state, loaded in stored}
        return [
            goes_on_from(self._parameters(one, own), own.bonds, self._inputs.start, self._last_day)
            for one, own in zip(given, pins, strict=True)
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
        terms = [terms_of(self._terms[bond]) for bond in ids]
        return QuoteHistory(terms, _panel(cells, ids), self._last_day)

    def _timeline(self, role: str, given: Model, pins: Pins) -> Timeline:
        if role == "parameters" and self._inputs.goes_on and isinstance(given, Reference):
            return Timeline(self._remembered[pins.models[given.ref]])
        key = role, given.ref if isinstance(given, Reference) else ""
        if key not in self._timelines:
            self._timelines[key] = _timeline(self._connection, role, given, pins, self._inputs)
        return self._timelines[key]


def load_market(
    connection: Connection, request: Calibration, pins: Pins
) -> tuple[Market, str | None]:
    return Markets(connection, [request], [pins]).load(request, pins)


def _panel(cells: Mapping[tuple[int, str], float], series: Iterable[str]) -> Panel:
    days = sorted({day for day, _ in cells})
    rows, columns = ({key: i for i, key in enumerate(keys)} for keys in (days, series))
    values = np.full((len(rows), len(columns)), np.nan)
    for (day, name), value in cells.items():
        values[rows[day], columns[name]] = value
    return Panel(np.array(days, np.int64), values)


def history_from(summary: Summary, by_day: Rates) -> YieldHistory:
    cells = {(day, label): rate for day, rates in by_day.items() for label, rate in rates.items()}
    labels = sorted({label for _, label in cells}, key=years_from_label)
    tenors = np.array([years_from_label(label) for label in labels])
    frequency = PERIODS_PER_YEAR[summary.compounding or "continuous"]
    basis, panel = summary.basis or "spread", _panel(cells, labels)
    return YieldHistory(summary.name, basis, frequency, tenors, panel, summary.currency or "USD")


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

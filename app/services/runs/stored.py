"""A run that has succeeded, with each bond's mark and what that rested on."""

import datetime as dt
import json
from dataclasses import dataclass

import numpy as np
from sqlalchemy import Connection

from app.core.errors import Conflict, NotFound
from app.core.instruments.bonds.columns import Labels
from app.core.numerics.arrays import Floats
from app.core.numerics.lazy import lazy
from app.core.portfolio.mark_checks import MarkFigures
from app.core.pricing.results import Results
from app.core.schema import Fields
from app.core.ticket import expect, stoppable
from app.formats.replies.packed import unpack_columns, unpack_results
from app.services.runs.plan import Plan, plan_of
from app.store import jobs, runs
from app.store.database import Record


def run_row(connection: Connection, run_id: str) -> Record:
    if (row := runs.get(connection, run_id)) is None:
        raise NotFound("unknown_run", f"no run has the id {run_id!r}: see GET /v1/runs")
    return row


def succeeded_row(connection: Connection, run_id: str) -> Record:
    if (row := run_row(connection, run_id)).status != "succeeded":
        state = (
            f"is still {row.status}" if row.status in jobs.OPEN else f"has the status {row.status}"
        )
        raise Conflict("no_results", f"the run {state}, so it has no marks")
    return row


@dataclass
class StoredRun:
    """Arrays run along its items. All of this is there for a run of any release."""

    row: Record
    plan: Plan
    marks: MarkFigures
    results: Results

    @classmethod
    def read(cls, connection: Connection, run_id: str) -> "StoredRun":
        row = succeeded_row(connection, run_id)
        expect(json.loads(row.outcome)["items"])
        parts = runs.parts(connection, [run_id], "marks", "results")
        marks = [unpack_columns(part.marks) for part in parts]
        figures = MarkFigures(
            **{name: np.concatenate([part[name] for part in marks]) for name in marks[0]}
        )
        results = Results.joined(unpack_results(part.results) for part in stoppable(parts))
        return cls(row, plan_of(connection, run_id), figures, results)

    @property
    def date(self) -> dt.date:
        return dt.date.fromordinal(self.row.day)

    @lazy
    def outcome(self) -> Fields:
        return dict(json.loads(self.row.outcome))

    def named(self, name: str) -> Labels:
        """What the results say of each item, such as its `bond_version`; None where nothing."""
        cells = self.results.names.get(name)
        return (
            cells
            if cells is not None and len(cells) == self.results.count
            else np.full(self.results.count, None)
        )

    @lazy
    def market_values(self) -> Floats:
        return self.results.numbers("market_value")

    @lazy
    def fx_rates(self) -> Floats:
        """So many of the reporting currency for one of each item's; 1 if the run has none."""
        return np.array([rate or 1.0 for rate in self.named("fx_rate").tolist()])

    @lazy
    def price_sources(self) -> Labels:
        if "price_source" in self.results.names:
            return self.named("price_source")
        sources = np.where(
            self.marks.is_quoted, self.plan.prices.get("quotes") or "item", "model"
        ).astype(object)
        sources[np.isnan(self.marks.clean_price)] = None
        return sources

    @lazy
    def row_of(self) -> dict[str, int]:
        """By id. If a bond is in several items, the last."""
        return {bond: row for row, bond in enumerate(self.marks.id.tolist()) if bond}

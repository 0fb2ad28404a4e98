"""Bond quotes resolved into settlements, cash flows and dirty prices."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.bonds.batch import BondBatch
from app.core.bonds.cash_flows import CashFlows, cash_flows
from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.periods import to_maturity
from app.core.bonds.provisions import Provisions, provisions
from app.core.bonds.selection import Selection
from app.core.bonds.settlement import default_settlement
from app.core.calibration.shared.market import QuoteHistory
from app.core.errors import Invalid, listed
from app.core.estimation.panel import Panel
from app.core.models.coverage import Coverage
from app.core.numerics.arrays import Floats, Ints, owners
from app.core.schema import Notice


@dataclass(frozen=True)
class Quoted:
    """The usable quotes, flat, by date and then by bond."""

    batch: BondBatch
    panel: Panel
    date: Ints
    """Its row in the panel."""
    row: Ints
    settlement: Ints
    flows: CashFlows
    dirty: Floats

    @classmethod
    def of(cls, batch: BondBatch, panel: Panel) -> "Quoted":
        offsets, row, clean = panel.flat
        date = owners(offsets)
        settlement = default_settlement(batch, row, panel.days[date])
        flows = cash_flows(batch, to_maturity(batch, row, settlement))
        return cls(batch, panel, date, row, settlement, flows, clean + flows.accrued)

    @property
    def ids(self) -> list[str]:
        return list(self.batch.label("id"))

    @property
    def years(self) -> Floats:
        days_left = self.batch.terms["maturity"][self.row] - self.panel.days[self.date]
        return np.asarray(days_left / DAYS_PER_YEAR)

    @cached_property
    def provisions(self) -> Provisions:
        return provisions(self.batch, self.row, self.settlement)

    def coverage(self) -> Coverage:
        issuers, coupons = set(self.batch.label("issuer")), self.provisions.coupon
        return Coverage(
            max_years=float(self.years.max()),
            min_coupon=float(coupons.min()),
            max_coupon=float(coupons.max()),
            issuer=issuers.pop() if len(issuers) == 1 else None,
        )

    def left_out(self, terms: Iterable[str]) -> list[Notice]:
        """A warning for each of these provisions that a quoted bond still has."""
        warnings, ids = [], self.ids
        for term in terms:
            rows = np.unique(self.row[getattr(self.provisions, term)]).tolist()
            if rows:
                message = f"the model leaves out the {term} of {listed([ids[i] for i in rows])}"
                warnings.append(Notice(code="provision_ignored", message=message))
        return warnings


def usable_quotes(
    quotes: QuoteHistory, panel: Panel, selection: Selection
) -> tuple[Quoted, list[str]]:
    """Leave out quotes of bonds that have matured or are outside the selection.

    Also returns the ids of the bonds that are left with none. No date is removed.
    """
    batch = BondBatch.of(quotes.bonds)
    offsets, row, clean = panel.flat
    traded, maturity = panel.days[owners(offsets)], batch.terms["maturity"][row]
    live = (default_settlement(batch, row, traded) < maturity) & selection.spans(maturity - traded)
    values = panel.spread_out(np.where(live, clean, np.nan))

    seen = np.asarray(np.isfinite(values).any(axis=0))
    if not seen.any():
        detail = "no selected bond has a quote on the sampled dates while it is outstanding"
        raise Invalid("no_data", detail, field="bonds")
    kept = batch.take(np.flatnonzero(seen))
    dropped = [str(bond.id) for bond, s in zip(quotes.bonds, seen, strict=True) if not s]
    return Quoted.of(kept, Panel(panel.days, values[:, seen])), dropped

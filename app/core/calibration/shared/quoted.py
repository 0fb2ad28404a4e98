"""Bond quotes resolved into settlements, cash flows and dirty prices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.calibration.shared.market import Market
from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid, listed
from app.core.estimation.panel import Panel
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows, fixed_flows
from app.core.instruments.bonds.doubts import doubts_by_id
from app.core.instruments.bonds.periods import Holdings, periods_of, to_maturity
from app.core.instruments.bonds.provisions import Provisions, provisions
from app.core.instruments.bonds.selection import Selection
from app.core.instruments.bonds.settlement import default_settlement
from app.core.models.coverage import Coverage
from app.core.numerics.arrays import Bools, Floats, Ints, owners, ragged_take, row_sums
from app.core.pricing.coupons import MarketDay, Resolved, coupon_bounds, resolve, unfit_histories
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
    market: Market
    unvalued: Sequence[Notice] = ()
    """About the quotes that were left out."""

    @classmethod
    def of(
        cls, batch: BondBatch, panel: Panel, market: Market, unvalued: Sequence[Notice] = ()
    ) -> "Quoted":
        offsets, row, clean = panel.flat
        date = owners(offsets)
        settlement = default_settlement(batch, row, panel.days[date])
        flows = flows_by_day(batch, to_maturity(batch, row, settlement), panel.days[date], market)
        return cls(
            batch, panel, date, row, settlement, flows, clean + flows.accrued, market, unvalued
        )

    def day(self, date: int) -> MarketDay:
        today = int(self.panel.days[date])
        return self.market.on(today) if self.batch.floats.any() else MarketDay(today)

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
        """A warning for each of these provisions that a quoted bond still has, and others."""
        warnings, ids = [*self.unvalued], self.ids
        for term in terms:
            rows = np.unique(self.row[getattr(self.provisions, term)]).tolist()
            if rows:
                message = f"the model leaves out the {term} of {listed([ids[i] for i in rows])}"
                warnings.append(Notice(code="provision_ignored", message=message))
        for name, bounds in zip(("floor", "cap"), coupon_bounds(self.batch), strict=True):
            if bounded := self.batch.label("id")[~np.isnan(bounds)].tolist():
                message = f"the {name}'s option value is left out of {listed(bounded)}"
                warnings.append(Notice(code=f"{name}_option_ignored", message=message))
        return warnings + doubts_by_id(self.batch)


def _by_day(
    batch: BondBatch, holdings: Holdings, days: Ints, market: Market
) -> Iterator[tuple[Ints, Resolved]]:
    """The floaters among the holdings, and their flows, for each day on which some are valued."""
    floats = batch.floats[holdings.row]
    for day in np.unique(days[floats]).tolist():
        of_day = (floats & (days == day)).nonzero()[0]
        yield of_day, resolve(batch, holdings.take(of_day), market.on(day))


def flows_by_day(batch: BondBatch, holdings: Holdings, days: Ints, market: Market) -> CashFlows:
    """Each holding's flows as they are expected on its own day."""
    flows = fixed_flows(batch, holdings, periods_of(batch, holdings))
    for of_day, resolved in _by_day(batch, holdings, days, market):
        _, places = ragged_take(flows.offsets, of_day)
        flows.amount[places], flows.interest[places] = (
            resolved.flows.amount,
            resolved.flows.interest,
        )
        flows.accrued[of_day] = resolved.flows.accrued
    return flows


def _lacking(batch: BondBatch, holdings: Holdings, days: Ints, market: Market) -> dict[int, str]:
    """Why some holdings' coupons cannot be had."""
    unfit = unfit_histories(batch, market.fixings)
    found: dict[int, str] = {}
    for of_day, resolved in _by_day(batch, holdings, days, market):
        unknown = ~np.isfinite(row_sums(resolved.flows.amount, resolved.flows.offsets))
        found |= dict.fromkeys(
            of_day[unknown].tolist(), "its index has neither a fixing nor a curve"
        )
        lacking = resolved.coupons.lacking() if resolved.coupons else {}
        found |= {int(of_day[place]): problem.detail for place, problem in lacking.items()}
    for place in np.isin(holdings.row, list(unfit)).nonzero()[0].tolist():
        found[place] = unfit[holdings.row[place]].detail
    return found


def usable_quotes(
    market: Market,
    panel: Panel,
    selection: Selection,
    cannot_value: Callable[[BondBatch], Iterable[tuple[Bools, str]]] = lambda _: (),
) -> tuple[Quoted, list[str]]:
    """Leave out quotes of bonds that have matured, are outside the selection, or cannot be valued.

    Also returns the ids of the bonds that are left with none. No date is removed.
    """
    assert market.quotes is not None
    quotes, batch = market.quotes, BondBatch.of(market.quotes.bonds)
    offsets, row, clean = panel.flat
    traded, maturity = panel.days[owners(offsets)], batch.redemption_days[row]
    settlement = default_settlement(batch, row, traded)
    live = (settlement < maturity) & selection.spans(maturity - traded)
    places = live.nonzero()[0]
    reasons = _lacking(
        batch, to_maturity(batch, row[places], settlement[places]), traded[places], market
    )
    for rows, reason in cannot_value(batch):
        reasons |= dict.fromkeys(rows[row[places]].nonzero()[0].tolist(), reason)
    live[places[list(reasons)]] = False
    by_bond = {batch.label("id")[row[places[place]]]: reason for place, reason in reasons.items()}
    told = listed([f"{bond} ({reason})" for bond, reason in by_bond.items()], 5)
    message = f"{len(reasons)} quotes cannot be valued and are left out: {told}"
    unvalued = [Notice(code="quotes_unvalued", message=message)] if reasons else []
    values = panel.spread_out(np.where(live, clean, np.nan))

    seen = np.asarray(np.isfinite(values).any(axis=0))
    if not seen.any():
        detail = "no selected bond has a quote on the sampled dates while it is outstanding"
        raise Invalid("no_data", message if reasons else detail, field="bonds")
    kept = batch.take(np.flatnonzero(seen))
    dropped = [str(bond.id) for bond, s in zip(quotes.bonds, seen, strict=True) if not s]
    return Quoted.of(kept, Panel(panel.days, values[:, seen]), market, unvalued), dropped

"""The amount that a make-whole call pays under its indenture."""

from dataclasses import replace

import numpy as np

from app.core.curves.bootstrap import par_yields
from app.core.dates.day_counts import THIRTY_E, THIRTY_US, days_360
from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows, fixed_flows
from app.core.instruments.bonds.conventions import YieldRule
from app.core.instruments.bonds.periods import Holdings, periods_of
from app.core.instruments.bonds.provisions import make_whole_redemptions
from app.core.models.base import Model
from app.core.numerics.arrays import Floats, Ints, owners, row_sums
from app.core.numerics.compiled import kernel


def par_yields_on(
    curve: Model, today: int, days: Ints | Floats, year: float = DAYS_PER_YEAR
) -> Floats:
    """The semiannual par yield to each day, with two coupons in every `year` days."""
    distinct, place = np.unique(days.astype(float), return_inverse=True)
    stretch = year / DAYS_PER_YEAR
    return par_yields(lambda years: curve.log_discount(stretch * years), (distinct - today) / year)[
        place
    ]


def make_whole_flows(batch: BondBatch, settlement: Ints) -> tuple[CashFlows, Floats]:
    """Each bond's flows to the make-whole's end, and its spread: NaN if none is open.

    An open one ends before any coupon floats.
    """
    terms = batch.terms
    is_open = terms["make_whole_end"] > settlement
    ends = np.where(is_open, terms["make_whole_end"], terms["maturity"])
    prices = make_whole_redemptions(terms, batch.calls)
    holdings = Holdings(np.arange(len(batch)), settlement, ends, prices)
    flows = fixed_flows(batch, holdings, periods_of(batch, holdings))
    return flows, np.where(is_open, terms["make_whole_spread"], np.nan)


def make_whole_prices(batch: BondBatch, settlement: Ints, today: int, curve: Model) -> Floats:
    """The flows at the par yield plus the spread, semiannual 30/360, less accrued; at least par."""
    flows, spreads = make_whole_flows(batch, settlement)
    owner = owners(flows.offsets)
    rates = par_yields_on(curve, today, flows.day[flows.offsets[1:] - 1]) + spreads
    half_years = np.where(
        (
            (batch.terms["day_count"] <= THIRTY_E)
            & (batch.terms["yield_convention"] <= YieldRule.ANNUAL)
        )[owner],
        2 * flows.periods / flows.frequency[owner],
        _half_years(settlement[owner], flows.day),
    )
    values = flows.amount * (1 + rates[owner] / 2) ** -half_years
    earned = _earned_interest(batch, settlement, flows)
    owed = np.maximum(row_sums(values, flows.offsets), 100.0 + earned)
    return np.where(np.isnan(spreads), np.nan, owed - flows.accrued)


def _earned_interest(batch: BondBatch, settlement: Ints, flows: CashFlows) -> Floats:
    """The issuer owes it even on a bond that trades flat."""
    if not (is_flat := batch.terms["trades_flat"] == 1).any():
        return flows.accrued
    terms = batch.terms.copy()
    terms["trades_flat"], terms["ex_dividend_days"][is_flat] = 0, 0
    return make_whole_flows(replace(batch, terms=terms), settlement)[0].accrued


@kernel
def _half_years(starts: Ints, ends: Ints) -> Floats:
    counts = np.empty(len(ends))
    for i in range(len(ends)):
        counts[i] = days_360(starts[i], ends[i], THIRTY_US, False) / 180
    return counts

"""When each bond settles, and which are not outstanding then."""

import numpy as np

from app.core.dates.calendars import add_business_days
from app.core.dates.currencies import settlement_days_on
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.conventions import YieldRule
from app.core.instruments.bonds.record import Terms
from app.core.numerics.arrays import Bools, Ints
from app.core.numerics.compiled import kernel

_LEAST_HORIZON_DAYS = 40 * 365
_LONGEST_BILL_DAYS = 372


def default_settlement(batch: BondBatch, rows: Ints, trade_days: Ints) -> Ints:
    """The trade date plus the settlement days; a bond not yet issued settles on its dated date."""
    return _settlement_days(batch.terms, batch.business_days, rows, trade_days)


def settlement_lags(batch: BondBatch, trade_day: int) -> Ints:
    """Each bond's settlement days for a trade on that day."""
    rules = batch.terms[["cycle", "settlement_days"]].tolist()
    lags = {rule: settlement_days_on(trade_day, *rule) for rule in set(rules)}
    return np.array(list(map(lags.__getitem__, rules)), np.int64)


def unsettled(batch: BondBatch, settlement: Ints) -> dict[int, Invalid]:
    """The rows that have matured by `settlement`, or are not issued by then."""
    terms, ends, found = batch.terms, batch.redemption_days, {}
    outside = (settlement >= ends) | (settlement < terms["dated_date"])
    for row in outside.nonzero()[0].tolist():
        bond, day = terms[row], iso(settlement[row])
        if settlement[row] >= ends[row]:
            detail = f"the bond matured on {iso(ends[row])}, so it pays nothing after {day}"
            found[row] = Invalid("matured", detail, field="maturity")
        else:
            dated = iso(bond["dated_date"])
            detail = f"settlement on {day} is before the bond's dated_date, {dated}"
            found[row] = Invalid("not_issued", detail, field="settlement")
    days_left = terms["maturity"] - settlement
    for row in (batch.is_perpetual & (days_left < _LEAST_HORIZON_DAYS)).nonzero()[0].tolist():
        found[row] = Invalid(
            "invalid_request", "the date is too late for a perpetual", field="date"
        )
    is_bill = terms["yield_convention"] == YieldRule.US_BILL.value
    for row in (is_bill & (days_left > _LONGEST_BILL_DAYS)).nonzero()[0].tolist():
        detail = "a bill matures within a year: for a strip, use us_treasury with a coupon of 0"
        found[row] = Invalid("inconsistent_terms", detail, field="maturity")
    return found


@kernel
def _settlement_days(terms: Terms, is_open: Bools, rows: Ints, trade_days: Ints) -> Ints:
    days = np.empty_like(rows)
    for i in range(len(rows)):
        bond = terms[rows[i]]
        lag = settlement_days_on(trade_days[i], bond.cycle, bond.settlement_days)
        day = add_business_days(is_open[bond.calendar], trade_days[i], lag)
        days[i] = max(day, bond.dated_date)
    return days

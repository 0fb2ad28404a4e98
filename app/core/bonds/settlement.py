"""When each bond settles, and which bonds cannot be valued at all."""

from enum import IntEnum

import numpy as np

from app.core.bonds.batch import BondBatch, Terms
from app.core.bonds.calendars import add_business_days, business_days
from app.core.bonds.columns import NO_DATE, Dated
from app.core.bonds.dates import day_of_month, iso, month_of
from app.core.bonds.day_counts import grid_date
from app.core.bonds.schedule import period_after, period_end, schedule_of
from app.core.bonds.terms import SCHEDULES
from app.core.errors import Invalid
from app.core.numerics.arrays import Bools, Ints, owners
from app.core.numerics.compiled import kernel


class _Fault(IntEnum):
    NONE = 0
    OUT_OF_ORDER = 1
    OFF_CYCLE = 2
    SINKS_OFF_CYCLE = 3
    OVERSUNK = 4
    ALWAYS_EX = 5


_FAULTS = {
    _Fault.OUT_OF_ORDER: (
        "maturity",
        "the dates must run dated_date < first_coupon <= last_regular_coupon <= maturity",
    ),
    _Fault.OFF_CYCLE: (
        "first_coupon",
        "first_coupon is not a whole number of periods before the last regular coupon: check "
        "frequency and end_of_month, or give last_regular_coupon if the last period is odd",
    ),
    _Fault.SINKS_OFF_CYCLE: ("sinking_fund", "every sinking_fund date must be a coupon date"),
    _Fault.ALWAYS_EX: ("ex_dividend_days", "ex_dividend_days must be shorter than a coupon period"),
    _Fault.OVERSUNK: (
        "sinking_fund",
        "sinking_fund must leave some face for maturity, and repay no more than 100",
    ),
}


def inconsistent_terms(batch: BondBatch) -> dict[int, Invalid]:
    """The rows whose terms contradict each other."""
    codes = _term_faults(batch.terms, batch.sinking_fund)
    found = {row: _FAULTS[_Fault(codes[row])] for row in codes.nonzero()[0].tolist()}
    maturity = batch.terms["maturity"]
    for row in (batch.terms["make_whole_until"] > maturity).nonzero()[0].tolist():
        found[row] = "make_whole", f"make_whole.until is after maturity on {iso(maturity[row])}"
    for field in reversed(SCHEDULES):
        if len((schedule := getattr(batch, field)).days):
            faults = _schedule_faults(schedule, maturity)
            found |= {row: (field, f"{field} {fault}") for row, fault in faults.items()}
    return {
        row: Invalid("inconsistent_terms", detail, field=field)
        for row, (field, detail) in found.items()
    }


def _schedule_faults(schedule: Dated, maturity: Ints) -> dict[int, str]:
    owner, days = owners(schedule.offsets), schedule.days
    late = days > maturity[owner]
    found = {
        row: f"has the date {iso(day)}, after maturity on {iso(maturity[row])}"
        for row, day in zip(owner[late].tolist(), days[late].tolist(), strict=True)
    }
    repeated = (days[1:] == days[:-1]) & (owner[1:] == owner[:-1])
    return found | dict.fromkeys(owner[1:][repeated].tolist(), "lists a date twice")


def default_settlement(batch: BondBatch, rows: Ints, trade_days: Ints) -> Ints:
    """The trade date plus the settlement days; a bond not yet issued settles on its dated date."""
    return _settlement_days(batch.terms, business_days(), rows, trade_days)


def unsettled(batch: BondBatch, settlement: Ints) -> dict[int, Invalid]:
    """The rows that have matured by `settlement`, or are not issued by then."""
    terms, found = batch.terms, {}
    outside = (settlement >= terms["maturity"]) | (settlement < terms["dated_date"])
    for row in outside.nonzero()[0].tolist():
        bond, day = terms[row], iso(settlement[row])
        if settlement[row] >= bond["maturity"]:
            detail = f"the bond matured on {iso(bond['maturity'])}, so it pays nothing after {day}"
            found[row] = Invalid("matured", detail, field="maturity")
        else:
            dated = iso(bond["dated_date"])
            detail = f"settlement on {day} is before the bond's dated_date, {dated}"
            found[row] = Invalid("not_issued", detail, field="settlement")
    return found


@kernel
def _settlement_days(terms: Terms, is_open: Bools, rows: Ints, trade_days: Ints) -> Ints:
    days = np.empty_like(rows)
    for i in range(len(rows)):
        bond = terms[rows[i]]
        day = add_business_days(is_open[bond.calendar], trade_days[i], bond.settlement_days)
        days[i] = max(day, bond.dated_date)
    return days


@kernel
def _term_faults(terms: Terms, sinks: Dated) -> Ints:
    faults = np.zeros(len(terms), np.int64)
    for row in range(len(terms)):
        bond = terms[row]
        anchor = bond.last_regular_coupon or bond.maturity
        if (
            max(bond.dated_date, bond.first_coupon) > anchor
            or anchor > bond.maturity
            or bond.dated_date >= (bond.first_coupon or bond.maturity)
        ):
            faults[row] = _Fault.OUT_OF_ORDER.value
            continue
        if bond.ex_dividend_days * bond.frequency > 200:
            faults[row] = _Fault.ALWAYS_EX.value
        schedule = schedule_of(bond)
        if bond.first_coupon != NO_DATE:
            # Prospectuses write "28 February" for a cycle that rolls on the 29th or later.
            regular = grid_date(schedule.grid, schedule.first)
            near_month_end = min(day_of_month(regular), day_of_month(bond.first_coupon)) >= 28
            in_february = month_of(regular) == month_of(bond.first_coupon) and (
                month_of(regular) % 12 == 1
            )
            if regular != bond.first_coupon and not (near_month_end and in_february):
                faults[row] = _Fault.OFF_CYCLE.value
        left = 100.0
        for entry in range(sinks.offsets[row], sinks.offsets[row + 1]):
            day = sinks.days[entry]
            left -= sinks.values[entry]
            if period_end(schedule, period_after(schedule, day - 1)) != day:
                faults[row] = _Fault.SINKS_OFF_CYCLE.value
            elif left < (-1e-9 if day == bond.maturity else 1e-9):
                faults[row] = _Fault.OVERSUNK.value
    return faults

"""Which bonds' terms contradict each other."""

from collections.abc import Iterator
from enum import IntEnum

import numpy as np

from app.core.dates.day_counts import CANADIAN
from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import NO_DATE, TERM_FIELDS, Dated
from app.core.instruments.bonds.conventions import YieldRule
from app.core.instruments.bonds.record import MISPLACED, OVERNIGHT, Terms
from app.core.instruments.bonds.schedule import (
    first_coupon_is_on_cycle,
    period_after,
    period_end,
    schedule_of,
)
from app.core.instruments.bonds.terms import SCHEDULES
from app.core.numerics.arrays import Bools, Ints, owners
from app.core.numerics.compiled import kernel

_BUSINESS_DAYS_A_YEAR = 200
"""At the least, so that a short month is allowed for."""


class _Fault(IntEnum):
    NONE = 0
    OUT_OF_ORDER = 1
    OFF_CYCLE = 2
    SINKS_OFF_CYCLE = 3
    OVERSUNK = 4
    ALWAYS_EX = 5
    PAID_TOO_LATE = 6


_FAULTS = {
    _Fault.OUT_OF_ORDER: (
        "maturity",
        "the dates must run dated_date < first_coupon <= last_regular_coupon <= maturity",
    ),
    _Fault.OFF_CYCLE: (
        "first_coupon",
        "first_coupon is not a whole number of periods before last_regular_coupon or "
        "floating.start: check those, frequency and end_of_month",
    ),
    _Fault.SINKS_OFF_CYCLE: ("sinking_fund", "every sinking_fund date must be a coupon date"),
    _Fault.ALWAYS_EX: ("ex_dividend_days", "ex_dividend_days must be shorter than a coupon period"),
    _Fault.PAID_TOO_LATE: (
        "payment_delay_days",
        "payment_delay_days must be shorter than a coupon period",
    ),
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
    for rows, field, detail in _faults_of_kind(batch):
        found |= dict.fromkeys(rows.nonzero()[0].tolist(), (field, detail))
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


def _faults_of_kind(batch: BondBatch) -> Iterator[tuple[Bools, str, str]]:
    """The rows, the field and what is wrong with it. Of several faults, the last is reported."""
    terms = batch.terms
    if (is_bill := terms["yield_convention"] == YieldRule.US_BILL.value).any():
        pays = (terms["coupon"] > 0) | (batch.coupon_steps.counts + batch.sinking_fund.counts > 0)
        more = pays | batch.floats | batch.is_perpetual | batch.has_options
        yield is_bill & more, "convention", "a us_bill has no coupon and no provision"
    if batch.is_perpetual.any():
        for rows, field, detail in _perpetual_faults(batch):
            yield rows & batch.is_perpetual, field, detail
    if batch.floats.any():
        for rows, field, detail in _floating_faults(batch):
            yield rows & batch.floats, field, detail


def _perpetual_faults(batch: BondBatch) -> Iterator[tuple[Bools, str, str]]:
    terms = batch.terms
    for rows, field in (
        (terms["misplaced"] == 1, "maturity"),
        (terms["last_regular_coupon"] != NO_DATE, "last_regular_coupon"),
        (terms["redemption"] != 100, "redemption"),
        (batch.sinking_fund.counts > 0, "sinking_fund"),
    ):
        yield rows, field, f"a perpetual has no {field}"
    anchor = terms["floating_start"] | terms["first_coupon"] | terms["dated_date"]
    detail = "a perpetual needs first_coupon, dated_date or floating.start to place its coupons"
    yield anchor == NO_DATE, "first_coupon", detail
    endless = terms["make_whole_end"] == terms["maturity"]
    yield endless, "make_whole.until", "a perpetual's make_whole needs until"
    pays = batch.floats | (terms["coupon"] > 0) | (batch.coupon_steps.counts > 0)
    yield ~pays, "coupon", "a perpetual without a coupon pays nothing"


def _floating_faults(batch: BondBatch) -> Iterator[tuple[Bools, str, str]]:
    terms = batch.terms
    start, months, steps = terms["floating_start"], terms["index_months"], batch.coupon_steps
    is_pure, resets = start == NO_DATE, months > 12
    for place, name in enumerate(MISPLACED[1:], 2):
        detail = f"{name} is of the fixed coupon, which a bond without floating.start lacks"
        advice = f": give floating.{name}" if f"floating_{name}" in TERM_FIELDS else ""
        yield terms["misplaced"] == place, name, detail + advice
    detail = "a pure floater has no coupon: give floating.start if it is fixed until then"
    yield is_pure & (terms["coupon"] > 0), "coupon", detail
    late = np.bincount(
        owners(steps.offsets), steps.days >= start[owners(steps.offsets)], len(batch)
    )
    yield late > 0, "coupon_steps", "coupon_steps must all be before floating.start"
    detail = "a make_whole must end by floating.start, since it pays for fixed coupons"
    yield terms["make_whole_end"] > start, "make_whole.until", detail
    detail = "floating.day_count cannot be ACT/365 CA: use ACT/365F"
    yield terms["floating_day_count"] == CANADIAN, "floating.day_count", detail
    for name in ("observation_shift", "lockout_days", "averaging"):
        rows = (terms[f"floating_{name}"] != 0) & (months != OVERNIGHT)
        yield rows, f"floating.{name}", f"floating.{name} needs the tenor 1D"
    rows = terms["floating_lockout_days"] * terms["floating_frequency"] > _BUSINESS_DAYS_A_YEAR
    yield rows, "floating.lockout_days", "floating.lockout_days must be shorter than a period"
    rows = terms["floating_cap"] < terms["floating_floor"]
    yield rows, "floating.cap", "floating.cap is below floating.floor"
    detail = "with a gearing of 0 the coupon is fixed: give coupon in place of floating"
    yield terms["floating_gearing"] == 0, "floating.gearing", detail
    broken = resets & (months * terms["floating_frequency"] % 12 > 0)
    yield broken, "floating.tenor", "floating.tenor must be a whole number of coupon periods"
    unplaced = resets & is_pure & ((terms["dated_date"] | terms["first_coupon"]) == NO_DATE)
    yield unplaced, "floating.start", "resets need floating.start or dated_date to count from"
    last = np.where(
        terms["last_regular_coupon"], terms["last_regular_coupon"], terms["maturity"] - 1
    )
    outside = (start <= terms["dated_date"]) | (start < terms["first_coupon"]) | (start > last)
    detail = "floating.start must be after dated_date, not before first_coupon, and before maturity"
    yield ~is_pure & outside, "floating.start", detail


def _schedule_faults(schedule: Dated, maturity: Ints) -> dict[int, str]:
    owner, days = owners(schedule.offsets), schedule.days
    late = days > maturity[owner]
    found = {
        row: f"has the date {iso(day)}, after maturity on {iso(maturity[row])}"
        for row, day in zip(owner[late].tolist(), days[late].tolist(), strict=True)
    }
    repeated = (days[1:] == days[:-1]) & (owner[1:] == owner[:-1])
    return found | dict.fromkeys(owner[1:][repeated].tolist(), "lists a date twice")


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
        frequency = max(bond.frequency, bond.floating_frequency if bond.index_months else 0)
        if bond.ex_dividend_days * frequency > _BUSINESS_DAYS_A_YEAR:
            faults[row] = _Fault.ALWAYS_EX.value
        if bond.payment_delay_days * frequency > _BUSINESS_DAYS_A_YEAR:
            faults[row] = _Fault.PAID_TOO_LATE.value
        if bond.floating_start > anchor:
            continue
        schedule = schedule_of(bond)
        if bond.first_coupon != NO_DATE and not first_coupon_is_on_cycle(schedule):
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

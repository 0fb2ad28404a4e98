"""Turn coupon periods into amounts. Floating coupons need a market: see `floating.py`."""

from typing import NamedTuple

import numpy as np

from app.core.dates.day_counts import CANADIAN, ICMA, Grid, canadian_periods, periods_between
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import Dated
from app.core.instruments.bonds.conventions import BTP_ACCRUED_DECIMALS, CONVENTIONS
from app.core.instruments.bonds.periods import Holdings, Periods
from app.core.instruments.bonds.record import Terms
from app.core.instruments.bonds.schedule import schedule_of
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel, over_rows

_BTP = list(CONVENTIONS).index("it_btp")


class CashFlows(NamedTuple):
    """The flows of each holding, per 100 of the face outstanding at its settlement."""

    offsets: Ints
    day: Ints
    """By flow: the payment date."""
    amount: Floats
    """By flow: interest and principal."""
    interest: Floats
    face: Floats
    """By flow: the face that it retires."""
    periods: Floats
    """By flow: coupon periods from settlement, by the bond's day count."""
    accrued: Floats
    """By holding; negative when it settles ex-dividend."""
    frequency: Floats
    simple_periods: Floats
    """By holding: the first stretch, over which its yield earns simple interest."""
    repeats: Ints
    """By holding: how many of its last flows, a year's, come again for ever."""


def fixed_flows(
    batch: BondBatch, holdings: Holdings, periods: Periods, *, for_yield: bool = False
) -> CashFlows:
    """With no interest in the floating periods.

    `for_yield` gives what a Canadian yield is taken on: ICMA's interest, until the last period.
    """
    count = len(holdings.row)
    flows = CashFlows(
        offsets=periods.offsets,
        day=periods.paid,
        amount=np.empty_like(periods.length),
        interest=np.empty_like(periods.length),
        face=periods.face,
        periods=periods.time,
        accrued=np.empty(count),
        frequency=periods.frequency,
        simple_periods=periods.simple,
        repeats=periods.repeats,
    )
    over_rows(_fill, count, batch.terms, batch.coupon_steps, holdings, periods, flows, for_yield)
    return flows


@kernel
def _interest(
    grid: Grid, coupon: float, steps: tuple[Ints, Floats], start: int, end: int, length: float
) -> float:
    """Per 100 of face from `start` to `end`, which are `length` periods apart."""
    step_days, step_coupons = steps
    if grid.day_count == CANADIAN and length not in (0.0, 1.0):
        length = canadian_periods(grid, start, end)
    earned = coupon * length
    for step in range(len(step_days)):
        if step_days[step] >= end:
            break
        before = periods_between(grid, start, step_days[step]) if step_days[step] > start else 0.0
        earned += (step_coupons[step] - coupon) * (length - before)
        coupon = step_coupons[step]
    return 100 * earned / (12 // grid.step)


@kernel
def _fill(
    begin: int,
    stop: int,
    terms: Terms,
    coupon_steps: Dated,
    holdings: Holdings,
    periods: Periods,
    flows: CashFlows,
    for_yield: bool,
) -> None:
    for i in range(begin, stop):
        bond, row, start = terms[holdings.row[i]], holdings.row[i], periods.start[i]
        coupon, grid = bond.coupon, schedule_of(bond).early_grid
        if for_yield and grid.day_count == CANADIAN and periods.simple[i] == 0:
            grid = Grid(grid.month, grid.step, grid.roll_day, ICMA, grid.end_of_month)
        fixed_until = periods.floats_from[i]
        of_bond = slice(coupon_steps.offsets[row], coupon_steps.offsets[row + 1])
        steps = coupon_steps.days[of_bond], coupon_steps.values[of_bond]

        accrued = sellers_coupon = 0.0
        if start < fixed_until:
            settlement, sellers_end = holdings.settlement[i], periods.sellers_end[i]
            accrued = _interest(grid, coupon, steps, start, settlement, periods.elapsed[i])
            sellers_coupon = _interest(
                grid, coupon, steps, start, sellers_end, periods.sellers_length[i]
            )
        flows.accrued[i] = 0.0 if bond.trades_flat else accrued - sellers_coupon
        if bond.convention == _BTP:
            flows.accrued[i] = round(flows.accrued[i], BTP_ACCRUED_DECIMALS)

        outstanding, last = 100.0, periods.offsets[i + 1] - 1
        whole_period = 100 * coupon / bond.frequency
        price = 0.0 if periods.repeats[i] else holdings.price[i]
        for flow in range(periods.offsets[i], last + 1):
            end, length, earned = periods.end[flow], periods.length[flow], whole_period
            if start >= fixed_until:
                earned = 0.0
            elif length != 1 or of_bond.stop > of_bond.start:
                earned = _interest(grid, coupon, steps, start, end, length)
            interest = earned * (outstanding / 100) - sellers_coupon
            redeemed = periods.redeemed[i] if flow == last else 0.0
            sunk = periods.face[flow] - redeemed
            flows.interest[flow] = interest
            flows.amount[flow] = interest + sunk + redeemed * (price / 100)
            outstanding -= sunk
            start, sellers_coupon = end, 0.0

"""Turn coupon periods into amounts."""

from typing import NamedTuple

import numpy as np

from app.core.bonds.batch import BondBatch, Terms
from app.core.bonds.columns import Dated
from app.core.bonds.day_counts import Grid, periods_between
from app.core.bonds.periods import Holdings, Periods, periods_of
from app.core.bonds.schedule import schedule_of
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel, over_rows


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


def cash_flows(batch: BondBatch, holdings: Holdings) -> CashFlows:
    """Every holding must be sound, and settle before its end."""
    periods, count = periods_of(batch, holdings), len(holdings.row)
    flows = CashFlows(
        offsets=periods.offsets,
        day=periods.paid,
        amount=np.empty_like(periods.length),
        interest=np.empty_like(periods.length),
        face=periods.face,
        periods=periods.time,
        accrued=np.empty(count),
        frequency=np.empty(count),
        simple_periods=periods.simple,
    )
    over_rows(_fill, count, batch.terms, batch.coupon_steps, holdings, periods, flows)
    return flows


@kernel
def _interest(
    grid: Grid, coupon: float, steps: tuple[Ints, Floats], start: int, end: int, length: float
) -> float:
    """Per 100 of face from `start` to `end`, which are `length` periods apart."""
    step_days, step_coupons = steps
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
) -> None:
    for i in range(begin, stop):
        row, start = holdings.row[i], periods.start[i]
        coupon, grid = terms[row].coupon, schedule_of(terms[row]).grid
        own = slice(coupon_steps.offsets[row], coupon_steps.offsets[row + 1])
        steps = coupon_steps.days[own], coupon_steps.values[own]

        accrued = _interest(grid, coupon, steps, start, holdings.settlement[i], periods.elapsed[i])
        sellers_coupon = _interest(
            grid, coupon, steps, start, periods.sellers_end[i], periods.sellers_length[i]
        )
        flows.accrued[i], flows.frequency[i] = accrued - sellers_coupon, terms[row].frequency

        outstanding, last = 100.0, periods.offsets[i + 1] - 1
        whole_period = 100 * coupon / terms[row].frequency
        for flow in range(periods.offsets[i], last + 1):
            end, length, earned = periods.end[flow], periods.length[flow], whole_period
            if length != 1 or own.stop > own.start:
                earned = _interest(grid, coupon, steps, start, end, length)
            interest = earned * (outstanding / 100) - sellers_coupon
            redeemed = periods.redeemed[i] if flow == last else 0.0
            sunk = periods.face[flow] - redeemed
            flows.interest[flow] = interest
            flows.amount[flow] = interest + sunk + redeemed * (holdings.price[i] / 100)
            outstanding -= sunk
            start, sellers_coupon = end, 0.0

"""The dates on which a bond's options are tried, and what exercise pays on each."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from app.core.dates.calendars import rolled
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows
from app.core.instruments.bonds.columns import Dated
from app.core.instruments.bonds.periods import Holdings
from app.core.instruments.bonds.record import AMERICAN, Terms
from app.core.instruments.bonds.schedule import (
    accrual_after,
    accrual_end,
    accrual_start,
    schedule_of,
)
from app.core.numerics.arrays import Bools, Floats, Ints, offsets_from_counts
from app.core.numerics.compiled import kernel
from app.core.pricing.coupons import MarketDay, Resolved, resolve


class Style(IntEnum):
    PUT = 0
    ONE_DAY = 1
    """A call on this day alone."""
    WINDOW = 2
    """A call that is open from this day to the next one tried."""


RELATIVE_STEP = 0.05
"""An open call is tried at steps of this share of the time elapsed, up to a month."""
_LONGEST_STEP_DAYS = 30


class Exercises(NamedTuple):
    """Flat, by holding and then by the day of the decision."""

    offsets: Ints
    holding: Ints
    day: Ints
    decided: Ints
    style: Ints
    replaced: Ints
    """The first of the bond's flows that exercise replaces."""
    make_whole: Bools
    at_par: Resolved
    """One flow each, per 100 of the face then outstanding: par, with interest to the day."""
    price: Floats
    """The fixed price, or NaN if there is none."""
    outstanding: Floats
    """As a share of the face at settlement."""


def exercises(
    batch: BondBatch, flows: CashFlows, settlement: Ints, market: MarketDay, refinement: int
) -> Exercises:
    """For every bond of the batch, whose flows to maturity are `flows`."""
    ends, notice = batch.terms["make_whole_end"], batch.terms["call_notice_days"]
    table, prices = _list_days(
        batch.terms,
        batch.business_days,
        batch.calls,
        batch.puts,
        settlement,
        market.today,
        refinement,
    )
    holding, day, style, period, start = table
    decided = day - notice[holding] * (style != Style.PUT)
    order = np.lexsort((style, decided, holding))
    holding, day, style, period, start = table.take(order, axis=1)
    replaced = flows.offsets[holding] + period
    retired = np.append(0, flows.face.cumsum())
    outstanding = (retired[flows.offsets[holding + 1]] - retired[replaced]) / 100
    return Exercises(
        offsets_from_counts(np.bincount(holding, minlength=len(batch))),
        holding,
        day,
        decided[order],
        style,
        replaced,
        (day < ends[holding]) & (style != Style.PUT),
        resolve(batch, Holdings(holding, start, day, np.full(len(day), 100.0)), market),
        prices[order],
        outstanding,
    )


@kernel
def _list_days(
    terms: Terms,
    business: Bools,
    calls: Dated,
    puts: Dated,
    settlement: Ints,
    today: int,
    refinement: int,
) -> tuple[Ints, Floats]:
    """By exercise: (holding, day, style, flow within the bond, start of its period), and price."""
    starts, call_days, call_prices = calls
    room = 3 * len(call_days) + len(puts.days)
    for row in range(len(terms)):
        room += (refinement + 1) * (160 + (terms[row].maturity - settlement[row]) // 25)
    table, prices, count = np.empty((5, room), np.int64), np.empty(room), 0
    for row in range(len(terms)):
        schedule, open_days = schedule_of(terms[row]), business[terms[row].calendar]
        maturity = terms[row].maturity
        notice, whole_until = terms[row].call_notice_days, terms[row].make_whole_end
        first = period = accrual_after(schedule, open_days, settlement[row])
        coupon_day, call, put, due = (
            accrual_end(schedule, open_days, period),
            starts[row],
            puts.offsets[row],
            0,
        )
        open_price = np.nan
        for day in range(settlement[row] + 1, maturity + 1):
            if day > coupon_day and rolled(open_days, schedule.roll, day) > coupon_day:
                period += 1
                coupon_day = accrual_end(schedule, open_days, period)
            price, on_call_day = open_price, False
            while call < starts[row + 1] and call_days[call] <= day:
                on_call_day = call_days[call] == day
                open_price = call_prices[call] if terms[row].call_style == AMERICAN else np.nan
                price = call_prices[call] if on_call_day else open_price
                call += 1
            while put < puts.offsets[row + 1] and puts.days[put] < day:
                put += 1
            is_open = day < whole_until or not np.isnan(open_price)
            changes = day + 1 == (call_days[call] if call < starts[row + 1] else maturity)
            closes = changes or day + 1 == whole_until
            tried = on_call_day or (is_open and (day >= due or day == coupon_day or closes))
            for style in (Style.PUT, Style.WINDOW if is_open and not closes else Style.ONE_DAY):
                if style == Style.PUT and put < puts.offsets[row + 1] and puts.days[put] == day:
                    prices[count] = puts.values[put]
                elif style != Style.PUT and tried and settlement[row] + notice <= day < maturity:
                    prices[count] = price
                    step = min(RELATIVE_STEP * (day - notice - today), _LONGEST_STEP_DAYS)
                    due = day + max(int(step / refinement), 1)
                else:
                    continue
                start = (
                    accrual_start(schedule, open_days, period)
                    if period > first
                    else settlement[row]
                )
                for column, value in enumerate((row, day, style.value, period - first, start)):
                    table[column, count] = value
                count += 1
    return table[:, :count], prices[:count]

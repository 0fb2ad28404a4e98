"""What follows from a currency, wherever an instrument does not say otherwise."""

import datetime as dt
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from app.core.dates.calendars import Calendar
from app.core.dates.day_counts import DayCount
from app.core.numerics.compiled import kernel

DEFAULT_CURRENCY = "USD"


class Cycle(IntEnum):
    """A rule that has changed a market's settlement days, by trade date."""

    UNCHANGED = 0
    US = 1
    """SEC Rule 15c6-1."""
    EUROPE = 2
    """The EU, the UK and Switzerland move together."""
    CANADA = 3


_CHANGES = np.array(
    [
        (Cycle.US, dt.date(1995, 6, 7).toordinal(), 3),
        (Cycle.US, dt.date(2017, 9, 5).toordinal(), 2),
        (Cycle.US, dt.date(2024, 5, 28).toordinal(), 1),
        (Cycle.EUROPE, dt.date(2027, 10, 11).toordinal(), 1),
        (Cycle.CANADA, dt.date(2024, 5, 27).toordinal(), 1),
    ]
)
"""Each row is a cycle, a first trade date, and the settlement days from then on."""


@kernel
def settlement_days_on(trade_day: int, cycle: int, original_days: int) -> int:
    days = original_days
    for change in range(len(_CHANGES) if cycle != Cycle.UNCHANGED else 0):
        if _CHANGES[change, 0] == cycle and trade_day >= _CHANGES[change, 1]:
            days = _CHANGES[change, 2]
    return days


class SwapLags(NamedTuple):
    """Of an overnight-indexed swap, in business days."""

    spot: int
    payment: int


class CurrencyMarket(NamedTuple):
    year: int
    """The days in a money-market year. Floating coupons and swaps accrue actual days over it."""
    calendar: Calendar
    settlement_days: int
    """Of a corporate bond, before any change in its `cycle`."""
    cycle: Cycle = Cycle.UNCHANGED
    cds_calendar: Calendar = "weekends"
    swap_lags: SwapLags | None = None

    @property
    def day_count(self) -> DayCount:
        return "ACT/360" if self.year == 360 else "ACT/365F"


MARKETS = {
    "USD": CurrencyMarket(360, "US", 1, swap_lags=SwapLags(2, 2)),  # SOFR
    "GBP": CurrencyMarket(365, "UK", 2, Cycle.EUROPE, swap_lags=SwapLags(0, 0)),  # SONIA
    "EUR": CurrencyMarket(360, "TARGET", 2, Cycle.EUROPE, swap_lags=SwapLags(2, 1)),  # €STR
    "CAD": CurrencyMarket(365, "CA", 2, Cycle.CANADA),
    "JPY": CurrencyMarket(365, "JP", 2, cds_calendar="JP"),
    "CHF": CurrencyMarket(360, "CH", 2, Cycle.EUROPE),
    "AUD": CurrencyMarket(365, "AU", 2),
}
SWAP_CURRENCIES = tuple(currency for currency, market in MARKETS.items() if market.swap_lags)


def market_of(currency: str | None) -> CurrencyMarket:
    """A currency that is not in the table gets the dollar's rules, and its prices say so."""
    return MARKETS.get(currency or DEFAULT_CURRENCY, MARKETS[DEFAULT_CURRENCY])

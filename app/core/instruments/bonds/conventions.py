"""The conventions of each market, which fill in the terms that a bond leaves out."""

from enum import IntEnum
from typing import Literal, NamedTuple

from app.core.dates.calendars import Calendar
from app.core.dates.currencies import Cycle
from app.core.dates.day_counts import DayCount

YieldConvention = Literal[
    "street", "compound", "us_treasury", "annual", "canadian", "uk_money_market", "us_bill"
]


class YieldRule(IntEnum):
    """In the order of `YieldConvention`."""

    STREET = 0
    COMPOUND = 1
    US_TREASURY = 2
    ANNUAL = 3
    CANADIAN = 4
    UK_MONEY_MARKET = 5
    US_BILL = 6


ConventionName = Literal[
    "us_corporate",
    "us_treasury",
    "uk_gilt",
    "eur",
    "us_corporate_historical",
    "us_bill",
    "ca_government",
    "de_bund",
    "it_btp",
    "uk_corporate",
    "ca_corporate",
]
GOVERNMENTS: tuple[ConventionName, ...] = (
    "us_treasury",
    "us_bill",
    "uk_gilt",
    "ca_government",
    "de_bund",
    "it_btp",
)
PaymentRoll = Literal["none", "following"]

BTP_ACCRUED_DECIMALS = 5


class Convention(NamedTuple):
    frequency: int
    day_count: DayCount
    calendar: Calendar
    settlement_days: int
    ex_dividend_days: int
    yield_convention: YieldConvention
    currency: str
    cycle: Cycle = Cycle.UNCHANGED
    """How `settlement_days` has changed since."""
    payment_roll: PaymentRoll = "none"
    """A bond cannot turn it off."""


CONVENTIONS: dict[ConventionName, Convention] = {
    "us_corporate": Convention(2, "30/360", "US", 1, 0, "street", "USD"),
    "us_treasury": Convention(2, "ACT/ACT", "US", 1, 0, "street", "USD"),
    "uk_gilt": Convention(2, "ACT/ACT", "UK", 1, 7, "compound", "GBP"),
    "eur": Convention(1, "ACT/ACT", "TARGET", 2, 0, "compound", "EUR", Cycle.EUROPE),
    "us_corporate_historical": Convention(2, "30/360", "US", 5, 0, "street", "USD", Cycle.US),
    "us_bill": Convention(2, "ACT/360", "US", 1, 0, "us_bill", "USD"),
    "ca_government": Convention(2, "ACT/365 CA", "CA", 1, 0, "canadian", "CAD"),
    "de_bund": Convention(1, "ACT/ACT", "TARGET", 2, 0, "street", "EUR", Cycle.EUROPE),
    "it_btp": Convention(2, "ACT/ACT", "TARGET", 2, 0, "annual", "EUR", Cycle.EUROPE, "following"),
    "uk_corporate": Convention(1, "ACT/ACT", "UK", 2, 0, "compound", "GBP", Cycle.EUROPE),
    "ca_corporate": Convention(2, "ACT/365 CA", "CA", 2, 0, "canadian", "CAD", Cycle.CANADA),
}

import datetime as dt

import pytest
import QuantLib as ql

from app.core.bonds.calendars import CALENDARS, business_days, following
from app.core.bonds.dates import day_of_month, month_of
from app.core.bonds.day_counts import (
    ACTUAL_ISDA,
    ICMA,
    THIRTY_ISDA,
    THIRTY_US,
    Grid,
    days_360,
    periods_between,
)
from tests.support.quantlib import ql_date
from tests.support.resources import reference


def day(text):
    return dt.date.fromisoformat(text).toordinal()


@pytest.mark.parametrize("case", reference("day-counts"))
def test_published_day_counts(case):
    given, expected = case["given"], case["expected"]
    if "days" in expected:
        us = "US" in given["day_count"]
        counts = [
            days_360(day(a), day(b), THIRTY_US if us else THIRTY_ISDA, us)
            for a, b in given["periods"]
        ]
        assert counts == expected["days"]
        return
    regular, frequency = day(given["regular_coupon_date"]), given["frequency"]
    for name, day_count in (("act_act_isda", ACTUAL_ISDA), ("act_act_icma", ICMA)):
        grid = Grid(month_of(regular), 12 // frequency, day_of_month(regular), day_count, False)
        years = periods_between(grid, day(given["start"]), day(given["end"])) / frequency
        assert years == pytest.approx(expected[name], abs=1e-11)


@pytest.mark.parametrize(
    ("name", "peer"),
    [
        ("US", ql.UnitedStates(ql.UnitedStates.GovernmentBond)),
        ("UK", ql.UnitedKingdom()),
        ("TARGET", ql.TARGET()),
    ],
)
def test_calendars_agree_with_quantlib(name, peer):
    is_open = business_days()[CALENDARS.index(name)]
    dates = map(dt.date.fromordinal, range(day("2013-01-01"), day("2060-01-01")))
    differing = [
        d
        for d in dates
        if (following(is_open, d.toordinal()) == d.toordinal()) != peer.isBusinessDay(ql_date(d))
    ]
    # SIFMA decides each year whether a Good Friday with a jobs report is a holiday.
    assert [d for d in differing if (d.month, d.weekday()) != (4, 4) or d.day > 7] == []

import csv
import datetime as dt

import pytest
import QuantLib as ql
from dateutil.easter import easter

from app.core.dates.calendars import CALENDARS, business_days, following
from app.core.dates.day_counts import (
    ACTUAL_ISDA,
    ICMA,
    THIRTY_ISDA,
    THIRTY_US,
    Grid,
    days_360,
    periods_between,
)
from app.core.dates.days import day_of_month, month_of
from tests.support.quantlib import ql_date
from tests.support.resources import real_data, reference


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
    # QuantLib settles on a Good Friday when the market only closes early.
    assert [d for d in differing if name != "US" or d != good_friday(d.year)] == []


def good_friday(year):
    return easter(year) - dt.timedelta(2)


def is_us_business_day(date):
    return following(business_days()[CALENDARS.index("US")], date.toordinal()) == date.toordinal()


def test_nothing_settles_on_a_good_friday_or_a_day_of_closure():
    closures = map(dt.date.fromisoformat, ("1994-04-27", "2001-09-11", "2001-09-12", "2012-10-30"))
    assert not any(map(is_us_business_day, [*map(good_friday, range(1900, 2200)), *closures]))


def test_the_us_calendar_is_open_on_the_days_of_the_h15_release():
    lines = real_data("yields/h15-daily.csv").read_text().splitlines()
    rows = [row for row in csv.reader(lines) if row[0][:1].isdigit()]
    published = {dt.date.fromisoformat(row[0]): bool(set(row[1:]) - {"ND", ""}) for row in rows}
    differing = [d for d, has_yields in published.items() if is_us_business_day(d) != has_yields]
    assert len(published) > 16_000
    assert [d for d in differing if d != good_friday(d.year)] == []

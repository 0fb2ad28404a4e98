"""Seeded random bonds that cross the conventions, the schedules and the provisions."""

import datetime as dt
import random
from itertools import product

from dateutil.relativedelta import relativedelta

from tests.support.api import DATE

TODAY = dt.date.fromisoformat(DATE)
_STYLES = (
    {},
    {"convention": "us_treasury"},
    {"convention": "uk_gilt", "currency": "USD"},
    {"convention": "eur", "currency": "USD"},
    {"frequency": 4, "day_count": "ACT/360", "payment_roll": "following"},
)


def before_maturity(bond, months):
    return str(dt.date.fromisoformat(bond["maturity"]) - relativedelta(months=months))


def from_today(days):
    return str(TODAY + dt.timedelta(days))


def schedule(*entries, value="price"):
    return [{"date": date, value: amount} for date, amount in entries]


def straight(draw):
    """Six to fifteen years, with or without a step and a sinking fund."""
    maturity = TODAY + dt.timedelta(draw.randrange(6 * 366, 15 * 365))
    bond = {
        "coupon": draw.randrange(8, 80) / 800,
        "maturity": str(maturity.replace(day=min(maturity.day, 27))),
        **draw.choice(_STYLES),
    }
    if draw.random() < 0.4:
        step = before_maturity(bond, draw.randrange(6, 60)), draw.randrange(8, 80) / 800
        bond["coupon_steps"] = schedule(step, value="coupon")
    if draw.random() < 0.3:
        sink = before_maturity(bond, 12 * draw.randrange(1, 5)), 30
        bond["sinking_fund"] = schedule(sink, value="amount")
    return bond


def calls(bond, draw):
    first = draw.choice([from_today(-100), from_today(draw.randrange(40, 900))])
    return {
        "calls": schedule((first, 103), (before_maturity(bond, draw.randrange(3, 30)), 100)),
        "call_style": draw.choice(["american", "bermudan"]),
        "call_notice_days": draw.choice([0, 30]),
    }


def puts(_bond, draw):
    return {"puts": schedule((from_today(draw.randrange(40, 2000)), draw.choice([98, 100])))}


def make_whole(bond, draw):
    until = draw.choice([bond["maturity"], before_maturity(bond, 36)])
    return {"make_whole": {"spread": draw.choice([0.002, 0.005, 0.03]), "until": until}}


PROVISIONS = (calls, puts, make_whole)


def book(seed, without=None):
    """A bond for each combination of the provisions, but for one that is left out."""
    draw, bonds = random.Random(seed), []
    for chosen in product(*((None, one) for one in PROVISIONS if one is not without)):
        bond = straight(draw)
        for provision in filter(None, chosen):
            bond |= provision(bond, draw)
        if without is calls and "make_whole" in bond:
            # A call that a test adds would otherwise set the price that the make-whole redeems at.
            bond["make_whole"]["until"] = bond["maturity"]
        bonds.append(bond)
    return bonds

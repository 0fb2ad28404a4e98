"""Seeded random bonds that cross the conventions, the schedules and the provisions."""

import datetime as dt
import random
from itertools import product

from dateutil.relativedelta import relativedelta

from tests.support.api import CURVE, DATE

TODAY = dt.date.fromisoformat(DATE)
_STYLES = (
    {},
    {"convention": "us_treasury"},
    {"convention": "uk_gilt", "currency": "USD"},
    {"convention": "eur", "currency": "USD"},
    {"frequency": 4, "day_count": "ACT/360", "payment_roll": "following"},
    {"frequency": 4, "day_count": "ACT/365F", "accrual_roll": "modified_following"},
    {"payment_delay_days": 2},
    {"trades_flat": True},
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


INDEX = "simulated"
FLOATING = (
    {"tenor": "3M", "lookback_days": 2},
    {"tenor": "6M", "frequency": 12, "day_count": "30/360", "floor": 0.05},
    {"tenor": "1D", "lookback_days": 5},
    {"tenor": "1D", "lookback_days": 2, "observation_shift": True, "floor": 0.03},
    {"tenor": "1D", "lockout_days": 2, "averaging": "simple", "index_floor": 0.03},
    {"tenor": "3M", "gearing": 0.8, "cap": 0.05},
    {"tenor": "6M", "frequency": 2, "gearing": -1, "margin": 0.1, "floor": 0.04, "cap": 0.07},
)
_FLOATING_STYLES = (
    {},
    {"accrual_roll": "modified_following"},
    {"payment_delay_days": 2},
    {"ex_dividend_days": 7},
    {"trades_flat": True},
)


def simulated_fixing(day):
    return round(0.05 + 0.002 * random.Random(day.toordinal()).random(), 6)


def load_fixings(api, until=TODAY, days=400):
    """The same on every day for each tenor."""
    dates = [until - dt.timedelta(back) for back in range(1, days)]
    rows = [
        {"date": str(day), "tenor": tenor, "yield": simulated_fixing(day)}
        for day in dates
        for tenor in ("1D", "3M", "6M", "5Y")
    ]
    api.post(f"/v1/yields/{INDEX}", rows, basis="fixing")


def floating(**terms):
    return {"floating": {"index": INDEX, "tenor": "3M", "margin": 0.012} | terms}


def other_kinds(seed):
    """Floaters, bonds that turn floating, and perpetuals: each with no provision."""
    draw, found = random.Random(seed), []
    for index in FLOATING:
        bond = straight(draw)
        plain = {"maturity": bond["maturity"], "sinking_fund": bond.get("sinking_fund", [])}
        plain |= draw.choice(_FLOATING_STYLES)
        later = floating(**index, start=before_maturity(bond, 12 * draw.randint(1, 4)))
        found.append(
            plain
            | (later | {"coupon": bond["coupon"]} if draw.random() < 0.4 else floating(**index))
        )
    reset = floating(tenor="5Y", frequency=2, day_count="30/360", start=from_today(700))
    endless = {"coupon": 0.06, "perpetual": True, "dated_date": "2020-05-10", "frequency": 1}
    return [*found, {"coupon": 0.07, "maturity": "2041-02-13"} | reset, endless, endless | reset]


FLOATER = {"maturity": "2029-03-15", "calendar": "none"}
TURNING = {"coupon": 0.05, "maturity": "2030-02-01", **floating(start="2029-02-01")}
AT_RESET = {"calls": schedule(("2029-02-01", 100)), "call_style": "bermudan"}
NOW = {"settlement": DATE, "model": CURVE}

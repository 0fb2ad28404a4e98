"""A simulated month of a book, with a ledger that is kept without the service's arithmetic.

March 2023 has no holidays, and no date that is used falls after the 27th, so 30/360 is plain.
"""

import datetime as dt
from dataclasses import dataclass, field

import numpy as np

FIXING, MARGIN = 0.04, 0.01
KINDS = ("plain", "ex_dividend", "sinking", "floater", "maturing")
FATES = ("none", "default", "tenders", "call", "default and payout")


def business_day(day, offset):
    return np.busday_offset(day, offset).item()


DAYS = [business_day("2023-03-01", offset) for offset in range(17)]


@dataclass
class Holding:
    id: str
    kind: str
    currency: str
    coupon: float
    pays_on: dt.date
    face: float
    prices: dict
    default: dt.date = dt.date.max
    redemptions: dict = field(default_factory=dict)
    trades: list = field(default_factory=list)
    cash: float = 0.0
    paid: float = 0.0
    trading: float = 0.0

    @classmethod
    def drawn(cls, draw, kind, fate):
        prices = {day: round(draw.uniform(96, 104), 3) for day in DAYS}
        currency, face = draw.choice(("USD", "EUR")), draw.choice((1, 2, -1)) * 1e6
        coupon, pays_on = draw.randrange(20, 90) / 1000, draw.choice(DAYS[9:15])
        one = cls(f"{kind} {fate}", kind, currency, coupon, pays_on, face, prices)
        if fate.startswith("default"):
            near = [pays_on, pays_on, business_day(pays_on, -1), *DAYS[2:15:4]]
            one.default = min(draw.choice(near), pays_on if kind == "maturing" else dt.date.max)
            prices |= {day: round(draw.uniform(25, 35), 3) for day in DAYS if one.is_flat(day)}
        if fate == "default and payout":
            one.redemptions = {DAYS[-1]: (0.6, 33.0)}
        elif fate != "default" and fate != "none":
            early, late = DAYS[2], business_day(pays_on, 1)
            late = {} if kind == "maturing" else {late: (1 if fate == "call" else 0.5, 102.0)}
            one.redemptions = {early: (0.3, 101.0)} | late
        return one

    def terms(self):
        year = 2023 if self.kind == "maturing" else 2030
        terms = {"id": self.id, "maturity": str(self.pays_on.replace(year=year))}
        terms |= {"currency": self.currency, "calendar": "US", "settlement_days": 1}
        if self.kind == "floater":
            index = {"index": f"index-{self.currency}", "tenor": "3M", "margin": MARGIN}
            return terms | {"floating": index | {"day_count": "ACT/360"}}
        terms |= {"coupon": self.coupon, "frequency": 2, "day_count": "30/360"}
        if self.kind == "sinking":
            terms["sinking_fund"] = [{"date": str(self.pays_on), "amount": 25}]
        return terms | {"ex_dividend_days": 4 if self.kind == "ex_dividend" else 0}

    def events(self):
        found = [
            {"date": str(day), "type": "redemption", "fraction": fraction, "price": price}
            for day, (fraction, price) in self.redemptions.items()
        ]
        if self.default != dt.date.max:
            found.append({"date": str(self.default), "type": "default", "price": 30.0})
        return [event | {"id": self.id} for event in found]

    def is_flat(self, day):
        fails = self.kind == "maturing" and self.default <= self.pays_on <= business_day(day, 1)
        return day >= self.default or fails

    def has_lost_coupon(self, settlement):
        if self.kind == "ex_dividend":
            return settlement > business_day(self.pays_on, -4)
        return settlement >= self.pays_on

    def interest_since_coupon(self, day):
        """Negative before the coupon."""
        rate = FIXING + MARGIN if self.kind == "floater" else self.coupon
        return 100 * rate * (day - self.pays_on).days / 360

    @property
    def whole_coupon(self):
        return 100 * (FIXING + MARGIN) * 90 / 360 if self.kind == "floater" else 50 * self.coupon

    def accrued(self, settlement):
        owed = 0 if self.has_lost_coupon(settlement) else self.whole_coupon
        return owed + self.interest_since_coupon(settlement)

    def value(self, day):
        accrued = 0 if self.is_flat(day) else self.accrued(business_day(day, 1))
        return self.face * (self.prices[day] + accrued) / 100

    def pass_to(self, day):
        """Take in all that falls due after the last day's settlement, and by this one's."""
        for due in (day + dt.timedelta(n + 1) for n in range((business_day(day, 1) - day).days)):
            if self.pays_on < self.default:
                if self.has_lost_coupon(due) and not self.has_lost_coupon(due - dt.timedelta(1)):
                    self.cash += self.face * self.whole_coupon / 100
                if due == self.pays_on:
                    self.redeem({"sinking": 0.25, "maturing": 1}.get(self.kind, 0), 100)
            if due in self.redemptions:
                fraction, price = self.redemptions[due]
                self.redeem(fraction, price + (self.accrued(due) if due < self.default else 0))

    def redeem(self, fraction, dirty_price):
        self.cash += self.face * fraction * dirty_price / 100
        self.face *= 1 - fraction

    def trade(self, draw, day):
        notional, price = draw.choice((-3e5, 2e5, 5e5)), self.prices[day] + draw.uniform(-1, 1)
        may_delay = self.kind in ("plain", "ex_dividend", "floater") and not self.redemptions
        if self.kind == "floater" and day <= self.pays_on < business_day(day, 3):
            may_delay = False  # the next fixing is not yet known
        usual = business_day(day, 1)
        settlement = business_day(day, draw.choice((0, 1, 3)) if may_delay else 1)
        if not self.is_flat(day):
            self.paid += notional * self.accrued(settlement) / 100
            gained = self.has_lost_coupon(usual) - self.has_lost_coupon(settlement)
            self.cash += notional * gained * self.whole_coupon / 100 * (self.pays_on < self.default)
        self.paid += notional * price / 100
        self.trading += notional * (self.prices[day] - price) / 100
        self.face += notional
        trade = {"date": str(day), "id": self.id, "notional": notional, "clean_price": price}
        self.trades.append(
            trade | {"settlement": str(settlement), "reference": f"T{len(self.trades)}"}
        )

"""The worst call, or a reset, that a bond's yield and duration to worst reveal.

The duration gives the date and the yield gives the price. Two unknowns can always be fitted to two
figures, so round terms are preferred, and a price that no indenture would have is refused.
"""

import datetime as dt
from collections.abc import Callable, Sequence

import numpy as np
from dateutil.relativedelta import relativedelta

from app.core.calibration.implied.figures import PRICE_ROUNDING, Observed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.conventions import CONVENTIONS
from app.core.instruments.bonds.periods import Holdings
from app.core.instruments.bonds.provisions import USUAL_NOTICE_DAYS
from app.core.instruments.bonds.sources import with_terms, without
from app.core.instruments.bonds.terms import UNKNOWN_INDEX, Bond, CouponStep, Floating, Redemption
from app.core.numerics.arrays import Floats, Ints
from app.core.pricing.coupons import resolve
from app.core.pricing.quoting import Quoting

_ROUND_MONTHS = (3, 6, 1, 2, 12, 24, 36, 60, 4, 48)
"""Before maturity, the most common first."""
_SHARES_OF_COUPON = (0, 1 / 2, 1 / 4, 1 / 3, 1 / 6, 3 / 4, 1 / 8, 3 / 8, 2 / 3, 1)
_OPEN_NOW_YEARS = 0.11
_SAME_DURATION = 0.012
_SAME_CALL_DAYS = 45
_LOWEST_COUPON, _HIGHEST_COUPON = -0.005, 0.2


class _Redeemed:
    """Fixed bonds at the file's yield to worst, if they were redeemed on other days."""

    def __init__(self, bonds: Sequence[Bond], observed: Observed) -> None:
        self._batch, self._observed = BondBatch.of(bonds), observed
        self._rows = np.arange(len(bonds))
        self.settlement = np.full(len(bonds), (observed.settlement or observed.date).toordinal())

    def on(self, days: Ints) -> tuple[Floats, Floats]:
        """The redemption price that gives the file's yield, and the duration then."""
        yields = self._observed.figures.yield_to_worst
        quotings = [self._quoting(days, np.full(len(days), price)) for price in (100.0, 200.0)]
        at_par, doubled = (quoting.risk(yields) for quoting in quotings)
        dirty = self._observed.clean_price + quotings[0].flows.accrued
        share = (dirty - at_par.dirty_price) / (doubled.dirty_price - at_par.dirty_price)
        slopes = [risk.dirty_price * risk.modified_duration for risk in (at_par, doubled)]
        return 100 * (1 + share), (slopes[0] + share * (slopes[1] - slopes[0])) / dirty

    def day_of_duration(self, *, at_par: bool = False) -> Ints:
        """By bisection."""
        early, late = (
            self.settlement + 1,
            np.maximum(self._batch.terms["maturity"], self.settlement + 1),
        )
        figures, par = self._observed.figures, np.full(len(early), 100.0)
        while (late - early > 1).any():
            middle = (early + late) // 2
            if at_par:
                duration = self._quoting(middle, par).risk(figures.yield_to_worst).modified_duration
            else:
                duration = self.on(middle)[1]
            is_short = duration < figures.duration_to_worst
            early, late = np.where(is_short, middle, early), np.where(is_short, late, middle)
        return np.asarray(late)

    def _quoting(self, days: Ints, prices: Floats) -> Quoting:
        holdings = Holdings(self._rows, self.settlement, days, prices)
        return Quoting.of(self._batch, resolve(self._batch, holdings, self._observed.setting.day))


def _before_maturity(bond: Bond, months: int) -> dt.date:
    assert bond.maturity is not None
    return bond.maturity - relativedelta(months=months)


def _months_before(bond: Bond, day: int, step: int = 1) -> int:
    assert bond.maturity is not None
    return step * round((bond.maturity.toordinal() - day) / 30.4375 / step)


def with_calls(bonds: Sequence[Bond], observed: Observed) -> list[Bond | None]:
    """Each fixed bond with the call that its figures reveal; None if no likely call gives them."""
    redeemed, theirs = _Redeemed(bonds, observed), observed.figures
    free = redeemed.day_of_duration()
    slopes = (
        redeemed.on(free)[1] - redeemed.on(np.maximum(free - 30, redeemed.settlement + 1))[1]
    ) / 30
    slack_days = np.maximum(_SAME_DURATION / np.maximum(slopes, 1e-4), 10)
    days = np.array(list(map(_round_day, bonds, free.tolist(), slack_days.tolist())))
    is_open = theirs.duration_to_worst < _OPEN_NOW_YEARS
    days = np.where(
        is_open, redeemed.settlement + USUAL_NOTICE_DAYS, np.maximum(days, redeemed.settlement + 1)
    )
    days = np.minimum(days, [_before_maturity(bond, 0).toordinal() for bond in bonds])
    prices, durations = redeemed.on(days)
    # What 1.5 bp of yield and the rounding of the price are worth on the day of the call.
    slacks = (1.5e-4 * durations * observed.clean_price + PRICE_ROUNDING) * np.exp(
        durations * theirs.yield_to_worst
    )

    found: list[Bond | None] = []
    for bond, day, price, slack, now in zip(
        bonds, days.tolist(), prices, slacks, is_open, strict=True
    ):
        price_of_call = _round_price(bond, price, slack)
        if price_of_call is None or dt.date.fromordinal(day) == bond.maturity:
            found.append(None)
            continue
        date = observed.date if now else dt.date.fromordinal(day)
        found.append(_with_call(bond, Redemption.model_construct(date=date, price=price_of_call)))
    return found


def _round_day(bond: Bond, day: int, slack_days: float) -> int:
    nearest = _months_before(bond, day)
    near = [months for months in _ROUND_MONTHS if abs(months - nearest) <= 2]
    for months in (*near, _months_before(bond, day, 6), nearest):
        if abs((round_day := _before_maturity(bond, months).toordinal()) - day) <= slack_days:
            return round_day
    return day


def _round_price(bond: Bond, price: float, slack: float) -> float | None:
    coupon = 100 * (bond.coupon or 0)
    for premium in (*(share * coupon for share in _SHARES_OF_COUPON), 1, 2, 3):
        if abs(100 + premium - price) <= slack:
            return round(100 + premium, 4)
    is_likely = 100 - 2 * slack - 0.1 <= price <= 100 + max(coupon, 3) + 1
    return round(float(price), 3) if is_likely else None


def _with_call(bond: Bond, call: Redemption) -> Bond:
    """Calls that were implied before stay, unless this one replaces or contradicts them."""
    others = [
        known
        for known in bond.calls
        if abs((known.date - call.date).days) > _SAME_CALL_DAYS
        and (known.price > call.price if known.date < call.date else known.price < call.price)
    ]
    calls = tuple(sorted((*others, call), key=lambda entry: entry.date))
    terms = {"calls": calls, "call_notice_days": USUAL_NOTICE_DAYS}
    return with_terms(without(bond, {"calls_unknown"}), "implied", terms)


def with_resets(bonds: Sequence[Bond], observed: Observed) -> list[Bond | None]:
    """Each fixed bond, turning floating on the coupon date that its duration points to."""
    days = _Redeemed(bonds, observed).day_of_duration(at_par=True).tolist()
    is_called = observed.figures.yield_to_worst < observed.figures.yield_to_maturity - 1e-5

    def turning(row: int, coupon: float) -> Bond:
        bond = bonds[row]
        step = 12 // (bond.frequency or CONVENTIONS[bond.convention].frequency)
        start = _before_maturity(bond, max(_months_before(bond, days[row], step), step))
        terms: dict[str, object] = {"floating": _unknown(coupon, start=start, day_count="30/360")}
        if is_called[row]:
            terms["calls"] = (Redemption.model_construct(date=start, price=100.0),)
        return with_terms(bond, "implied", terms)

    found = _at_their_yields(turning, len(bonds), observed)
    return [bond if bond and _resets_as_usual(bond) else None for bond in found]


def _resets_as_usual(bond: Bond) -> bool:
    """A sinking fund shortens a duration too, but seldom to one of these dates."""
    assert bond.floating is not None
    assert bond.floating.start is not None
    months = _months_before(bond, bond.floating.start.toordinal())
    return months in (12, 24, 36, 60, 120) or months >= 240


def with_steps(months: int, bonds: Sequence[Bond], observed: Observed) -> list[Bond | None]:
    """For a manager who counts a duration through the reset: a step to the coupon after it."""

    def stepping(row: int, coupon: float) -> Bond:
        step = CouponStep.model_construct(
            date=_before_maturity(bonds[row], months), coupon=max(coupon, 0.0)
        )
        return with_terms(bonds[row], "implied", {"coupon_steps": (step,)})

    return _at_their_yields(stepping, len(bonds), observed)


def as_floaters(bonds: Sequence[Bond], observed: Observed) -> list[Bond | None]:
    """Each bond as a quarterly floater, at the coupon that gives the file's yield."""

    def floating(row: int, coupon: float) -> Bond:
        fixed = {
            "coupon",
            "frequency",
            "day_count",
            "yield_convention",
            "first_coupon",
            "calls_unknown",
        }
        return with_terms(without(bonds[row], fixed), "implied", {"floating": _unknown(coupon)})

    found = _at_their_yields(floating, len(bonds), observed)
    return [
        one or floating(row, min(bonds[row].coupon or 0.0, _HIGHEST_COUPON))
        for row, one in enumerate(found)
    ]


def _unknown(coupon: float, **terms: object) -> Floating:
    return Floating.model_validate(
        {"index": UNKNOWN_INDEX, "tenor": "3M", "margin": coupon, **terms}
    )


def _at_their_yields(
    with_coupon: Callable[[int, float], Bond], count: int, observed: Observed
) -> list[Bond | None]:
    """Solve for the unknown coupon. At a given yield the price is all but linear in it."""
    low, high = ([with_coupon(row, coupon) for row in range(count)] for coupon in (0.0, 0.04))
    at_low, at_high = (
        observed.dirty_at_their_yields(tried) - observed.recomputed(tried).accrued
        for tried in (low, high)
    )
    coupons = (0.04 * (observed.clean_price - at_low) / (at_high - at_low)).round(5).tolist()
    return [
        with_coupon(row, coupon) if _LOWEST_COUPON < coupon < _HIGHEST_COUPON else None
        for row, coupon in enumerate(coupons)
    ]

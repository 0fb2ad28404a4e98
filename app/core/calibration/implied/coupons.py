"""The exact coupon, its conventions and an odd first period, from accrued interest and yield."""

import datetime as dt
from collections.abc import Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from app.core.calibration.implied.figures import PRICE_LIMIT, PRICE_ROUNDING, Observed
from app.core.instruments.bonds.conventions import CONVENTIONS, GOVERNMENTS
from app.core.instruments.bonds.sources import source_of, with_terms
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Bools, Floats

_EIGHTH = 0.00125
_PRICE_STEP = 1e-5
_DISTRESSED = 80


def with_exact_coupon(bond: Bond) -> Bond:
    """A file that prints two decimals shows 7.875 as 7.88."""
    if source_of(bond, "coupon") != "holdings" or not bond.coupon:
        return bond
    eighths = round(round(bond.coupon / _EIGHTH) * _EIGHTH, 5)
    is_rounded = (
        round(1e4 * bond.coupon, 6).is_integer() and 0 < abs(eighths - bond.coupon) < 0.51e-4
    )
    return with_terms(bond, "implied", {"coupon": eighths}) if is_rounded else bond


def third_decimals(bonds: Sequence[Bond], observed: Observed) -> dict[int, float]:
    """Exact coupons, by row. A large holding's value shows its dirty price to seven decimals.

    Where the vendor's clean prices have five, only some coupons leave such a price.
    """
    coupons = np.array([bond.coupon or np.nan for bond in bonds])
    per_coupon = observed.recomputed(bonds).accrued / coupons
    dirty, limits = observed.clean_price + observed.figures.accrued, observed.dirty_rounding + 1e-8

    def fits(tried: Floats) -> Bools:
        steps = (dirty - tried * per_coupon) / _PRICE_STEP
        return np.asarray(np.abs(steps - steps.round()) * _PRICE_STEP <= limits)

    is_telling, found = limits < _PRICE_STEP / 40, dict[int, float]()
    if is_telling.sum() < 20 or fits(coupons)[is_telling].mean() < 0.5:
        return found
    is_left = is_telling & ~fits(coupons)
    is_left &= np.abs(per_coupon * coupons - observed.figures.accrued) < 1.6 * PRICE_ROUNDING
    is_left &= np.array([source_of(bond, "coupon") != "stated" for bond in bonds])
    for thousandths in (1, -1, 2, -2, 3, -3, 4, -4, 5, -5):
        tried = ((coupons + 1e-9).round(4) + 1e-5 * thousandths).round(5)
        for row in (is_left & fits(tried)).nonzero()[0].tolist():
            found[row], is_left[row] = float(tried[row]), False
    return found


def with_best_schedules(bonds: Sequence[Bond], observed: Observed) -> list[Bond]:
    """Each bond on the likeliest conventions that give its accrued interest, and its yield."""
    ours, theirs = observed.recomputed(bonds), observed.figures
    gaps = np.nan_to_num(np.abs(ours.accrued - theirs.accrued))
    noise = min(max(4 * float(np.median(gaps)), 4 * PRICE_ROUNDING), PRICE_LIMIT)
    is_foreign = np.array([bond.effective_currency != "USD" for bond in bonds])
    is_off = (gaps > noise) | (is_foreign & (observed.misses(ours).yield_to_maturity > 0.4))
    tried = [
        (row, variant)
        for row in is_off.nonzero()[0].tolist()
        for variant in _variants(bonds[row], observed.date, observed.clean_price[row])
    ]
    if not tried:
        return list(bonds)
    rows, variants = np.array([row for row, _ in tried]), [variant for _, variant in tried]
    repeated = observed.take(rows)
    misses = repeated.misses(repeated.recomputed(variants))
    # Steps, so that among variants that fit equally well the earlier and likelier one wins.
    ranks = 4 * np.searchsorted([noise / PRICE_LIMIT, 1], misses.accrued)
    ranks += np.searchsorted([0.4, 1], misses.yield_to_maturity)
    best = list(bonds)
    for place in np.lexsort((np.arange(len(rows)), ranks))[::-1].tolist():
        best[rows[place]] = variants[place] if misses.accrued[place] < 1 else bonds[rows[place]]
    return best


def _variants(bond: Bond, today: dt.date, clean_price: float) -> Iterator[Bond]:
    """The bond as it is, and then ever less likely readings of it."""
    yield bond
    if bond.floating or not (bond.coupon and bond.maturity):
        return
    for terms in _conventions(bond):
        months = 12 // terms.get(
            "frequency", bond.frequency or CONVENTIONS[bond.convention].frequency
        )
        for opening in _openings(bond, months, today):
            if terms or opening:
                yield with_terms(bond, "implied", terms | opening)
    if clean_price < _DISTRESSED:
        yield with_terms(bond, "implied", {"trades_flat": True})


def _conventions(bond: Bond) -> Iterator[dict[str, Any]]:
    yield {}
    if source_of(bond, "coupon") == "stated" or bond.convention in GOVERNMENTS:
        return
    usual = CONVENTIONS[bond.convention]
    compoundings = [usual.yield_convention]
    if usual.currency != "USD":
        compoundings = list(dict.fromkeys(["annual", usual.yield_convention, "street"]))
    day_counts = dict.fromkeys(("30/360", usual.day_count, "ACT/ACT", "ACT/360"))
    for frequency, day_count, compounding in product((2, 1, 4), day_counts, compoundings):
        yield {"frequency": frequency, "day_count": day_count, "yield_convention": compounding}


def _openings(bond: Bond, months: int, today: dt.date) -> Iterator[dict[str, dt.date]]:
    """No first coupon; a long one; and one on the dated date's own cycle."""
    yield {}
    dated, maturity = bond.dated_date, bond.maturity
    if not (dated and maturity) or source_of(bond, "first_coupon") == "stated":
        return
    periods = (12 * (maturity.year - dated.year) + maturity.month - dated.month) // months
    on_cycle = (maturity - relativedelta(months=months * back) for back in range(periods, -1, -1))
    later = (day for day in on_cycle if day > dated)
    if next(later, None) and (second := next(later, None)) and today < second:
        yield {"first_coupon": second}
    if dated.day != maturity.day or (maturity.month - dated.month) % months:
        yield {"first_coupon": dated + relativedelta(months=months)}

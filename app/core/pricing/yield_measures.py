"""Yields and spreads to the other days on which a bond may end, and the simpler yields."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.dates.days import DAYS_PER_YEAR, numpy_dates
from app.core.instruments.bonds.conventions import YieldRule
from app.core.instruments.bonds.periods import Holdings
from app.core.instruments.bonds.workouts import to_puts
from app.core.numerics.arrays import Bools, Floats, offsets_from_counts, row_sums
from app.core.pricing.coupons import resolve
from app.core.pricing.payments import Payments
from app.core.pricing.quoting import Quoting
from app.core.pricing.request import Quote
from app.core.pricing.results import Listed
from app.core.pricing.valuation import BILL_YEAR, Valuation


def worst_date(valuation: Valuation) -> NDArray[Any]:
    """None for a perpetual that is worst uncalled, and for a floater with no yield to worst."""
    days, batch = valuation.worst.day, valuation.batch
    never = batch.is_perpetual & (days == batch.terms["maturity"])
    is_unknown = batch.floats & np.isnan(valuation.worst.rate)
    return np.where(never | is_unknown, np.datetime64("NaT"), numpy_dates(days))


def _listed(count: int, ends: Holdings, yields: Floats) -> Listed:
    offsets = offsets_from_counts(np.bincount(ends.row, minlength=count))
    return Listed(offsets, {"date": numpy_dates(ends.end), "price": ends.price, "yield": yields})


def yields_to_call(valuation: Valuation) -> Listed:
    ends = valuation.to_calls.ends
    listed = ends.scheduled.copy()
    listed[valuation.worst.chosen] = True
    listed[ends.offsets[1:] - 1] = False
    calls = ends.holdings.take(listed.nonzero()[0])
    return _listed(len(valuation), calls, valuation.yields_to_calls[listed])


def yields_to_put(valuation: Valuation) -> Listed:
    batch = valuation.batch
    puts = to_puts(batch, valuation.settlement)
    quoting = Quoting.of(batch, resolve(batch, puts, valuation.setting.day))
    return _listed(len(valuation), puts, quoting.yields(valuation.dirty[puts.row]))


def g_spread(valuation: Valuation) -> Floats:
    return valuation.as_quoted(Quote.G_SPREAD, valuation.yields - valuation.par_yields_to_maturity)


def g_spread_to_worst(valuation: Valuation) -> Floats:
    return valuation.worst.rate - valuation.par_yields(valuation.worst.day)


def z_spread_to_worst(valuation: Valuation) -> Floats:
    if not len(rows := valuation.option_rows):
        return valuation.z_spread
    setting, ends = valuation.setting, valuation.to_calls.ends.holdings.take(valuation.worst.chosen)
    payments = Payments.resolved(resolve(valuation.batch, ends, setting.day), setting.today)
    curve, frequency = valuation.curve.log_discount, setting.spread_frequency
    spreads = payments.spreads_at_price(curve, valuation.dirty[rows], frequency)
    return valuation.with_options(valuation.z_spread, spreads)


def _mean_days(valuation: Valuation) -> Floats:
    """From settlement until the face is repaid; NaN for a perpetual."""
    flows = valuation.flows
    days = flows.day - valuation.settlement.repeat(np.diff(flows.offsets))
    return np.where(flows.repeats > 0, np.nan, row_sums(flows.face * days, flows.offsets) / 100)


def average_life(valuation: Valuation) -> Floats:
    return _mean_days(valuation) / DAYS_PER_YEAR


def g_spread_to_average_life(valuation: Valuation) -> Floats:
    days = _mean_days(valuation)
    par = valuation.par_yields(valuation.settlement + np.nan_to_num(days, nan=1.0))
    return np.where(np.isnan(days), np.nan, valuation.yields - par)


def current_yield(valuation: Valuation) -> Floats:
    rates, terms = valuation.provisions.current, valuation.batch.terms
    if coupons := valuation.resolved.coupons:
        flows = valuation.quoting.flows
        floating = coupons.spread_out(coupons.flat_rates(0.0))[flows.offsets[:-1]]
        floats_now = valuation.batch.floats & (valuation.settlement >= terms["floating_start"])
        rates = np.where(floats_now, floating, rates)
    return 100 * rates / valuation.clean


def discount_margin(valuation: Valuation) -> Floats:
    return valuation.as_quoted(Quote.DISCOUNT_MARGIN, valuation.yields - valuation.index_levels)


def is_bill(valuation: Valuation) -> Bools:
    return np.asarray(valuation.batch.terms["yield_convention"] == YieldRule.US_BILL.value)


def discount_rate(valuation: Valuation) -> Floats:
    discount = 1 - valuation.dirty / valuation.batch.terms["redemption"]
    rates = np.where(is_bill(valuation), discount * BILL_YEAR / valuation.days_left, np.nan)
    return valuation.as_quoted(Quote.DISCOUNT_RATE, rates)

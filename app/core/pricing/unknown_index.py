"""Floaters whose index is not known. Their `margin` is the whole coupon at its level now.

The index is taken to stand at the curve's short rate, or at zero with no curve. So the coupon stays
where it was seen, and later coupons and rate risk follow the curve as a floater's do.
"""

from dataclasses import replace

import numpy as np

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import UNKNOWN_INDEX, Bond, CouponStep
from app.core.numerics.arrays import Bools
from app.core.pricing.indexes import FixingHistory, Series
from app.core.pricing.request import Setting

_TENOR_YEARS = 0.25
_DAYS_BACK = 800


def has_unknown_index(batch: BondBatch) -> Bools:
    return np.asarray(batch.label("floating_index") == UNKNOWN_INDEX)


def index_level(setting: Setting) -> float:
    return float(setting.curve.yields(np.array([_TENOR_YEARS]))[0]) if setting.curve else 0.0


def with_held_index(setting: Setting, batch: BondBatch, level: float) -> tuple[Setting, BondBatch]:
    """With fixings at that level, and the margins over it."""
    days = np.arange(setting.today - _DAYS_BACK, setting.today + 1)
    held = FixingHistory("fixing", None, {_TENOR_YEARS: Series(days, np.full(len(days), level))})
    terms = batch.terms.copy()
    terms["floating_margin"][has_unknown_index(batch)] -= level
    return replace(setting, fixings={**setting.fixings, UNKNOWN_INDEX: held}), replace(
        batch, terms=terms
    )


def as_fixed(bond: Bond) -> Bond:
    """For a fit, which holds the coupon after a reset on an unknown index where it was seen."""
    floating = bond.floating
    if not (floating and floating.index == UNKNOWN_INDEX and floating.start):
        return bond
    step = CouponStep(date=floating.start, coupon=max(floating.margin, 0.0))
    return bond.but(floating=None, coupon_steps=(*bond.coupon_steps, step))

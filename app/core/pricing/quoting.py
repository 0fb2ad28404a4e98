"""Yields as the market quotes them, which are not always taken on the flows that are expected."""

from dataclasses import dataclass

import numpy as np

from app.core.dates.day_counts import CANADIAN
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows, fixed_flows
from app.core.instruments.bonds.yields import YieldRisk, risk_from_yield, yield_from_dirty_price
from app.core.numerics.arrays import Floats
from app.core.pricing.coupons import Coupons, Resolved
from app.core.schema import BASIS_POINT


@dataclass(frozen=True)
class Quoting:
    """Of some holdings. A floater's index is held flat at its last fixing."""

    flows: CashFlows
    extra_accrued: Floats | float
    """What the buyer pays beyond the accrued interest that the yield counts."""
    coupons: Coupons | None

    @classmethod
    def of(cls, batch: BondBatch, resolved: Resolved) -> "Quoting":
        holdings, periods, flows, coupons = resolved
        quoted = coupons.flows(coupons.flat_rates(0.0)) if coupons else flows
        is_canadian = ((batch.terms["day_count"] == CANADIAN) & ~batch.floats)[holdings.row]
        if not is_canadian.any():
            return cls(quoted, 0.0, coupons)
        for_yield = fixed_flows(batch, holdings, periods, for_yield=True)
        amount = np.where(
            is_canadian.repeat(np.diff(flows.offsets)), for_yield.amount, quoted.amount
        )
        extra = np.where(is_canadian, flows.accrued - for_yield.accrued, 0.0)
        return cls(quoted._replace(amount=amount), extra, coupons)

    def yields(self, dirty: Floats) -> Floats:
        return yield_from_dirty_price(self.flows, dirty - self.extra_accrued)

    def dirty_prices(self, yields: Floats) -> Floats:
        return risk_from_yield(self.flows, yields).dirty_price + self.extra_accrued

    def risk(self, yields: Floats) -> YieldRisk:
        """A floater's index moves with its yield, so this is rate risk and not spread risk."""
        risk = risk_from_yield(self.flows, yields)
        if np.any(self.extra_accrued):
            dirty = risk.dirty_price + self.extra_accrued
            slopes = np.array([risk.modified_duration, risk.convexity]) * risk.dirty_price / dirty
            risk = YieldRisk(dirty, risk.macaulay_duration, *slopes)
        if not (coupons := self.coupons):
            return risk
        down, up = (
            risk_from_yield(coupons.flows(coupons.flat_rates(shift)), yields + shift).dirty_price
            for shift in (-BASIS_POINT, BASIS_POINT)
        )
        price, floats = risk.dirty_price, coupons.any_of(coupons.is_open)
        duration = np.where(floats, (down - up) / (2 * BASIS_POINT * price), risk.modified_duration)
        convexity = np.where(
            floats, (down - 2 * price + up) / (BASIS_POINT**2 * price), risk.convexity
        )
        macaulay = risk.macaulay_duration * np.where(floats, duration / risk.modified_duration, 1.0)
        return YieldRisk(price, macaulay, duration, convexity)

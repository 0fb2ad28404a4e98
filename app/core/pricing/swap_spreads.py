"""A bond's spreads over a swap curve."""

import numpy as np

from app.core.curves.swaps import Swaps
from app.core.dates.currencies import SWAP_CURRENCIES, market_of
from app.core.dates.days import DAYS_PER_YEAR, day_in_month, day_of_month, month_of
from app.core.instruments.bonds.cash_flows import CashFlows
from app.core.numerics.arrays import Floats, Ints, owners, row_sums
from app.core.numerics.compiled import kernel
from app.core.pricing.valuation import Valuation


def i_spread(valuation: Valuation) -> Floats:
    """Each rate is taken as it is quoted, on its own day count and compounding."""
    batch, rates = valuation.batch, np.full(len(valuation), np.nan)
    for currency in SWAP_CURRENCIES:
        rows = (batch.label("currency") == currency) & ~batch.is_perpetual
        if rows.any():
            days, place = np.unique(batch.terms["maturity"][rows], return_inverse=True)
            swaps = Swaps.until(currency, valuation.setting.today, days, batch.business_days)
            rates[rows] = swaps.par_rates(valuation.curve.log_discount)[place]
    return np.asarray(valuation.yields - rates)


def asset_swap_spread(valuation: Valuation) -> Floats:
    """What the flows to maturity are worth on the curve beyond the price, as a running spread."""
    curve, settlement = valuation.curve.log_discount, valuation.settlement
    offsets, days, face_days = _leg(
        valuation.flows, valuation.batch.terms["maturity"].copy(), settlement
    )
    times = (np.append(days, settlement) - valuation.setting.today) / DAYS_PER_YEAR
    paid, settled = np.split(curve(times), [len(days)])
    year = np.array([market_of(currency).year for currency in valuation.batch.label("currency")])
    annuity = row_sums(face_days * np.exp(paid - settled[owners(offsets)]), offsets) / year
    gain = valuation.straight_at(curve, np.zeros(len(valuation))) - valuation.dirty
    return np.where(valuation.batch.is_perpetual, np.nan, gain / annuity)


@kernel
def _leg(flows: CashFlows, maturities: Ints, settlement: Ints) -> tuple[Ints, Ints, Floats]:
    """Offsets, payment days, and the face that is outstanding times its days."""
    days = np.empty(((maturities - settlement) // 365 + 2).sum(), np.int64)
    accruals, offsets, count = np.zeros(len(days)), np.zeros(len(maturities) + 1, np.int64), 0
    for i, maturity in enumerate(maturities):
        start, last = settlement[i], month_of(maturity)
        for years in range((last - month_of(start)) // 12, -1, -1):
            end = day_in_month(last - 12 * years, day_of_month(maturity))
            if end <= start:
                continue
            for flow in range(flows.offsets[i], flows.offsets[i + 1]):
                accruals[count] += flows.face[flow] * max(min(flows.day[flow], end) - start, 0)
            days[count], start, count = end, end, count + 1
        offsets[i + 1] = count
    return offsets, days[:count], accruals[:count]

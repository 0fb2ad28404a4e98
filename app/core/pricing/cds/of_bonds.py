"""A bond against the CDS of its hazard curve."""

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.cds.dates import standard_maturities
from app.core.instruments.cds.legs import Pieces, all_legs
from app.core.models.base import Survival
from app.core.models.hazard_stack import HazardStack
from app.core.numerics.arrays import Bools, Floats, Ints, owners, ragged_take
from app.core.numerics.roots import falling_roots
from app.core.pricing.cds.curves import CreditCurves, quoted_tenors
from app.core.pricing.payments import Models
from app.core.pricing.valuation import Valuation


def _curves(valuation: Valuation) -> tuple[CreditCurves, Ints]:
    """With each bond's member."""
    used, members = np.unique(valuation.positions.members, return_inverse=True)
    models = [valuation.setting.models[member] for member in used]
    return CreditCurves.of(valuation.setting.today, models), members


def _prices(valuation: Valuation, curves: CreditCurves, pieces: Pieces, members: Ints) -> Floats:
    assert isinstance(valuation.model, Survival)
    recoveries, of = (
        np.full(len(pieces.offsets) - 1, curves.recovery),
        valuation.model.recovery_rule().of,
    )
    stack = HazardStack(curves.rates.log_discount, pieces, recoveries, of)
    return valuation.prices_on(Models(stack, members))


def _losses(
    valuation: Valuation, curves: CreditCurves, members: Ints, bumps: list[Floats]
) -> list[Floats]:
    before, *after = (
        _prices(valuation, curves, curves.pieces._replace(intensities=intensities), members)
        for intensities in (curves.pieces.intensities, *bumps)
    )
    return [before - prices for prices in after]


def cs01_by_tenor(valuation: Valuation) -> dict[str, Floats]:
    (curves, members), tenors = _curves(valuation), quoted_tenors(valuation.setting.models)
    losses = _losses(valuation, curves, members, list(map(curves.bumped, tenors.values())))
    return dict(zip(tenors, losses, strict=True))


def cds_hedge(valuation: Valuation) -> Floats:
    (curves, members), contract = _curves(valuation), valuation.setting.asked.cds_hedge
    count, bumped = len(curves.tenor_offsets) - 1, curves.bumped()
    maturities = standard_maturities(curves.today, np.full(count, contract.tenor))
    held, ones = curves.contracts(maturities, np.arange(count)), np.ones(count)
    protection, annuity = all_legs(held, bumped, ones) - all_legs(
        held, curves.pieces.intensities, ones
    )
    gains = (1 - curves.recovery) * protection - contract.coupon * annuity
    return np.asarray(_losses(valuation, curves, members, [bumped])[0] / gains[members])


def cds_basis(valuation: Valuation) -> Floats:
    """Negative when the bond is cheap to the CDS. The price is met after exercise."""
    (curves, members), count = _curves(valuation), len(valuation)
    maturities = valuation.batch.terms["maturity"].copy()
    held = curves.contracts(maturities, members)
    spreads = curves.par_spreads(held, np.ones(count))
    offsets, places = ragged_take(curves.pieces.offsets, members)
    starts, intensities = curves.pieces.starts[places], curves.pieces.intensities[places]

    def log_gaps(implied: Floats, _wanted: Bools) -> Floats:
        """`implied` is the scale times the curve's own spread, so it is close to a spread."""
        scales = np.nan_to_num(implied / spreads, posinf=0, neginf=0)
        pieces = Pieces(offsets, starts, intensities * scales[owners(offsets)])
        return np.log(_prices(valuation, curves, pieces, np.arange(count)) / valuation.dirty)

    years = (maturities - curves.today) / DAYS_PER_YEAR
    start = np.where((spreads > 0) & ~valuation.batch.is_perpetual, spreads, np.nan)
    implied = falling_roots(log_gaps, start, -years / (1 + years / 20)).roots
    return spreads - curves.par_spreads(held, implied / spreads)

"""Zero rates from par yields, and par yields from a curve."""

from collections.abc import Callable

import numpy as np

from app.core.curves.compounding import continuous_from_compounded
from app.core.curves.interpolation import Interpolation, zero_rates_at
from app.core.errors import Invalid
from app.core.numerics.arrays import Floats, Ints, offsets_from_counts, owners, row_sums


def par_coupons(tenors: Floats, frequency: int) -> tuple[Ints, Floats, Floats]:
    """Offsets, times and accrual fractions of the coupons of a par bond of each tenor.

    Coupons run back from the tenor, so a broken period comes first and pays in proportion.
    """
    offsets = offsets_from_counts(np.maximum(np.ceil(tenors * frequency - 1e-9), 1).astype(int))
    bond = owners(offsets)
    times = tenors[bond] - (np.arange(offsets[-1]) - offsets[bond]) / frequency
    return offsets, times, np.minimum(times, 1 / frequency)


def par_yields(
    log_discount: Callable[[Floats], Floats],
    tenors: Floats,
    frequency: int = 2,
    recovered: Floats | float = 0.0,
) -> Floats:
    """The coupon that prices a bond at par; within one period, the compounded zero rate.

    `recovered` is the value of what a unit of face receives at default, by tenor.
    `log_discount` may give a row for each of many curves.
    """
    offsets, times, accruals = par_coupons(tenors, frequency)
    logs = log_discount(times)
    loss = -np.expm1(logs[..., offsets[:-1]]) - recovered
    coupon = loss / row_sums(accruals * np.exp(logs), offsets)
    bill = frequency * np.expm1(-np.log1p(-loss) / (frequency * tenors))
    return np.where(tenors * frequency < 1, bill, coupon)


def bootstrap(
    tenors: Floats, yields: Floats, frequency: int = 2, method: Interpolation = "linear"
) -> Floats:
    """Continuous zero rates that reprice each row of par `yields` (date, tenor); NaN is a gap.

    Cruz (2014), Example A.1. Dates that quote the same tenors are solved together.
    """
    zeros = np.full(yields.shape, np.nan)
    patterns, pattern_of = np.unique(np.isfinite(yields), axis=0, return_inverse=True)
    for index, quoted in enumerate(patterns):
        if quoted.any():
            cells = np.ix_(pattern_of == index, quoted)
            zeros[cells] = _solve(tenors[quoted], yields[cells], frequency, method)
    return zeros


def _solve(tenors: Floats, yields: Floats, frequency: int, method: Interpolation) -> Floats:
    """Newton's method on all nodes. It takes the linear curve's slopes for every `method`."""
    offsets, times, accruals = par_coupons(tenors, frequency)
    bond, redemptions = owners(offsets), offsets[:-1]
    amounts = accruals * yields[:, bond]
    amounts[:, redemptions] += 1
    bills = tenors * frequency < 1
    amounts[:, redemptions[bills]] = (1 + yields[:, bills] / frequency) ** (
        frequency * tenors[bills]
    )
    weights = np.stack([np.interp(times, tenors, node) for node in np.eye(len(tenors))], axis=1)
    membership = np.eye(len(tenors))[bond]
    sensitivity = (membership[:, :, None] * weights[:, None, :]).reshape(len(times), -1)

    zeros = continuous_from_compounded(yields, frequency)
    for _ in range(100):
        if method == "linear":
            rates = zeros @ weights.T
        else:
            rates = np.stack([zero_rates_at(times, tenors, row, method) for row in zeros])
        values = amounts * np.exp(-rates * times)
        gaps = values @ membership - 1
        if np.abs(gaps).max() < 1e-14:
            return zeros
        slopes = ((values * times) @ sensitivity).reshape(-1, len(tenors), len(tenors))
        if not np.isfinite(slopes).all() or not np.diagonal(slopes, 0, 1, 2).all():
            break
        zeros = zeros + np.linalg.solve(slopes, gaps[..., None])[..., 0]
    worst = yields[np.nan_to_num(np.abs(gaps), nan=np.inf).max(axis=1).argmax()]
    raise Invalid(
        "no_curve",
        f"no positive discount factors reprice the par yields {worst.round(6).tolist()}: "
        "correct them with a new upload",
    )

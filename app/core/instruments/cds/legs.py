"""The two legs of CDS, and the intensities that give their quotes.

The integrals are exact where forward rates and intensities are flat between nodes, as the ISDA
standard model takes them. On a smoother curve each stretch is corrected by Simpson's rule.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.cds.dates import cash_settlement, coupon_days, payment_days
from app.core.numerics.arrays import Floats, Ints
from app.core.numerics.compiled import kernel

CDS_YEAR = 360
HIGHEST_INTENSITY = 1e4


class Pieces(NamedTuple):
    """Member i has `offsets[i]:offsets[i + 1]`. Its first starts at 0, and its last never ends."""

    offsets: Ints
    starts: Floats
    intensities: Floats


class Contracts(NamedTuple):
    """Each is cut into stretches, flat, at its coupons and at the nodes of both curves.

    Values are as of the cash settlement, for a unit of notional and of coupon.
    """

    offsets: Ints
    accrued: Floats
    """By contract, at the step-in day."""
    lengths: Floats
    """The lengths are in years."""
    piece: Ints
    discount: Floats
    """At the stretch's start."""
    decay: Floats
    """The fall in the log discount over it."""
    bend: Floats
    """Its mean discount, over that of a flat forward rate."""
    earned: Floats
    """The years of coupon accrued by its start, with half a day for the time of a default."""
    coupon: Floats
    """What is paid on survival to its end."""


def contracts(
    today: int,
    maturities: Ints,
    members: Ints,
    pieces: Pieces,
    curve: Callable[[Floats], Floats],
    nodes: Floats,
    currency: str | None,
) -> Contracts:
    """Traded today, on the intensities of `members`. `nodes` are where `curve` may have a kink."""
    coupons = coupon_days(today, int(maturities.max()), currency)
    paid = payment_days(maturities, currency)
    offsets, accrued, piece, table = _stretches(
        coupons - today, maturities - today, paid - today, members, pieces, nodes
    )
    starts, ends, earned, accruals, payments = table
    settled = np.array([cash_settlement(today) - today]) / DAYS_PER_YEAR
    logs = curve(np.concatenate([starts, (starts + ends) / 2, ends, payments, settled]))
    first, middle, last, at_payment = (logs[:-1] - logs[-1]).reshape(4, -1)
    bend = np.exp((2 * middle - first - last) / 3)
    coupon = accruals * np.exp(at_payment)
    return Contracts(
        offsets, accrued, ends - starts, piece, np.exp(first), first - last, bend, earned, coupon
    )


@kernel
def _stretches(
    coupons: Ints, maturities: Ints, paid: Ints, members: Ints, pieces: Pieces, nodes: Floats
) -> tuple[Ints, Floats, Ints, Floats]:
    """Days count from the trade. Protection runs from its end to the end of the maturity date.

    The table's rows are the start, the end, `earned`, the coupon's accrual, and its payment time.
    """
    room = 0
    for i, member in enumerate(members):
        room += (
            maturities[i] // 88
            + 3
            + len(nodes)
            + pieces.offsets[member + 1]
            - pieces.offsets[member]
        )
    table, of_stretch, count = np.zeros((5, room)), np.empty(room, np.int64), 0
    offsets, accrued = np.zeros(len(members) + 1, np.int64), np.empty(len(members))
    for i, member in enumerate(members):
        period, node, time = 0, 0, 0.0
        piece, last_piece = pieces.offsets[member], pieces.offsets[member + 1] - 1
        while period + 1 < len(coupons) and coupons[period + 1] <= min(1, maturities[i] - 1):
            period += 1
        accrued[i], is_last = (1 - coupons[period]) / CDS_YEAR, False
        while not is_last:
            is_last = period + 1 == len(coupons) or coupons[period + 1] >= maturities[i]
            stop = maturities[i] + 1 if is_last else coupons[period + 1]
            end = (stop - 1) / DAYS_PER_YEAR
            while time < end:
                while node < len(nodes) and nodes[node] <= time:
                    node += 1
                while piece < last_piece and pieces.starts[piece + 1] <= time:
                    piece += 1
                until = min(end, nodes[node]) if node < len(nodes) else end
                until = min(until, pieces.starts[piece + 1]) if piece < last_piece else until
                table[0, count], table[1, count], of_stretch[count] = time, until, piece
                table[2, count] = time - (coupons[period] - 1.5) / DAYS_PER_YEAR
                time, count = until, count + 1
            table[3, count - 1] = (stop - coupons[period]) / CDS_YEAR
            table[4, count - 1] = (paid[i] if is_last else stop) / DAYS_PER_YEAR
            period += 1
        offsets[i + 1] = count
    return offsets, accrued, of_stretch[:count], table[:, :count]


class Intensities(NamedTuple):
    """`scale` times `values`, by piece, with `shift` added from the piece `first` on."""

    values: Floats
    scale: float
    shift: float
    first: int


@kernel
def legs_of(held: Contracts, i: int, intensities: Intensities) -> tuple[float, float]:
    """The values of a unit paid at default, and of a unit coupon less its accrued rebate."""
    values, scale, shift, first = intensities
    protection, annuity, survival = 0.0, -held.accrued[i], 1.0
    for k in range(held.offsets[i], held.offsets[i + 1]):
        intensity = scale * values[held.piece[k]] + (shift if held.piece[k] >= first else 0.0)
        defaults = intensity * held.lengths[k]
        # The means over the stretch of e^(-x·u) and of u·e^(-x·u), for u from 0 to 1.
        x = defaults + held.decay[k]
        if abs(x) < 0.05:
            later = 1 / 2 - x * (
                1 / 3 - x * (1 / 8 - x * (1 / 30 - x * (1 / 144 - x * (1 / 840 - x / 5760))))
            )
            mean = 1 - x * (
                1 / 2 - x * (1 / 6 - x * (1 / 24 - x * (1 / 120 - x * (1 / 720 - x / 5040))))
            )
        else:
            mean = -math.expm1(-x) / x
            later = (mean - math.exp(-x)) / x
        weight = survival * held.discount[k] * held.bend[k] * defaults
        protection += weight * mean
        annuity += (
            weight * (held.earned[k] * mean + held.lengths[k] * later) * (DAYS_PER_YEAR / CDS_YEAR)
        )
        survival *= math.exp(-defaults)
        annuity += survival * held.coupon[k]
    return protection, annuity


@kernel
def solve_shift(
    held: Contracts,
    i: int,
    intensities: Intensities,
    loss: float,
    coupon: float,
    upfront: float,
    lowest: float,
) -> float:
    """The `shift` at which the contract is worth `upfront`, by secants from the one given.

    -inf if it would be below `lowest`, and inf if none is high enough.
    """
    values, scale, shift, first = intensities
    low, high, before, gap_before = -math.inf, math.inf, 0.0, math.nan
    for _ in range(200):
        protection, annuity = legs_of(held, i, Intensities(values, scale, shift, first))
        gap = loss * protection - coupon * annuity - upfront
        if abs(gap) < 1e-15:
            return shift
        if gap > 0 and shift <= lowest:
            return -math.inf
        if gap < 0 and shift >= HIGHEST_INTENSITY:
            return math.inf
        low, high = (shift, high) if gap < 0 else (low, shift)
        slope = (gap - gap_before) / (shift - before)
        step = -gap / (slope if slope > 0 else loss * max(annuity, 1e-3))
        if slope > 0 and abs(gap * gap_before) < 1e-16 and abs(step) < 1e-7:
            return max(shift + step, lowest)
        before, gap_before, shift = shift, gap, shift + step
        if math.isinf(high) and not slope > 1e-3 * loss:
            shift = max(shift, before + 2 * abs(before) * (not math.isnan(slope)))
        if not low < shift < high:
            shift = (low + high) / 2
        shift = min(max(shift, lowest), HIGHEST_INTENSITY)
    return shift


@kernel
def all_legs(held: Contracts, values: Floats, scales: Floats) -> Floats:
    """The values, with a row for each leg and a column for each contract."""
    legs = np.empty((2, len(scales)))
    for i, scale in enumerate(scales):
        legs[0, i], legs[1, i] = legs_of(held, i, Intensities(values, scale, 0.0, 0))
    return legs


@kernel
def fit_spreads(
    held: Contracts, rows: Ints, values: Floats, spreads: Floats, loss: float, lowest: float
) -> Floats:
    """Shift a member's `values`, in place, so that its contracts `rows` have these par spreads.

    Their maturities must rise and be the starts of pieces. Returns the shift that each adds to the
    pieces after the one before, and stops at the first that is not finite.
    """
    shifts, first = np.zeros(len(rows)), held.piece[held.offsets[rows[0]]]
    for place, i in enumerate(rows):
        start = Intensities(values, 1.0, 0.0, first)
        shifts[place] = solve_shift(
            held, i, start, loss, spreads[place], 0.0, lowest - values[first]
        )
        if math.isinf(shifts[place]):
            break
        values[first:] += shifts[place]
        first = held.piece[held.offsets[i + 1] - 1] + 1
    return shifts


@kernel
def convert_quotes(
    begin: int, stop: int, held: Contracts, rows: Ints, terms: Floats, found: Floats
) -> None:
    """Between spreads and upfronts, on a flat intensity. NaN where there is none.

    `terms` are the loss, the coupon, the spread and the upfront, of which one is NaN, as rows.
    `found` gets the spread, the upfront, and the upfront at a spread that is 1 bp higher.
    """
    zero = np.zeros(held.piece.max() + 1)
    for item in range(begin, stop):
        i, loss, coupon, spread = rows[item], terms[0, item], terms[1, item], terms[2, item]
        rate, upfront = (coupon, terms[3, item]) if math.isnan(spread) else (spread, 0.0)
        start = Intensities(zero, 0.0, rate * DAYS_PER_YEAR / CDS_YEAR / loss, 0)
        flat = solve_shift(held, i, start, loss, rate, upfront, 0.0)
        protection, annuity = legs_of(held, i, Intensities(zero, 0.0, flat, 0))
        if math.isinf(flat) or not annuity > 0:
            continue
        if math.isnan(spread):
            spread = loss * protection / annuity
        else:
            upfront = (spread - coupon) * annuity
        found[0, item], found[1, item], spread = spread, upfront, spread + 1e-4
        start = Intensities(zero, 0.0, flat + 1e-4 * DAYS_PER_YEAR / CDS_YEAR / loss, 0)
        flat = solve_shift(held, i, start, loss, spread, 0.0, 0.0)
        found[2, item] = (spread - coupon) * legs_of(held, i, Intensities(zero, 0.0, flat, 0))[1]

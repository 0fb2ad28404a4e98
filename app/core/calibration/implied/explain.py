"""Give a fund's bonds the terms that its figures imply, or say that none do."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from app.core.calibration.implied.coupons import (
    third_decimals,
    with_best_schedules,
    with_exact_coupon,
)
from app.core.calibration.implied.figures import Figures, Observed
from app.core.calibration.implied.workouts import as_floaters, with_calls, with_resets, with_steps
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.sources import (
    STRUCTURE,
    from_holdings,
    has_stated_provisions,
    implied_terms,
    with_terms,
    without,
)
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Bools, Floats

Proposal = Callable[[Sequence[Bond], Observed], list[Bond | None]]

FLOATS = "it floats, on an index and a margin that the file does not give"
_REASONS = (
    "its accrued interest differs",
    "its yield differs",
    "its yield differs, so it may reset, sink or convert",
    "its duration differs",
    "its duration differs, so it may reset, sink or convert",
)
"""In the order of `Figures`."""
_LONGEST_RESET_YEARS = 0.55
_VISIBLE_YEARS = 0.03
"""A call that shortens the duration by less is lost in the file's rounding."""


def with_settlement(bonds: Sequence[Bond], observed: Observed) -> Observed:
    """Most funds accrue to the next day. Another day is taken if it fits far better."""
    days = [observed.date + dt.timedelta(later) for later in (1, 0, 2, 3, 4, 5)]
    sample = np.arange(len(bonds))[:: 1 + len(bonds) // 200]
    some, seen = [bonds[row] for row in sample], observed.take(sample)

    def gap(day: dt.date) -> float:
        gaps = np.abs(replace(seen, settlement=day).recomputed(some).accrued - seen.figures.accrued)
        return float(np.median(np.nan_to_num(gaps, nan=1.0)))

    gaps = list(map(gap, days))
    return replace(
        observed, settlement=days[int(np.argmin(gaps))] if min(gaps) < gaps[0] / 2 else days[0]
    )


def exchange_rate(
    bonds: Sequence[Bond], observed: Observed, lowest: float, highest: float
) -> float:
    """Of bonds that are in one currency, and `observed` in another. The printed rate is rounded.

    A bond's yield gives its local price to a few hundredths of a percent, and so the rate.
    """
    rate, bonds = (
        (lowest + highest) / 2,
        [from_holdings(None, bond, overwrite=False) for bond in bonds],
    )
    for is_refining in (False, True):
        figures = observed.figures._replace(accrued=observed.figures.accrued * rate)
        local = replace(observed, clean_price=observed.clean_price * rate, figures=figures)
        terms = (
            with_best_schedules(list(map(with_exact_coupon, bonds)), local)
            if is_refining
            else bonds
        )
        rates = local.dirty_at_their_yields(terms) / (
            observed.clean_price + observed.figures.accrued
        )
        if len(likely := rates[(rates > lowest * 0.998) & (rates < highest * 1.002)]):
            rate = float(np.clip(np.median(likely), lowest, highest))
    return rate


def explained(known: Sequence[Bond], observed: Observed) -> list[Bond]:
    """Stated provisions are left as they are, whether or not they tie."""
    bonds = [without(with_exact_coupon(bond), {"doubt"}) for bond in known]
    for row, coupon in third_decimals(list(map(_as_a_bullet, bonds)), observed).items():
        bonds[row] = with_terms(bonds[row], "implied", {"coupon": coupon})
    is_open = np.array([not has_stated_provisions(bond) for bond in bonds])
    if not len(rows := (is_open & ~_is_settled(bonds, observed)).nonzero()[0]):
        return bonds
    for row, bond in zip(
        rows, _searched([bonds[row] for row in rows], observed.take(rows)), strict=True
    ):
        bonds[row] = bond
    return bonds


def _is_settled(bonds: Sequence[Bond], observed: Observed) -> Bools:
    """Whether the terms that are known tie, and leave nothing to be revealed."""
    ours = observed.recomputed(bonds)
    is_plain = np.array([not (bond.floating and not bond.floating.start) for bond in bonds])
    is_close = ~(np.abs(ours.accrued - observed.figures.accrued) > 0.02)
    is_new = np.array([not implied_terms(bond) & STRUCTURE for bond in bonds])
    hides_more = _shows_a_call(ours, observed) | (
        is_new & (_looks_floating(ours, observed) | ~is_close)
    )
    return np.asarray(observed.ties(ours) & is_plain & ~hides_more)


def _shows_a_call(ours: Figures, observed: Observed) -> Bools:
    is_shorter = observed.figures.duration_to_worst < ours.duration_to_worst - _VISIBLE_YEARS
    return np.asarray(is_shorter & (observed.clean_price > 99.9))


def _looks_floating(ours: Figures, observed: Observed) -> Bools:
    theirs = observed.figures.modified_duration
    return np.asarray((theirs < _LONGEST_RESET_YEARS) & (ours.modified_duration > theirs + 0.2))


def _searched(known: Sequence[Bond], observed: Observed) -> list[Bond]:
    """Each proposal is tried on the bonds that none before it has explained."""
    plain = with_best_schedules([_as_a_bullet(bond) for bond in known], observed)
    ours, theirs = observed.recomputed(plain), observed.figures
    bonds, ties = list(plain), observed.ties(ours)
    floats = _looks_floating(ours, observed) | np.array([_floats(bond) for bond in known])
    is_searched = ~floats & np.isfinite(
        theirs.yield_to_worst + theirs.duration_to_worst + ours.accrued
    )
    is_searched &= np.array(
        [bond.convention not in GOVERNMENTS and not bond.perpetual for bond in plain]
    )
    is_left = is_searched & (~ties | _shows_a_call(ours, observed))
    resets = observed.misses(ours).yield_to_maturity > 1
    with_earlier_calls = [
        bond.but(calls=before.calls) if before.calls and not before.floating else bond
        for bond, before in zip(plain, known, strict=True)
    ]

    everywhere = np.ones(len(bonds), bool)
    proposals: list[tuple[Proposal, Sequence[Bond], Bools]] = [
        (with_calls, with_earlier_calls, ~resets),
        (with_resets, plain, resets),
        (partial(with_steps, 12), plain, resets),
        (with_calls, plain, everywhere),
        (partial(with_steps, 24), plain, resets),
        (with_resets, plain, everywhere),
    ]
    for propose, start, applies in proposals:
        if not len(rows := (is_left & applies).nonzero()[0]):
            continue
        proposed = propose([start[row] for row in rows], observed.take(rows))
        rows = rows[[bond is not None for bond in proposed]]
        found, seen = list(filter(None, proposed)), observed.take(rows)
        for place in seen.ties(seen.recomputed(found)).nonzero()[0].tolist():
            bonds[rows[place]], ties[rows[place]], is_left[rows[place]] = found[place], True, False

    if len(rows := floats.nonzero()[0]):
        for row, bond in zip(
            rows, as_floaters([plain[row] for row in rows], observed.take(rows)), strict=True
        ):
            bonds[row] = with_terms(bond or plain[row], "implied", {"doubt": FLOATS})
    worst: Floats = np.argmax(observed.telling_misses(ours), axis=0)
    for row in (~ties & ~floats).nonzero()[0].tolist():
        kept = known[row] if implied_terms(known[row]) & STRUCTURE else plain[row]
        bonds[row] = with_terms(kept, "implied", {"doubt": _REASONS[int(worst[row])]})
    return bonds


def _floats(bond: Bond) -> bool:
    return bool(bond.floating and not bond.floating.start)


def _as_a_bullet(bond: Bond) -> Bond:
    bullet = without(bond, implied_terms(bond) - {"coupon"})
    level = max(bond.floating.margin, 0.0) if bond.floating else 0.0
    return bullet if bullet.coupon is not None else bullet.but(coupon=level)

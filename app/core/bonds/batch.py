"""Many bonds' terms as arrays that kernels can read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from app.core.bonds.calendars import CALENDARS
from app.core.bonds.day_counts import DAY_COUNTS
from app.core.bonds.terms import CONVENTIONS, YIELD_CONVENTIONS, Bond, Convention, ConventionName
from app.core.numerics.arrays import Floats, Ints, offsets_from_counts

NO_DATE = 0
UNSTATED = -1

Terms = Any
"""One record of `TERMS`, or an array of them."""
TERMS = np.dtype(
    [("coupon", "f8"), ("redemption", "f8")]
    + [
        (name, "i8")
        for name in (
            *("maturity", "dated_date", "first_coupon", "last_regular_coupon", "end_of_month"),
            *("rolls_payments", "frequency", "day_count", "calendar", "settlement_days"),
            *("ex_dividend_days", "yield_convention"),
        )
    ]
)


class Dated(NamedTuple):
    """Each bond's list of (day, value), flat, by rising day."""

    offsets: Ints
    days: Ints
    values: Floats


@dataclass(frozen=True)
class BondBatch:
    bonds: Sequence[Bond]
    terms: Terms
    steps: Dated
    sinks: Dated
    with_options: list[int]
    """The rows that have a call, a put or a make-whole."""

    @classmethod
    def of(cls, bonds: Sequence[Bond]) -> "BondBatch":
        return cls(
            bonds,
            np.array([_record(bond) for bond in bonds], dtype=TERMS),
            dated([bond.coupon_steps for bond in bonds], "coupon"),
            dated([bond.sinking_fund for bond in bonds], "amount"),
            [row for row, b in enumerate(bonds) if b.calls or b.puts or b.make_whole],
        )

    def __len__(self) -> int:
        return len(self.bonds)


_NO_DAYS, _NO_VALUES = np.empty(0, np.int64), np.empty(0)


def dated(schedules: Sequence[Sequence[Any]], value: str) -> Dated:
    """Flatten schedules whose entries have a `date` and the attribute `value`."""
    if not any(schedules):
        return Dated(np.zeros(len(schedules) + 1, np.int64), _NO_DAYS, _NO_VALUES)
    entries = [
        entry
        for schedule in schedules
        if schedule
        for entry in sorted((e.date.toordinal(), getattr(e, value)) for e in schedule)
    ]
    return Dated(
        offsets_from_counts(np.array([len(schedule) for schedule in schedules])),
        np.array([day for day, _ in entries]),
        np.array([amount for _, amount in entries], dtype=float),
    )


def _record(bond: Bond) -> tuple[float, ...]:
    return (
        bond.coupon,
        bond.redemption,
        bond.maturity.toordinal(),
        bond.dated_date.toordinal() if bond.dated_date else NO_DATE,
        bond.first_coupon.toordinal() if bond.first_coupon else NO_DATE,
        bond.last_regular_coupon.toordinal() if bond.last_regular_coupon else NO_DATE,
        UNSTATED if bond.end_of_month is None else bond.end_of_month,
        bond.payment_roll == "following",
        *_convention_codes(
            bond.convention,
            bond.frequency,
            bond.day_count,
            bond.calendar,
            bond.settlement_days,
            bond.ex_dividend_days,
            bond.yield_convention,
        ),
    )


@lru_cache(maxsize=4096)
def _convention_codes(name: ConventionName, *overrides: Any) -> tuple[int, ...]:
    stated = {k: v for k, v in zip(Convention._fields, overrides, strict=False) if v is not None}
    convention = CONVENTIONS[name]._replace(**stated)
    return (
        convention.frequency,
        DAY_COUNTS.index(convention.day_count),
        CALENDARS.index(convention.calendar),
        convention.settlement_days,
        convention.ex_dividend_days,
        YIELD_CONVENTIONS.index(convention.yield_convention),
    )

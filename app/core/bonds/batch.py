"""Many bonds' terms as arrays that kernels can read."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np

from app.core.bonds.calendars import CALENDARS
from app.core.bonds.day_counts import DAY_COUNTS
from app.core.bonds.terms import CONVENTIONS, YIELD_CONVENTIONS, Bond, Convention, ConventionName
from app.core.numerics.arrays import Floats, Ints, offsets_from_counts, owners

NO_DATE = 0
UNSTATED = -1

_DATES = ("maturity", "dated_date", "first_coupon", "last_regular_coupon")
_OVERRIDES = tuple(name for name in Convention._fields if name != "currency")
_STYLE = attrgetter(
    *("convention", "redemption", "end_of_month", "payment_roll", "call_style"),
    *("call_notice_days", *_OVERRIDES),
)
"""The terms that most bonds of a book share."""

Terms = Any
"""One record of `TERMS`, or an array of them."""
TERMS = np.dtype(
    [("coupon", "f8"), ("redemption", "f8")]
    + [(name, "i8") for name in (*_DATES, "end_of_month", "rolls_payments", *_OVERRIDES)]
    + [("american", "i8"), ("notice_days", "i8")]
    + [("make_whole_end", "i8"), ("make_whole_spread", "f8")]
)


class Dated(NamedTuple):
    """Each bond's list of (day, value), flat, by rising day."""

    offsets: Ints
    days: Ints
    values: Floats

    def take(self, rows: Ints) -> "Dated":
        offsets = offsets_from_counts(self.offsets[rows + 1] - self.offsets[rows])
        entries = np.arange(offsets[-1]) + (self.offsets[rows] - offsets[:-1])[owners(offsets)]
        return Dated(offsets, self.days[entries], self.values[entries])


@dataclass(frozen=True)
class BondBatch:
    bonds: Sequence[Bond]
    terms: Terms
    steps: Dated
    sinks: Dated
    calls: Dated
    puts: Dated

    @classmethod
    def of(cls, bonds: Sequence[Bond]) -> "BondBatch":
        styles: dict[tuple[Any, ...], int] = {}
        style_of = [styles.setdefault(style, len(styles)) for style in map(_STYLE, bonds)]
        terms = np.array([_record(*style) for style in styles], TERMS).take(style_of)
        terms["coupon"] = [bond.coupon for bond in bonds]
        for name in _DATES:
            if any(dates := list(map(attrgetter(name), bonds))):
                terms[name] = [date.toordinal() if date else NO_DATE for date in dates]
        for row, bond in enumerate(bonds):
            if bond.make_whole:
                terms["make_whole_end"][row] = (bond.make_whole_until or bond.maturity).toordinal()
                terms["make_whole_spread"][row] = bond.make_whole.spread
        return cls(
            bonds,
            terms,
            dated([bond.coupon_steps for bond in bonds], "coupon"),
            dated([bond.sinking_fund for bond in bonds], "amount"),
            dated([bond.calls for bond in bonds], "price"),
            dated([bond.puts for bond in bonds], "price"),
        )

    @cached_property
    def with_options(self) -> list[int]:
        """The rows that have a call, a put or a make-whole."""
        return [row for row, b in enumerate(self.bonds) if b.calls or b.puts or b.make_whole]

    def take(self, rows: Ints) -> "BondBatch":
        return BondBatch(
            [self.bonds[row] for row in rows.tolist()],
            self.terms.take(rows),
            self.steps.take(rows),
            self.sinks.take(rows),
            self.calls.take(rows),
            self.puts.take(rows),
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


@lru_cache(maxsize=4096)
def _record(
    name: ConventionName,
    redemption: float,
    end_of_month: bool | None,
    roll: str,
    call_style: str,
    notice_days: int,
    *overrides: Any,
) -> tuple[float, ...]:
    """Without the coupon and the dates."""
    stated = {k: v for k, v in zip(_OVERRIDES, overrides, strict=True) if v is not None}
    convention = CONVENTIONS[name]._replace(**stated)
    return (
        0.0,
        redemption,
        *[NO_DATE] * len(_DATES),
        UNSTATED if end_of_month is None else end_of_month,
        roll == "following",
        convention.frequency,
        DAY_COUNTS.index(convention.day_count),
        CALENDARS.index(convention.calendar),
        convention.settlement_days,
        convention.ex_dividend_days,
        YIELD_CONVENTIONS.index(convention.yield_convention),
        call_style == "american",
        notice_days,
        NO_DATE,
        np.nan,
    )

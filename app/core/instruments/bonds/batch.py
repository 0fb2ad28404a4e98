"""Many bonds' terms as arrays that kernels can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.dates.calendars import business_days, rolled
from app.core.dates.days import (
    numpy_dates,
)
from app.core.instruments.bonds.columns import (
    IMPLIED,
    LABEL_PREFIX,
    NO_DATE,
    TERM_FIELDS,
    UNSTATED,
    Columns,
    Dated,
    Labels,
    only_where,
    term_columns,
    terms_as_tuple,
)
from app.core.instruments.bonds.defaults import completed_terms
from app.core.instruments.bonds.record import MISPLACED, Terms
from app.core.instruments.bonds.terms import SCHEDULES, Bond
from app.core.numerics.arrays import Bools, Ints
from app.core.schema import FIRST_DATE, LAST_DATE

_EARLIEST, _LATEST = FIRST_DATE.toordinal(), LAST_DATE.toordinal()
_LABELS = (
    "id",
    "issuer",
    "rating",
    "sector",
    "seniority",
    "floating_index",
    "floating_tenor",
    "doubt",
    IMPLIED,
)


@dataclass(frozen=True)
class BondBatch:
    terms: Terms
    calls: Dated
    puts: Dated
    coupon_steps: Dated
    sinking_fund: Dated
    labels: Mapping[str, Labels]
    """Always `currency`, and the others if some bond has them."""
    own_business_days: Bools | None = None
    """In place of the calendars' usual ones."""

    @property
    def business_days(self) -> Bools:
        return business_days() if self.own_business_days is None else self.own_business_days

    @classmethod
    def of(cls, bonds: Sequence[Bond]) -> "BondBatch":
        return cls.from_columns(len(bonds), term_columns(map(terms_as_tuple, bonds)))

    @classmethod
    def from_columns(cls, count: int, columns: Columns) -> "BondBatch":
        none = Dated.empty(count)
        schedules = {name: columns.get(name, none) for name in SCHEDULES}
        terms, currencies = completed_terms(count, columns, schedules["calls"])
        labels = {
            name: columns[name]
            for name in columns
            if name in _LABELS or name.startswith(LABEL_PREFIX)
        }
        return cls(terms, **schedules, labels=labels | {"currency": currencies})

    def __len__(self) -> int:
        return len(self.terms)

    def label(self, name: str) -> Labels:
        """None where a bond has none."""
        return self.labels[name] if name in self.labels else np.full(len(self), None)

    def values(self, name: str) -> Labels:
        """A label or a single-valued term as a caller would state it; None where there is none."""
        if name not in TERM_FIELDS:
            return self.label(LABEL_PREFIX + name.removeprefix(LABEL_PREFIX))
        field = TERM_FIELDS[name]
        if field.kind == "label":
            return self.label(name)
        held, applies = self.terms[name], self._has_use_for(name)
        if field.kind == "date":
            return only_where(applies & (held != NO_DATE), numpy_dates(held))
        if field.kind == "choice" and not name.endswith("frequency"):
            return only_where(
                applies & (held != UNSTATED), np.take(field.choices, held, mode="clip")
            )
        return only_where(applies & ~np.isnan(held), held)

    def _has_use_for(self, name: str) -> Any:
        if name.startswith("floating_"):
            return self.floats
        if name in ("coupon", *MISPLACED[1:]):
            return ~self.floats | (self.terms["floating_start"] != NO_DATE)
        return ~self.is_perpetual if name in ("maturity", "redemption") else True

    @property
    def floats(self) -> Bools:
        """Whether each bond's coupon does, now or later."""
        return np.asarray(self.terms["index_months"] != 0)

    @property
    def is_perpetual(self) -> Bools:
        return np.asarray(self.terms["perpetual"] == 1)

    @property
    def redemption_days(self) -> Ints:
        """Each bond's maturity, after its `accrual_roll`."""
        return self.rolled_days(np.arange(len(self)), self.terms["maturity"])

    def rolled_days(self, rows: Ints, days: Ints) -> Ints:
        """Each day, after the `accrual_roll` of the bond in its row."""
        moved, is_valid = days.copy(), (days >= _EARLIEST) & (days <= _LATEST)
        for place in ((self.terms["accrual_roll"][rows] > 0) & is_valid).nonzero()[0].tolist():
            bond = self.terms[rows[place]]
            is_open = self.business_days[bond["calendar"]]
            moved[place] = rolled(is_open, bond["accrual_roll"], days[place])
        return moved

    @property
    def has_options(self) -> Bools:
        """Whether each bond was issued with a call, a put or a make-whole."""
        entries = self.calls.counts + self.puts.counts
        return np.asarray((entries > 0) | (self.terms["make_whole_end"] != NO_DATE))

    def take(self, rows: Ints) -> "BondBatch":
        return BondBatch(
            self.terms.take(rows),
            **{name: getattr(self, name).take(rows) for name in SCHEDULES},
            labels={name: labels[rows] for name, labels in self.labels.items()},
            own_business_days=self.own_business_days,
        )

    def followed_by(self, other: "BondBatch") -> "BondBatch":
        return BondBatch(
            np.concatenate([self.terms, other.terms]),
            **{name: getattr(self, name).followed_by(getattr(other, name)) for name in SCHEDULES},
            labels={
                name: np.append(self.label(name), other.label(name))
                for name in {*self.labels, *other.labels}
            },
        )

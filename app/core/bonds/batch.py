"""Many bonds' terms as arrays that kernels can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.bonds.calendars import business_days
from app.core.bonds.columns import (
    DEFAULTS,
    NO_DATE,
    TERM_FIELDS,
    UNSTATED,
    Columns,
    Dated,
    Labels,
    is_stated,
    only_where,
    term_columns,
    terms_as_tuple,
)
from app.core.bonds.conventions import BY_TRADE_DATE, CONVENTIONS, ConventionName
from app.core.bonds.dates import (
    BASE_YEAR,
    day_in_month,
    day_of_month,
    is_month_end,
    month_of,
    numpy_dates,
)
from app.core.bonds.terms import SCHEDULES, Bond, Floating
from app.core.numerics.arrays import Bools, Ints
from app.core.numerics.compiled import kernel
from app.core.schema import FIRST_DATE, LAST_DATE

_LABELS = ("id", "issuer", "rating", "sector", "seniority", "floating_index", "floating_tenor")
_CURRENCIES = np.array([convention.currency for convention in CONVENTIONS.values()], object)

Terms = Any
"""One record of `TERMS`, or an array of them."""
TERMS = np.dtype(
    [
        (name, float if field.kind == "number" else np.int64)
        for name, field in TERM_FIELDS.items()
        if field.kind not in ("label", "schedule")
    ]
    + [(name, np.int64) for name in ("make_whole_end", "index_months", "misplaced")]
)
"""A choice is its place in the declared list, but a frequency is itself. A make-whole that runs to
maturity by default has no `make_whole_until`, and the maturity as its `make_whole_end`. A
perpetual's `maturity` is its coupon date in `HORIZON_YEAR`. `index_months` is the floating tenor,
`OVERNIGHT`, or 0 for a fixed bond. `misplaced` counts from 1 in `MISPLACED`."""

HORIZON_YEAR = 2148
OVERNIGHT = -1
MISPLACED = ("maturity", "frequency", "day_count", "yield_convention")
"""A perpetual has no use for the first of these terms, nor a pure floater for the others."""
_EARLIEST, _LATEST = FIRST_DATE.toordinal(), LAST_DATE.toordinal()
_HORIZON_MONTH = 12 * (HORIZON_YEAR - BASE_YEAR)

AMERICAN = TERM_FIELDS["call_style"].choices.index("american")
FOLLOWING = TERM_FIELDS["payment_roll"].choices.index("following")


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
        """What a bond leaves out comes from its convention."""
        conventions = np.zeros(count, np.int64)
        if "convention" in columns:
            conventions = columns["convention"].clip(0, len(CONVENTIONS) - 1)
        terms = _PRESETS.take(conventions)
        for name in columns.keys() & (TERMS.names or ()):
            _state(terms, name, columns[name])
        if "payment_roll" in columns:
            terms["payment_roll"] |= _PRESETS["payment_roll"][conventions]

        none = Dated.empty(count)
        schedules = {name: columns.get(name, none) for name in SCHEDULES}
        if "floating_tenor" in columns:
            _add_indexes(terms, columns)
        if "perpetual" in columns:
            _end_perpetuals(terms)
        if "make_whole_spread" in columns:
            _end_make_wholes(terms, schedules["calls"])
        currencies = _CURRENCIES[conventions]
        if "currency" in columns:
            np.copyto(currencies, columns["currency"], where=columns["currency"].astype(bool))
        labels = {name: columns[name] for name in _LABELS if name in columns}
        return cls(terms, **schedules, labels=labels | {"currency": currencies})

    def __len__(self) -> int:
        return len(self.terms)

    def label(self, name: str) -> Labels:
        """None where a bond has none."""
        return self.labels[name] if name in self.labels else np.full(len(self), None)

    def values(self, name: str) -> Labels:
        """A label or a single-valued term as a caller would state it; None where there is none."""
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
        if name == "settlement_days":
            return self.terms[name] != BY_TRADE_DATE
        return ~self.is_perpetual if name in ("maturity", "redemption") else True

    @property
    def floats(self) -> Bools:
        """Whether each bond's coupon does, now or later."""
        return np.asarray(self.terms["index_months"] != 0)

    @property
    def is_perpetual(self) -> Bools:
        return np.asarray(self.terms["perpetual"] == 1)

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


def _state(terms: Terms, name: str, column: Any) -> None:
    """Put the values that are stated in place of the presets."""
    field = TERM_FIELDS[name]
    if field.kind == "date":
        terms[name] = column
    elif field.kind == "choice":
        values = (
            np.take(field.choices, column, mode="clip") if name.endswith("frequency") else column
        )
        np.copyto(terms[name], values, where=column != UNSTATED)
    else:
        np.copyto(terms[name], column, "unsafe", where=np.isfinite(column))


def _add_indexes(terms: Terms, columns: Columns) -> None:
    tenors = columns["floating_tenor"].tolist()
    months = {tenor: _months(tenor) for tenor in set(tenors)}
    terms["index_months"] = list(map(months.__getitem__, tenors))
    is_pure = (terms["index_months"] != 0) & (terms["floating_start"] == NO_DATE)
    for place, name in enumerate(MISPLACED[1:], 2):
        repeats = terms[name] == terms[f"floating_{name}"] if name != "yield_convention" else False
        terms["misplaced"][
            is_pure & is_stated(columns, name, len(terms)) & np.logical_not(repeats)
        ] = place


def _months(tenor: str | None) -> int:
    """What is no tenor belongs to a row that has failed."""
    if not (tenor and tenor[:-1].isascii() and tenor[:-1].isdigit() and len(tenor) < 4):
        return 0
    return {"M": int(tenor[:-1]), "Y": 12 * int(tenor[:-1])}.get(tenor[-1].upper(), OVERNIGHT)


@kernel
def _end_perpetuals(terms: Terms) -> None:
    for bond in terms:
        if bond.perpetual != 1:
            continue
        if bond.maturity != NO_DATE:
            bond.misplaced = 1
        anchor = bond.floating_start or bond.first_coupon or bond.dated_date
        month, day = _HORIZON_MONTH, 1
        if _EARLIEST <= anchor <= _LATEST:
            month += month_of(anchor) % 12
            day = 31 if is_month_end(anchor) and bond.end_of_month != 0 else day_of_month(anchor)
        bond.maturity = day_in_month(month, day)


def _end_make_wholes(terms: Terms, calls: Dated) -> None:
    """By default at the first call, if that is at par: see `Bond.make_whole_until`."""
    stated, until = ~np.isnan(terms["make_whole_spread"]), terms["make_whole_until"]
    rows = (stated & (until == NO_DATE) & (calls.counts > 0)).nonzero()[0]
    first = calls.offsets[rows]
    until[rows] = np.where(calls.values[first] == 100, calls.days[first], NO_DATE)
    terms["make_whole_end"] = stated * np.where(until == NO_DATE, terms["maturity"], until)


def _preset(convention: ConventionName) -> Terms:
    stated = DEFAULTS | CONVENTIONS[convention]._asdict() | {"convention": convention}
    for name, part in Floating.model_fields.items():
        stated[f"floating_{name}"] = None if part.is_required() else part.default
    terms = np.zeros(1, TERMS)
    terms["end_of_month"] = UNSTATED
    terms["make_whole_spread"] = terms["floating_floor"] = np.nan
    for name in TERM_FIELDS.keys() & (TERMS.names or ()):
        _state(terms, name, TERM_FIELDS[name].column([stated.get(name)]))
    return terms


_PRESETS = np.concatenate([_preset(convention) for convention in CONVENTIONS])

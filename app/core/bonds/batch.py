"""Many bonds' terms as arrays that kernels can read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from app.core.bonds.columns import (
    DEFAULTS,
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
from app.core.bonds.dates import numpy_dates
from app.core.bonds.terms import CONVENTIONS, SCHEDULES, Bond, ConventionName
from app.core.numerics.arrays import Bools, Ints

_LABELS = ("id", "issuer", "rating", "sector", "seniority")
_CURRENCIES = np.array([convention.currency for convention in CONVENTIONS.values()], object)

Terms = Any
"""One record of `TERMS`, or an array of them."""
TERMS = np.dtype(
    [
        (name, float if field.kind == "number" else np.int64)
        for name, field in TERM_FIELDS.items()
        if field.kind not in ("label", "schedule")
    ]
    + [("make_whole_end", np.int64)]
)
"""A choice is its place in the declared list, but `frequency` is itself. A make-whole that runs to
maturity by default has no `make_whole_until`, and the maturity as its `make_whole_end`."""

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

        none = Dated.empty(count)
        schedules = {name: columns.get(name, none) for name in SCHEDULES}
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
        held = self.terms[name]
        if field.kind == "date":
            return only_where(held != NO_DATE, numpy_dates(held))
        if field.kind == "choice" and name != "frequency":
            return only_where(held != UNSTATED, np.take(field.choices, held, mode="clip"))
        return only_where(~np.isnan(held), held)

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
        values = np.take(field.choices, column, mode="clip") if name == "frequency" else column
        np.copyto(terms[name], values, where=column != UNSTATED)
    else:
        np.copyto(terms[name], column, "unsafe", where=np.isfinite(column))


def _end_make_wholes(terms: Terms, calls: Dated) -> None:
    """By default at the first call, if that is at par: see `Bond.make_whole_until`."""
    stated, until = ~np.isnan(terms["make_whole_spread"]), terms["make_whole_until"]
    rows = (stated & (until == NO_DATE) & (calls.counts > 0)).nonzero()[0]
    first = calls.offsets[rows]
    until[rows] = np.where(calls.values[first] == 100, calls.days[first], NO_DATE)
    terms["make_whole_end"] = stated * np.where(until == NO_DATE, terms["maturity"], until)


def _preset(convention: ConventionName) -> Terms:
    stated = DEFAULTS | CONVENTIONS[convention]._asdict() | {"convention": convention}
    terms = np.zeros(1, TERMS)
    terms["end_of_month"], terms["make_whole_spread"] = UNSTATED, np.nan
    for name in TERM_FIELDS.keys() & (TERMS.names or ()):
        _state(terms, name, TERM_FIELDS[name].column([stated.get(name)]))
    return terms


_PRESETS = np.concatenate([_preset(convention) for convention in CONVENTIONS])

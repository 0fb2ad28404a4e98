"""A declared type's fields as columns: how each is held, and which of its values are in doubt.

Everything here follows from the declaration, so a new term of a bond is a new column.
"""

import datetime as dt
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain
from operator import attrgetter
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, NamedTuple, Union, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from app.core.dates.days import dates_from_days
from app.core.instruments.bonds.terms import MOST_ENTRIES, NOT_TERMS, Bond, Floating, MakeWhole
from app.core.numerics.arrays import Bools, Floats, Ints, offsets_from_counts, owners, ragged_take
from app.core.schema import Frozen

NO_DATE = 0
UNSTATED = -1
LABEL_PREFIX = "labels."
"""Before the name of a user's label, as a column or in a request."""
IMPLIED = "implied"
"""The column that lists each bond's implied terms."""

Labels = NDArray[np.object_]
Kind = Literal["number", "whole", "date", "choice", "label", "schedule"]
_KINDS: dict[type, Kind] = {float: "number", int: "whole", dt.date: "date", str: "label"}


class Dated(NamedTuple):
    """Each bond's list of (day, value), flat, by rising day."""

    offsets: Ints
    days: Ints
    values: Floats

    @classmethod
    def empty(cls, count: int) -> "Dated":
        return cls(np.zeros(count + 1, np.int64), np.empty(0, np.int64), np.empty(0))

    @classmethod
    def sorted(cls, counts: Ints, days: Ints, values: Floats) -> "Dated":
        offsets = offsets_from_counts(counts)
        order = np.lexsort((days, owners(offsets)))
        return cls(offsets, days[order], values[order])

    @property
    def counts(self) -> Ints:
        return self.offsets[1:] - self.offsets[:-1]

    def take(self, rows: Ints) -> "Dated":
        if not len(self.days):
            return Dated.empty(len(rows))
        offsets, entries = ragged_take(self.offsets, rows)
        return Dated(offsets, self.days[entries], self.values[entries])

    def followed_by(self, other: "Dated") -> "Dated":
        return Dated(
            np.append(self.offsets, other.offsets[1:] + self.offsets[-1]),
            np.append(self.days, other.days),
            np.append(self.values, other.values),
        )


Columns = dict[str, Any]
"""By field, for those that some row states. Numbers are floats, with NaN for a gap; dates are
days, with NO_DATE; choices are places in their list, with UNSTATED; labels are objects, with None;
and schedules are `Dated`."""


@dataclass(frozen=True)
class Field:
    kind: Kind
    declared: Any
    """The type that validates one value."""
    choices: tuple[Any, ...] = ()
    entry_value: str = ""
    """What a schedule's entries hold beside their date."""

    @classmethod
    def of(cls, declared: Any) -> "Field":
        bare = declared
        while get_origin(bare) in (Annotated, Union, UnionType):
            bare = next(part for part in get_args(bare) if part is not NoneType)
        if bare is bool or get_origin(bare) is Literal:
            return cls("choice", declared, get_args(bare) or (False, True))
        if get_origin(bare) is tuple:
            _date, value = get_args(bare)[0].model_fields
            return cls("schedule", declared, entry_value=value)
        return cls(_KINDS[bare], declared)

    def column(self, values: Sequence[Any]) -> Any:
        """From values of the right type, or None."""
        match self.kind:
            case "number" | "whole":
                return np.array(values, float)
            case "date":
                return np.array([day.toordinal() if day else NO_DATE for day in values], np.int64)
            case "choice":
                return np.array(list(map(self._places.__getitem__, values)), np.int64)
            case "label":
                return np.array(values, object)
            case "schedule":
                entries = list(chain.from_iterable(values))
                return Dated.sorted(
                    np.array(list(map(len, values))),
                    np.array([entry.date.toordinal() for entry in entries], np.int64),
                    np.array(list(map(attrgetter(self.entry_value), entries)), float),
                )

    def doubtful(self, column: Any) -> Bools:
        """The rows that the declared type may refuse. It has the last word, and the message."""
        match self.kind:
            case "number":
                return self._out_of_bounds(column, ~np.isnan(column), np.ndarray.tolist)
            case "whole":
                return self._out_of_bounds(column, ~np.isnan(column), _whole_numbers)
            case "date":
                return self._out_of_bounds(column, column != NO_DATE, dates_from_days)
            case "choice":
                return np.asarray(column >= len(self.choices))
            case "label":
                refused = self._refused(distinct := list(set(column.tolist()) - {None}))
                bad = {distinct[place] for place in refused}
                return np.array([label in bad for label in column]) if bad else _none(column)
            case "schedule":
                return self._doubtful_schedules(column)

    @cached_property
    def _places(self) -> dict[Any, int]:
        return {None: UNSTATED} | {choice: place for place, choice in enumerate(self.choices)}

    @cached_property
    def _validator(self) -> TypeAdapter[Any]:
        return TypeAdapter(list[self.declared])  # type: ignore[name-defined]

    def _refused(self, values: list[Any]) -> list[int]:
        try:
            self._validator.validate_python(values)
        except ValidationError as error:
            return [int(fault["loc"][0]) for fault in error.errors(include_url=False)]
        return []

    def _out_of_bounds(self, column: Any, stated: Bools, listed: Any) -> Bools:
        """If the two extremes are within bounds, so is everything."""
        values, doubts = column[stated], _none(column)
        if len(values) and self._refused(listed(np.array([values.min(), values.max()]))):
            doubts[stated.nonzero()[0][self._refused(listed(values))]] = True
        return doubts

    def _doubtful_schedules(self, column: Dated) -> Bools:
        extremes = [
            {
                "date": dt.date.fromordinal(int(end(column.days))),
                self.entry_value: end(column.values),
            }
            for end in (np.min, np.max)
            if len(column.days)
        ]
        return column.counts > (0 if self._refused([extremes]) else MOST_ENTRIES)


def only_where(known: Bools, values: NDArray[Any]) -> Labels:
    """As Python's own values, with None elsewhere."""
    labels = values.astype(object)
    labels[~known] = None
    return labels


def _none(column: Any) -> Bools:
    return np.zeros(len(column), bool)


def _whole_numbers(values: Floats) -> list[int | float]:
    return [int(value) if value.is_integer() else value for value in values.tolist()]


def fields_of(declared: type, leaving_out: Iterable[str] = ()) -> dict[str, Field]:
    hints = get_type_hints(declared, include_extras=True)
    names = getattr(declared, "model_fields", hints)
    return {name: Field.of(hints[name]) for name in names if name not in leaving_out}


NESTED: dict[str, type[Frozen]] = {"make_whole": MakeWhole, "floating": Floating}
"""The terms that are records. Flat, `floating.margin` is `floating_margin`."""
_OWN_FIELDS = fields_of(Bond, [*NESTED, *NOT_TERMS, "aliases", "labels", "sources"])
_PARTS = {name: fields_of(record) for name, record in NESTED.items()}
TERM_FIELDS = _OWN_FIELDS | {
    f"{name}_{part}": field for name, parts in _PARTS.items() for part, field in parts.items()
}
"""A bond's terms, flat."""

DEFAULTS = {name: getattr(Bond, name, None) for name in Bond.__annotations__}
terms_as_tuple = attrgetter(*DEFAULTS)


def term_columns(bonds: Iterable[tuple[Any, ...]]) -> Columns:
    """From each bond's valid terms, in the order in which `Bond` declares them."""
    flat, columns = list(chain.from_iterable(bonds)), {}
    for place, (name, default) in enumerate(DEFAULTS.items()):
        values = flat[place :: len(DEFAULTS)]
        if values.count(default) == len(values):
            continue
        if name in NESTED:
            for part, field in _PARTS[name].items():
                columns[f"{name}_{part}"] = field.column([m and getattr(m, part) for m in values])
        elif name == "labels":
            for key in set().union(*filter(None, values)):
                cells = [labels and labels.get(key) for labels in values]
                columns[LABEL_PREFIX + key] = np.array([cell or None for cell in cells], object)
        elif name == "sources":
            columns[IMPLIED] = np.array(list(map(_implied_in, values)), object)
        elif name in _OWN_FIELDS:
            columns[name] = _OWN_FIELDS[name].column(values)
    return columns


def _implied_in(sources: dict[str, str] | None) -> str | None:
    implied = (term for term, source in (sources or {}).items() if source == "implied")
    return ", ".join(sorted(set(implied) - {"doubt"})) or None


def is_stated(columns: Columns, name: str, count: int) -> Bools:
    """Whether each row states the term."""
    if name not in columns:
        return np.zeros(count, bool)
    column = columns[name]
    match TERM_FIELDS[name].kind:
        case "number" | "whole":
            return np.asarray(~np.isnan(column))
        case "date":
            return np.asarray(column != NO_DATE)
        case "choice":
            return np.asarray(column != UNSTATED)
        case "label":
            return np.asarray(np.not_equal(column, np.array(None)))
        case "schedule":
            return np.asarray(column.counts > 0)


def lacks_a_term(columns: Columns, count: int) -> Bools:
    """The rows that `Bond` refuses for a term that they must have."""

    def has(name: str) -> Bools:
        return is_stated(columns, name, count)

    def chose(name: str, choice: object) -> Any:
        return columns.get(name, UNSTATED) == TERM_FIELDS[name].choices.index(choice)

    needs_none = np.where(
        has("floating_index"), ~has("floating_start"), chose("convention", "us_bill")
    )
    lacks: Bools = ~((has("coupon") | needs_none) & (has("maturity") | chose("perpetual", True)))
    for name, record in NESTED.items():
        if stated := [has(flat) for flat in columns if flat.startswith(f"{name}_")]:
            required = [
                f"{name}_{part}" for part, f in record.model_fields.items() if f.is_required()
            ]
            lacks |= np.any(stated, axis=0) & ~np.all(list(map(has, required)), axis=0)
    return lacks

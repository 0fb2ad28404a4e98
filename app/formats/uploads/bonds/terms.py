"""Bond files: a row for each bond, or for each date of its call or put schedule."""

import datetime as dt
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from operator import attrgetter
from typing import Any

import numpy as np
from pydantic import ValidationError

from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import LABEL_PREFIX
from app.core.instruments.bonds.consistency import inconsistent_terms
from app.core.instruments.bonds.conventions import CONVENTIONS
from app.core.instruments.bonds.terms import Bond
from app.core.instruments.bonds.unsupported import refusal, unsupported_term
from app.core.schema import LAST_DATE, Fields
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.formats.tables.dates import Dates
from app.formats.tables.numbers import Numbers, is_missing
from app.formats.tables.options import FileOptions, plain
from app.formats.uploads.bonds.figures import FileFigures, figures_in
from app.formats.uploads.bonds.first_periods import tie_to_accrued
from app.formats.uploads.bonds.flat import absent_columns, with_records
from app.formats.uploads.bonds.headers import TERMS, is_no_term, may_be_a_provision, term_meaning
from app.formats.uploads.bonds.inference import doubts_about, inference_notice, inferred_convention
from app.formats.uploads.bonds.issuers import with_issuers
from app.formats.uploads.bonds.signs import TRUTH, CannotValue, Signs
from app.formats.uploads.ids import unwrapped
from app.formats.uploads.reading import Reader, read_table
from app.formats.uploads.table import Table
from app.formats.uploads.upload import Upload
from app.settings import Settings

_YEARS_AHEAD = {
    **dict.fromkeys(("dated_date", "first_coupon"), 5),
    **dict.fromkeys(
        (
            "maturity",
            "last_regular_coupon",
            "call_date",
            "put_date",
            "make_whole_until",
            "floating_start",
        ),
        75,
    ),
}
_RATES = (
    "coupon",
    "make_whole_spread",
    "floating_margin",
    "floating_floor",
    "floating_cap",
    "floating_index_floor",
)
_PRICES = ("redemption", "call_price", "put_price")
_SCHEDULES = {"calls": "price", "puts": "price", "coupon_steps": "coupon", "sinking_fund": "amount"}
_NEVER_MISSING = ("id", "bond", "calendar")
_WORDS: dict[str, dict[str, object]] = {
    "frequency": {
        **dict.fromkeys(("annual", "annually", "yearly", "a", "ann", "p_a"), 1),
        **dict.fromkeys(("semiannual", "semi_annual", "semiannually", "semi_annually", "semi"), 2),
        **dict.fromkeys(("s", "sa", "s_a", "half_yearly", "halfyearly", "twice_a_year"), 2),
        **dict.fromkeys(("quarterly", "q", "qtr", "qtrly"), 4),
        **dict.fromkeys(("monthly", "m"), 12),
    },
    "day_count": {
        **dict.fromkeys(("30_360_us", "30u_360", "us_30_360"), "30/360"),
        **dict.fromkeys(("actual_actual", "act_act_icma", "actual_actual_icma"), "ACT/ACT"),
        **dict.fromkeys(("act_365", "actual_365", "act_365_fixed", "actual_365_fixed"), "ACT/365F"),
        "actual_360": "ACT/360",
    },
    "calendar": {"weekends": "weekends", "none": "none"},
}


@dataclass(frozen=True)
class TermCells:
    """Reads terms with one file's date order, decimal mark and unit."""

    dates: Dates
    numbers: Numbers
    signs: Signs
    defaults: dict[str, str]
    inferred: dict[str, str]
    """Conventions, by id."""
    is_layout: bool
    is_partial: bool
    """Whether a row may give only some terms of a stored bond."""

    @classmethod
    def of(cls, table: Table, figures: Iterable[str] = ()) -> "TermCells":
        """`figures` are further columns of rates or prices, which show the decimal mark too."""
        table.skip(
            lambda header: not may_be_a_provision(header) if table.layout else is_no_term(header)
        )
        table.refuse_unknown("may hold terms: map each to a term or to")

        def cells(*names: str) -> Iterator[str]:
            return table.cells(table.columns(*names))

        scheduled = [d for cell in cells(*_SCHEDULES) for d in re.findall(r"([^\s;|@]+)\s*@", cell)]
        return cls(
            table.dates([*cells(*_YEARS_AHEAD), *scheduled]),
            table.numbers(cells(*_RATES, *_PRICES, *figures), cells("notional")),
            Signs(table),
            stated_defaults(table.upload.options),
            {},
            table.layout is not None,
            getattr(table.upload.options, "merge", False),
        )

    def terms(self, cells: dict[str, str], row: list[str]) -> Fields:
        terms: Fields = {}
        if unsupported_term(cells.get("maturity", "")) == "perpetual":
            cells = {name: cell for name, cell in cells.items() if name != "maturity"}
            cells.setdefault("perpetual", "true")
        if term := unsupported_term(cells.get("coupon", "")):
            raise CannotValue(refusal(term))
        for name in TERMS.intersection(cells):
            try:
                terms[name] = self._value(name, cells[name])
            except ValueError as error:
                if self.is_layout:  # a pool's maturity, say, may be a range of dates
                    self.signs.check_names(row, {})
                raise ValueError(f"{name}: {error}") from None
        named = {name: cell for name, cell in cells.items() if name.startswith(LABEL_PREFIX)}
        if named:
            terms["labels"] = {
                name.removeprefix(LABEL_PREFIX): cell for name, cell in named.items()
            }
        for option in ("call", "put"):
            entry = {part: terms.pop(f"{option}_{part}", None) for part in ("date", "price")}
            if sum(value is None for value in entry.values()) == 1:
                raise ValueError(f"{option}_date and {option}_price go together")
            if entry["date"]:
                terms.setdefault(f"{option}s", []).append(entry)
        self.signs.apply(row, terms)
        if terms.keys() <= {"id", "aliases"} or (self.is_partial and "maturity" not in terms):
            return terms
        terms = self.defaults | terms
        if convention := inferred_convention(terms, self.signs.names_in(row)):
            terms["convention"] = self.inferred[terms.get("id", "")] = convention
            usual = CONVENTIONS[convention]
            if usual.cycle and terms.get("settlement_days") == usual.settlement_days:
                del terms["settlement_days"]  # so that it changes when the market's does
        return terms

    def _value(self, name: str, cell: str) -> Any:
        if name in _YEARS_AHEAD:
            return self.dates.date(cell, _YEARS_AHEAD[name])
        if name in _RATES:
            return self.numbers.rate(cell, tells_unit=name in ("coupon", "floating_margin"))
        if name in _PRICES:
            return self.numbers.price(cell)
        if name in _SCHEDULES:
            read: Callable[[str], float] = (
                self.numbers.rate if name == "coupon_steps" else self.numbers.price
            )
            entries = [entry.partition("@") for entry in re.split(r"\s*[;|]\s*", cell)]
            return [
                {"date": self.dates.date(date.strip(), 75), _SCHEDULES[name]: read(value.strip())}
                for date, _, value in entries
            ]
        return self._word(name.removeprefix("floating_"), cell)

    def _word(self, name: str, cell: str) -> Any:
        if (known := _WORDS.get(name, {}).get(plain(cell))) is not None:
            return known
        if name == "frequency" or name.endswith("_days"):
            number = self.numbers.number(cell)
            return int(number) if number.is_integer() else number
        if name == "gearing":
            return self.numbers.number(cell)
        if name in (
            "trades_flat",
            "end_of_month",
            "allow_high_rates",
            "perpetual",
            "observation_shift",
            "calls_unknown",
        ):
            return TRUTH.get(cell.lower(), cell)
        if name == "aliases":
            return re.split(r"\s*[;|]\s*", cell)
        if name in (
            "convention",
            "yield_convention",
            "payment_roll",
            "accrual_roll",
            "averaging",
            "call_style",
        ):
            return plain(cell.lower())
        if name in ("day_count", "calendar", "currency"):
            return cell.upper()
        return unwrapped(cell) if name == "id" else cell


def stated_defaults(options: FileOptions) -> dict[str, str]:
    return options.model_dump(include={"convention", "currency"}, exclude_none=True)


@dataclass
class BondUpload(Upload[str, Bond]):
    """Keyed by id. With `merge`, each holds only the terms that were given."""

    figures: FileFigures | None = None
    rows: dict[str, int] = field(default_factory=dict)
    """Where each bond was given."""

    @property
    def merges(self) -> bool:
        return bool(getattr(self.options, "merge", False) or self.layout)


def given_terms(terms: Any) -> Bond:
    """Valid terms that need not make a whole bond."""
    if not isinstance(terms, dict):
        return Bond.of(terms)
    stand_ins = {"coupon": 0.0, "maturity": LAST_DATE}
    valid = vars(Bond.of(stand_ins | terms))
    return Bond.holding({name: value for name, value in valid.items() if name in terms})


def _bond(terms: Fields, options: FileOptions) -> Bond:
    terms = with_records(terms)
    if options.allow_high_rates:
        terms["allow_high_rates"] = True
    try:
        return given_terms(terms) if getattr(options, "merge", False) else Bond.of(terms)
    except ValidationError as error:
        raise ValueError(problem_from(error.errors()).detail) from None


def _bare(cell: str) -> str:
    try:
        return unwrapped(cell)
    except ValueError:
        return cell


def _same_but_for_schedules(one: Fields, other: Fields) -> bool:
    names = {*one, *other} - {"calls", "puts"}
    dates = [
        [(n, e["date"]) for n in ("calls", "puts") for e in t.get(n, ())] for t in (one, other)
    ]
    return (
        all(one.get(n) == other.get(n) for n in names)
        and all(dates)
        and set(dates[0]).isdisjoint(dates[1])
    )


@dataclass
class BondRow:
    """A bond's row, with any further rows of its call and put schedules merged into it."""

    line: int
    id: str
    fields: Fields
    fault: ValueError | None = None


def bond_rows(table: Table, read: Callable[[dict[str, str], list[str]], Fields]) -> list[BondRow]:
    """In the file's order. `read` turns a row's cells into fields, or raises a ValueError."""
    column = table.names.index("id") if "id" in table.names else len(table.names)
    rows = [
        BondRow(line, _bare("".join(cells[column : column + 1])), {}, ValueError(fault))
        for line, cells, fault in table.refused
    ]
    first: dict[str, BondRow] = {}
    for line, row in stoppable(table.rows):
        pairs = zip(table.names, row, strict=True)
        cells = {n: c for n, c in pairs if n and c and (n in _NEVER_MISSING or not is_missing(c))}
        try:
            bond_row = BondRow(line, _bare(cells.get("id", "")), read(cells, row))
        except ValueError as error:
            rows.append(BondRow(line, _bare(cells.get("id", "")), {}, error))
            continue
        earlier = first.setdefault(bond_row.id, bond_row)
        if (
            bond_row.id
            and earlier is not bond_row
            and _same_but_for_schedules(earlier.fields, bond_row.fields)
        ):
            for name in {"calls", "puts"}.intersection(bond_row.fields):
                earlier.fields.setdefault(name, []).extend(bond_row.fields[name])
        else:
            rows.append(bond_row)
    return sorted(rows, key=attrgetter("line"))


def _lacks(_row: list[str], names: list[str | None], *, merge: bool) -> list[str]:
    if merge:
        return [] if "id" in names else ["id"]
    return absent_columns(names) if "id" in names else ["id", *absent_columns(names)]


def read_bonds(data: bytes, options: FileOptions, settings: Settings) -> BondUpload:
    upload, lacks = BondUpload(options), partial(_lacks, merge=getattr(options, "merge", False))
    table = read_table(data, upload, settings, Reader("bonds", term_meaning, lacks))
    reader = TermCells.of(table)
    settings.require_within("max_rows", len(table.rows), "the number of bonds")
    rows, reported = bond_rows(table, reader.terms), {row.line for row in table.refused}

    # A bond is skipped whole, since its bad row may have been a part of its call schedule.
    bonds, spoiled = [], {row.id for row in rows if row.fault}
    for row in rows:
        if table.layout and isinstance(row.fault, CannotValue):
            upload.leave_out(row.line, str(row.fault), bond=row.id, is_security=True)
        elif row.fault and row.line not in reported:
            upload.refuse(row.line, row.fault)
    for row in stoppable(row for row in rows if row.id not in spoiled):
        try:
            bonds.append((row.line, _bond(row.fields, options)))
        except ValueError as error:
            if table.layout and table.layout.is_holdings:
                upload.leave_out(row.line, str(error), bond=row.id, is_security=True)
            else:
                upload.refuse(row.line, error)
    accrued = _accrued(table, reader)
    table.finish(reader.dates, reader.numbers)
    upload.warnings += inference_notice(reader.inferred)
    upload.warnings += tie_to_accrued(with_bonds(upload, bonds).records, accrued)
    if upload.is_holdings:
        upload.records = with_issuers(upload.records)
    with np.errstate(all="ignore"):
        upload.figures = figures_in(table, upload.records, reader.numbers)
    return upload


def _accrued(table: Table, reader: TermCells) -> dict[str, tuple[dt.date, float]]:
    """By id, on some day, if the layout gives it."""
    declared = table.layout.columns if table.layout else {}
    place = {declared.get(plain(header)): i for i, header in enumerate(table.headers)}
    found = {}
    for _, row in table.rows if place.keys() >= {"id", "date", "accrued"} else ():
        with suppress(ValueError):
            day = reader.dates.date(row[place["date"]])
            found[row[place["id"]]] = day, reader.numbers.number(row[place["accrued"]])
    return found


def with_bonds(upload: BondUpload, bonds: list[tuple[int, Bond]]) -> BondUpload:
    """Add the bonds that have an id and whose terms agree with each other."""
    is_partial = getattr(upload.options, "merge", False)  # they are checked once they are merged
    faults = {} if is_partial else inconsistent_terms(BondBatch.of([bond for _, bond in bonds]))
    for place, (row, bond) in enumerate(stoppable(bonds)):
        if bond.id is None:
            upload.refuse(row, "a stored bond needs an id")
        elif place in faults and upload.layout:
            upload.leave_out(
                row, f"{bond.id}: {faults[place].detail}", bond=bond.id, is_security=True
            )
        elif place in faults:
            upload.refuse(row, f"{bond.id}: {faults[place].detail}")
        else:
            upload.add(row, bond.id, bond if is_partial else bond.as_stored())
            upload.rows[bond.id] = row
    if not (is_partial or upload.is_holdings):
        upload.warnings += doubts_about(upload.records.values())
    return upload.checked()

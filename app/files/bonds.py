"""Bond files: a row for each bond, or for each date of its call or put schedule."""

import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from pydantic import ValidationError

from app.core.bonds.batch import BondBatch
from app.core.bonds.columns import TERM_FIELDS
from app.core.bonds.consistency import inconsistent_terms
from app.core.bonds.terms import Bond
from app.core.bonds.unsupported import refusal, unsupported_term, unsupported_terms
from app.core.errors import Invalid
from app.core.ticket import stoppable
from app.core.validation import problem_from
from app.files.dates import Dates
from app.files.items import absent_columns, with_records
from app.files.numbers import Numbers, is_missing
from app.files.options import FileOptions, plain
from app.files.outcome import Upload
from app.files.quotes import ID_HEADER, unwrapped
from app.files.table import IGNORE, Table, read_table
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
_RATES = ("coupon", "make_whole_spread", "floating_margin", "floating_floor")
_PRICES = ("redemption", "call_price", "put_price")
_SCHEDULES = {"calls": "price", "puts": "price", "coupon_steps": "coupon", "sinking_fund": "amount"}
_TERMS = {*TERM_FIELDS, *_YEARS_AHEAD, *_PRICES}
_NEVER_MISSING = ("id", "bond", "calendar")
_SYNONYMS = {
    "id": ID_HEADER.pattern,
    "coupon": r"(cpn|coupon|interest)(_rate|_pct)?|rate",
    "maturity": r"(maturity|mat|redemption)_(date|dt)|mat|matures",
    "dated_date": r"dated|(interest_)?accrual_(start_)?date",
    "first_coupon": r"first_(coupon|cpn)_(date|dt)",
    "frequency": r"(coupon_|cpn_|payment_)?freq(uency)?",
    "day_count": r"day_?count(_convention|_basis)?",
    "currency": r"ccy|crncy",
    "issuer": r"issuer_name|ticker|company",
    "call_date": r"(first|next|par)_call_date",
    "type": r"((coupon|cpn|bond|security|instrument)_)?typ(e)?|structure",
    "description": r"((bond|security|gilt)_)?(name|desc|description)",
    IGNORE: r"notes?|comments?|country|(amount|amt)_(outstanding|issued)",
}
_WORDS: dict[str, dict[str, Any]] = {
    "frequency": {"annual": 1, "semiannual": 2, "semi_annual": 2, "quarterly": 4, "monthly": 12},
    "day_count": {
        **dict.fromkeys(("30_360_us", "30u_360", "us_30_360"), "30/360"),
        **dict.fromkeys(("actual_actual", "act_act_icma", "actual_actual_icma"), "ACT/ACT"),
        **dict.fromkeys(("act_365", "actual_365", "act_365_fixed", "actual_365_fixed"), "ACT/365F"),
        "actual_360": "ACT/360",
    },
    "calendar": {"weekends": "weekends", "none": "none"},
}
_TRUTH = dict.fromkeys(("true", "yes", "y", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "0"), False
)
_FIXED = re.compile(
    r"fix|zero|conventional|straight|bullet|plain|call|put|step|sink|strip|bill|note|bond"
)


def term_meaning(header: str) -> str | None:
    name = plain(header)
    if name in _TERMS:
        return name
    if unsupported_term(header):
        return f"unsupported:{name}"
    return next((term for term, pattern in _SYNONYMS.items() if re.fullmatch(pattern, name)), None)


@dataclass(frozen=True)
class TermCells:
    """Reads terms with one file's date order, decimal mark and unit."""

    dates: Dates
    numbers: Numbers

    @classmethod
    def of(cls, table: Table, options: FileOptions, figures: Iterable[str] = ()) -> "TermCells":
        """`figures` are further columns of rates or prices, which show the decimal mark too."""
        if unknown := table.unknown():
            detail = (
                f"the columns {unknown} may hold terms: "
                f"map each to a term or to {IGNORE} with columns"
            )
            raise Invalid("unknown_column", detail, field="columns")

        def cells(*names: str) -> Iterator[str]:
            return table.cells(i for i, name in enumerate(table.names) if name in names)

        scheduled = [d for cell in cells(*_SCHEDULES) for d in re.findall(r"([^\s;|@]+)\s*@", cell)]
        numbers = cells(*_RATES, *_PRICES, *figures)
        return cls(
            Dates([*cells(*_YEARS_AHEAD), *scheduled], options.date_order),
            Numbers(numbers, options.decimal_mark, options.unit, cells("notional")),
        )

    def terms(self, cells: dict[str, str]) -> dict[str, Any]:
        terms: dict[str, Any] = {}
        if unsupported_term(cells.get("maturity", "")) == "perpetual":
            cells = {name: cell for name, cell in cells.items() if name != "maturity"}
            cells.setdefault("perpetual", "true")
        _refuse_unsupported(cells)
        for name in _TERMS.intersection(cells):
            try:
                terms[name] = self._value(name, cells[name])
            except ValueError as error:
                raise ValueError(f"{name}: {error}") from None
        for option in ("call", "put"):
            entry = {part: terms.pop(f"{option}_{part}", None) for part in ("date", "price")}
            if sum(value is None for value in entry.values()) == 1:
                raise ValueError(f"{option}_date and {option}_price go together")
            if entry["date"]:
                terms.setdefault(f"{option}s", []).append(entry)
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
        if name in ("end_of_month", "allow_high_rates", "perpetual", "observation_shift"):
            return _TRUTH.get(cell.lower(), cell)
        if name in ("convention", "yield_convention", "payment_roll", "call_style"):
            return plain(cell.lower())
        if name in ("day_count", "calendar", "currency"):
            return cell.upper()
        return unwrapped(cell) if name == "id" else cell


def _refuse_unsupported(cells: dict[str, str]) -> None:
    """What a row says that it is must be in its terms."""
    stated = {
        "floating-rate": "floating_index" in cells,
        "fixed-to-float": "floating_start" in cells,
        "perpetual": _TRUTH.get(cells.get("perpetual", "").lower(), False),
    }
    for name, cell in cells.items():
        flagged = name.startswith("unsupported:") and _TRUTH.get(cell.lower(), True)
        spelled = cell if name in ("type", "description", "coupon", "maturity") else ""
        for term in unsupported_terms(name.partition(":")[2] if flagged else spelled):
            # A column of figures, such as a margin, would be dropped.
            if not stated.get(term) or (flagged and cell.lower() not in _TRUTH):
                raise ValueError(refusal(term))
    kind = cells.get("type")
    if kind and not (_FIXED.search(kind.lower()) or unsupported_term(kind)):
        raise ValueError(f"the type {kind[:40]!r} is not known to be a fixed-coupon bond")


def _bond(terms: dict[str, Any], options: FileOptions) -> Bond:
    terms = with_records(terms)
    if options.allow_high_rates:
        terms["allow_high_rates"] = True
    try:
        return Bond.of(terms)
    except ValidationError as error:
        raise ValueError(problem_from(error.errors()).detail) from None


def _bare(cell: str) -> str:
    try:
        return unwrapped(cell)
    except ValueError:
        return cell


def _same_but_for_schedules(one: dict[str, Any], other: dict[str, Any]) -> bool:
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
    fields: dict[str, Any]
    fault: str | None = None


def bond_rows(table: Table, read: Callable[[dict[str, str]], dict[str, Any]]) -> list[BondRow]:
    """In the file's order. `read` turns a row's cells into fields, or raises a ValueError."""
    column = table.names.index("id") if "id" in table.names else len(table.names)
    rows = [
        BondRow(line, _bare("".join(cells[column : column + 1])), {}, fault)
        for line, cells, fault in table.refused
    ]
    first: dict[str, BondRow] = {}
    for line, row in stoppable(table.rows):
        pairs = zip(table.names, row, strict=True)
        cells = {n: c for n, c in pairs if n and c and (n in _NEVER_MISSING or not is_missing(c))}
        try:
            own = BondRow(line, _bare(cells.get("id", "")), read(cells))
        except ValueError as error:
            rows.append(BondRow(line, _bare(cells.get("id", "")), {}, str(error)))
            continue
        earlier = first.setdefault(own.id, own)
        if own.id and earlier is not own and _same_but_for_schedules(earlier.fields, own.fields):
            for name in {"calls", "puts"}.intersection(own.fields):
                earlier.fields.setdefault(name, []).extend(own.fields[name])
        else:
            rows.append(own)
    return sorted(rows, key=attrgetter("line"))


def read_bonds(data: bytes, options: FileOptions, settings: Settings) -> Upload[str, Bond]:
    upload: Upload[str, Bond] = Upload(options)
    table = read_table(
        data,
        upload,
        settings,
        term_meaning,
        lambda _, names: "id" in names and not absent_columns(names),
        "id, coupon and maturity",
    )
    reader = TermCells.of(table, options)
    settings.require_within("max_rows", len(table.rows), "the number of bonds")
    rows, reported = bond_rows(table, reader.terms), {row.line for row in table.refused}
    reader.numbers.require_clear_unit()

    # A bond is skipped whole, since its bad row may have been a part of its call schedule.
    bonds, spoiled = [], {row.id for row in rows if row.fault}
    for row in rows:
        if row.fault and row.line not in reported:
            upload.refuse(row.line, row.fault)
    for row in stoppable(row for row in rows if row.id not in spoiled):
        try:
            bonds.append((row.line, _bond(row.fields, options)))
        except ValueError as error:
            upload.refuse(row.line, error)
    upload.reading = table.reading(reader.dates, reader.numbers)
    return with_bonds(upload, bonds)


def with_bonds(upload: Upload[str, Bond], bonds: list[tuple[int, Bond]]) -> Upload[str, Bond]:
    """Add the bonds that have an id and whose terms agree with each other."""
    faults = inconsistent_terms(BondBatch.of([bond for _, bond in bonds]))
    for place, (row, bond) in enumerate(stoppable(bonds)):
        if bond.id is None:
            upload.refuse(row, "a stored bond needs an id")
        elif place in faults:
            upload.refuse(row, f"{bond.id}: {faults[place].detail}")
        else:
            upload.add(row, bond.id, bond.as_stored())
    return upload.checked()

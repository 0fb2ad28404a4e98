"""Securities' ids: their headers, their check digits, and which of several to go by."""

import re
from collections.abc import Callable
from functools import lru_cache

from stdnum import cusip, figi, isin
from stdnum.gb import sedol

from app.core.errors import listed
from app.core.schema import Notice
from app.formats.tables.cells import fault_in
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import plain
from app.formats.uploads.table import IGNORE, Table

ID_HEADER = re.compile(
    r"(bond|security|instrument)(_id)?|id|identifier|(id_)?(isin|cusip|sedol|figi)(_code)?"
)
ISIN = re.compile(r"[A-Z]{2}[A-Z0-9]{9}\d")
_ID = re.compile(r"[^\x00-\x1f\x7f]{1,200}")
_PREFERRED = ("isin", "id", "cusip", "figi", "sedol")
_CHECKS: dict[str, tuple[str, Callable[[str], str]]] = {
    "isin": (ISIN.pattern, isin.calc_check_digit),
    "cusip": (r"[A-Z0-9*@#]{8}\d", cusip.calc_check_digit),
    "figi": (r"[B-DF-HJ-NP-TV-Z0-9]{11}\d", figi.calc_check_digit),
    "sedol": (r"[B-DF-HJ-NP-TV-Z0-9]{6}\d", sedol.calc_check_digit),
}


def checked_id(text: str) -> str:
    bond = unwrapped(text)
    if fault := fault_in(bond):
        raise ValueError(f"the bond's id is {fault}")
    if not _ID.fullmatch(bond):
        raise ValueError("the bond's id is missing, too long, or holds a control character")
    return bond


def unwrapped(bond: str) -> str:
    """Undo the ="..." that keeps a spreadsheet from reading an id as a number."""
    if re.fullmatch(r"\d([.,]\d+)?E\+\d+", bond):
        raise ValueError(
            f"the id {bond} was turned into a number by a spreadsheet: save ids as text"
        )
    return re.sub(r'^="(.*)"$', r"\1", bond)


def kind_of(header: str) -> str:
    return next((kind for kind in _CHECKS if kind in plain(header)), "id")


@lru_cache(maxsize=2**15)
def _usable(cell: str) -> str | None:
    try:
        return None if is_missing(cell) else checked_id(cell)
    except ValueError:
        return None


def merge_ids(table: Table, mapped: set[int], *, keep_aliases: bool) -> None:
    """Leave one column of ids: a `mapped` one, or else the ISINs, filled in from the others."""
    columns = table.columns("id")
    if len(columns) < 2:
        return
    columns.sort(key=lambda i: (i not in mapped, _PREFERRED.index(kind_of(table.headers[i]))))
    for place in columns[1:]:
        table.names[place] = "alias" if keep_aliases else IGNORE
    if keep_aliases and "aliases" not in table.names:
        table.add_column("aliases")
    for _, row in table.rows:
        first, *others = list(dict.fromkeys(filter(None, (_usable(row[i]) for i in columns)))) or [
            ""
        ]
        row[columns[0]] = first or ("" if is_missing(row[columns[0]]) else row[columns[0]])
        if keep_aliases:
            place = table.names.index("aliases")
            row[place] = ";".join(filter(None, (row[place], *others)))


def check_digits(table: Table) -> list[Notice]:
    """A mistyped id would never meet its quotes."""
    wrong: dict[str, None] = {}
    for place in table.columns("id"):
        kind = kind_of(table.headers[place])
        for cell in table.cells([place]):
            if is_missing(cell):
                continue
            shape, digit = _CHECKS.get(kind, _CHECKS["isin"])
            if (bond := _usable(cell)) and re.fullmatch(shape, bond):
                is_sound = digit(bond[:-1]) == bond[-1]
            else:
                is_sound = kind == "id" or (
                    kind == "cusip" and len(cell) == 8 and not cell.isdigit() and bool(bond)
                )
            if not is_sound:
                wrong[cell[:40]] = None
    message = f"these ids fail their check digit or their form: {listed(list(wrong))}"
    return [Notice(code="check_digit", message=message)] if wrong else []

"""Apply a layout's words, defaults and choices to a table's rows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

from app.core.dates.currencies import DEFAULT_CURRENCY
from app.core.errors import Invalid
from app.core.ticket import stoppable
from app.formats.layouts.declaration import Cells, Layout, Omit, Route
from app.formats.tables.cells import fault_in
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import plain
from app.formats.uploads.table import Meaning, Table
from app.formats.uploads.upload import Upload

_TIME = re.compile(r"(\d{1,2})[:.](\d\d)(?:[:.](\d\d(?:\.\d+)?))?\s*([ap]m)?$", re.IGNORECASE)


def translate(
    table: Table, layout: Layout, route: Route, meaning: Meaning, upload: Upload[Any, Any]
) -> None:
    """The table gains a column for each field that the layout sets, and loses the omitted rows."""
    keys = list(map(plain, table.headers))
    effects = [effect for words in layout.words.values() for effect in words.values()]
    worded = (name for effect in effects if not isinstance(effect, Omit) for name in effect)
    stated = set(table.names)
    for name in dict.fromkeys((*layout.derived, *layout.defaults, *worded)):
        if name not in stated and meaning(name) == name:
            table.add_column(name)
    place = {name: i for i, name in enumerate(table.names) if name}

    @cache
    def effect_of(key: str, cell: str) -> Mapping[str, str] | Omit:
        word, words = "" if is_missing(cell) else plain(cell), layout.words[key]
        return next((words[pattern] for pattern in words if re.fullmatch(pattern, word)), {})

    kept, omitted = [], []
    for line, row in stoppable(table.rows):
        cells = dict(zip(keys, row, strict=False))
        if faults := [fault_in(cells[key]) for key in layout.words if fault_in(cells.get(key, ""))]:
            upload.refuse(line, f"it holds {faults[0]}")
            continue
        found = [effect_of(key, cells[key]) for key in layout.words if key in cells]
        omits = [one for one in found if isinstance(one, Omit)]
        if omit := next((o for o in omits if route == "bonds" or not o.only_as_terms), None):
            upload.leave_out(
                line, omit.reason, bond=table.id_in(row), is_security=omit.only_as_terms
            )
            omitted.append(cells)
            continue
        fields = {n: derive(cells) for n, derive in layout.derived.items() if n not in stated}
        fields |= {n: v for n, v in layout.defaults.items() if n not in stated}
        for effect in found:
            fields |= {} if isinstance(effect, Omit) else effect
        for name in fields.keys() & place.keys():
            row[place[name]] = fields[name]
        kept.append((line, row))
    table.rows = kept
    if layout.currency:
        _choose_currency(table, keys.index(layout.currency), upload)
    for column, key in enumerate(keys):
        if layout.series and re.fullmatch(layout.series, key):
            within = keys.index(layout.series_of) if layout.series_of else None
            _choose_series(table, column, within)
    if layout.time:
        _drop_cancelled(table, keys, omitted, set(layout.words), upload)
        _keep_latest(table, keys.index(layout.time), upload)


def _keep(table: Table, wanted: list[bool], reason: str, upload: Upload[Any, Any]) -> None:
    for (line, _), is_wanted in zip(table.rows, wanted, strict=True):
        if not is_wanted:
            upload.leave_out(line, reason)
    table.rows = [row for row, is_wanted in zip(table.rows, wanted, strict=True) if is_wanted]


def _choose_currency(table: Table, column: int, upload: Upload[Any, Any]) -> None:
    """The one that is asked for, or else the only one, or else the dollar."""
    held = sorted({cell.upper() for cell in table.cells([column])})
    chosen = getattr(upload.options, "currency", None) or (
        held[0] if len(held) == 1 else DEFAULT_CURRENCY
    )
    if held and chosen not in held:
        detail = f"the file holds the currencies {', '.join(held[:20])}: choose one with currency"
        upload.problems.append(Invalid("ambiguous_file", detail, field="currency"))
        chosen = held[0]
    upload.implied = {**upload.implied, "currency": chosen}
    table.leave_out("it is in another currency", lambda row: row[column].upper() != chosen)


def _choose_series(table: Table, column: int, within: int | None) -> None:
    """No choice is needed if each value of the column `within` has only one."""
    held, asked = (
        sorted({cell.upper() for cell in table.cells([column])}),
        table.upload.take_series(),
    )
    pairs = {("" if within is None else row[within], row[column].upper()) for _, row in table.rows}
    if not asked and len(pairs) == len({owner for owner, _ in pairs}):
        return
    chosen = asked.upper() if asked else None
    if held and chosen not in held:
        detail = f"the file holds the series {', '.join(held[:20])}: choose one with series"
        table.upload.problems.append(Invalid("ambiguous_file", detail, field="series"))
        chosen = held[0]
    table.leave_out("it is of another series", lambda row: row[column].upper() != chosen)


def _drop_cancelled(
    table: Table,
    keys: list[str],
    omitted: Sequence[Cells],
    flags: set[str],
    upload: Upload[Any, Any],
) -> None:
    """A cancellation can be a copy of its trade, which is then in the file too."""
    alike = [place for place, key in enumerate(keys) if key not in flags]
    left = Counter(tuple(cells[keys[place]] for place in alike) for cells in omitted)
    wanted = []
    for _, row in table.rows:
        left[trade := tuple(row[place] for place in alike)] -= 1
        wanted.append(left[trade] < 0)
    _keep(table, wanted, "it was cancelled", upload)


def _keep_latest(table: Table, column: int, upload: Upload[Any, Any]) -> None:
    """Of two trades at one time, the first in the file."""
    latest: dict[tuple[str, ...], tuple[float, int]] = {}
    identity = [place for place, name in enumerate(table.names) if name in ("date", "id")]
    for line, row in stoppable(table.rows):
        if (seconds := _seconds(row[column])) is None:
            upload.refuse(line, f"{row[column][:40]!r} is not a time of day")
            continue
        key = tuple(row[place] for place in identity)
        latest[key] = max(latest.get(key, (-1.0, 0)), (seconds, -line))
    lines = {-line for _, line in latest.values()}
    _keep(table, [line in lines for line, _ in table.rows], "the day has a later trade", upload)


def _seconds(cell: str) -> float | None:
    if not (found := _TIME.search(cell)) or re.fullmatch(r"\d*\.\d+", cell):
        return None
    hour = int(found[1]) % 12 + 12 * (found[4].lower() == "pm") if found[4] else int(found[1])
    return 3600 * hour + 60 * int(found[2]) + float(found[3] or 0)

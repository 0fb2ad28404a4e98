"""From a file's bytes to a `Table`: by a layout if one is recognised, or else by its headers."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from app.core.errors import Invalid
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.layouts.declaration import Layout, Route
from app.formats.layouts.known import HEADER_WITHIN, recognise
from app.formats.tables import text
from app.formats.tables.cells import fault_in
from app.formats.tables.dates import looks_like_date
from app.formats.tables.numbers import is_missing
from app.formats.tables.options import plain
from app.formats.tables.workbook import workbook_rows
from app.formats.tables.xml_rows import xml_rows
from app.formats.uploads.ids import check_digits, kind_of, merge_ids
from app.formats.uploads.table import IGNORE, BrokenRow, Facts, Meaning, Table
from app.formats.uploads.translation import translate
from app.formats.uploads.upload import LISTED_ROWS, Upload
from app.settings import Settings

Rows = list[list[str]]
Names = list[str | None]

_MOST_CELLS_IN_A_TITLE = 3
_MAY_REPEAT = ("type", "description")
_SECTION = re.compile(r"^[\w -]+ as of \d", re.IGNORECASE)
_NOTE = re.compile(
    r"[#*©]|//|\(?\d+ (rows|records)"
    r"|(sources?|notes?|(grand |sub)?totals?|sum|average|mean|median|min|max|count|generated"
    r"|exported|downloaded|printed|created|copyright|disclaimer|page|end of|as of)\b",
    re.IGNORECASE,
)


class Reader(NamedTuple):
    route: Route
    meaning: Meaning
    lacks: Callable[[list[str], Names], list[str]]
    """What a row with these names would need, to be the header."""


def read_table(data: bytes, upload: Upload[Any, Any], settings: Settings, reader: Reader) -> Table:
    rows, facts = _rows(data, upload, settings, reader.route)
    mapped = upload.options.mapped_columns()

    def names_of(row: list[str]) -> Names:
        given = [mapped.get(plain(cell)) for cell in row]
        return [
            g if g == IGNORE else reader.meaning(g or cell) if cell else None
            for cell, g in zip(row, given, strict=True)
        ]

    layout = None
    if found := recognise(rows, reader.route):
        layout, rows, header = found
        names = _declared(layout, rows[header], mapped, reader.meaning)
        upload.layout, upload.implied = layout.name, layout.history
        upload.is_holdings = layout.is_holdings
    else:
        header = _header(rows, names_of, reader, upload)
        names = names_of(rows[header])
    headers = [*rows[header]]
    upload.headers = [cell[:100] for cell in headers[:200] if cell]
    _require_clear(headers, names, mapped, upload)

    above = (list(filter(None, row)) for row in rows[:header])
    titles = [" ".join(cells) for cells in above if 0 < len(cells) <= _MOST_CELLS_IN_A_TITLE]
    table = Table(headers, names, [], [], facts, upload, layout, titles)
    _add_body(table, rows, header)
    if layout:
        _read_titles(table, layout)
        translate(table, layout, reader.route, reader.meaning, upload)
    if reader.route == "bonds":
        upload.warnings += check_digits(table)
    chosen = {place for place, cell in enumerate(headers) if plain(cell) in mapped}
    merge_ids(table, chosen, keep_aliases=reader.route == "bonds")
    if layout and "id" in table.names:
        column = table.names.index("id")
        table.leave_out("it has no id", lambda row: is_missing(row[column]))
    return table


def add_date(table: Table) -> None:
    """Give a table without dates those of the option `date`."""
    stated = getattr(table.upload.options, "date", None)
    if ("date" in table.names) == bool(stated):
        detail = (
            "the file holds its dates, so give no date"
            if stated
            else "the file holds no date: give date"
        )
        table.upload.problems.append(Invalid("invalid_request", detail, field="date"))
    if "date" not in table.names:
        table.add_column("date", str(stated or "2000-01-01"))


def _declared(
    layout: Layout, headers: list[str], mapped: dict[str, str], meaning: Meaning
) -> Names:
    """The caller's mappings come before the layout's."""
    taken, names = {meaning(name) for name in mapped.values()} - {"id"}, []
    for place, header in enumerate(headers):
        name = (
            mapped.get(plain(header))
            or ("date" if layout.dates_come_first and place == 0 else None)
            or layout.columns.get(plain(header))
            or layout.tenor_of(header)
        )
        meant = name if name in (None, IGNORE) else meaning(str(name)) or IGNORE
        names.append(IGNORE if meant and meant in taken and plain(header) not in mapped else meant)
    return names


def _read_titles(table: Table, layout: Layout) -> None:
    """Of several titles with a date, the last is the table's own."""
    date = None
    for title in table.titles:
        if layout.wrong_title and re.search(layout.wrong_title[0], title, re.IGNORECASE):
            detail = f"by its title the table holds {layout.wrong_title[1]}, which are not stored"
            table.upload.problems.append(Invalid("wrong_basis", detail, field="sheet"))
        if layout.date_title:
            words = layout.date_title.replace(" ", r"[\W_]*")
            found = re.search(rf"\b{words}:?\s+(.+)", title, re.IGNORECASE)
            date = found[1] if found else date
    if date and not getattr(table.upload.options, "date", True):
        table.add_column("date", date)


def _header(
    rows: Rows, names_of: Callable[[list[str]], Names], reader: Reader, upload: Upload[Any, Any]
) -> int:
    """The last row that lacks nothing, before the first row of data."""
    found, nearest = None, (-1, 0, 0)
    for index, row in enumerate(rows[:HEADER_WITHIN]):
        if any(map(looks_like_date, row)):
            if found is not None:
                break
        elif not reader.lacks(row, names := names_of(row)):
            found = index
        elif any(row):
            nearest = max(nearest, (sum(map(bool, names)), sum(map(bool, row)), -index))
    if found is not None:
        return found
    row = rows[-nearest[2]] if rows else []
    names, upload.headers = names_of(row), [cell[:100] for cell in row[:200] if cell]
    known = {cell[:100]: name for cell, name in zip(row, names, strict=True) if name}
    detail = (
        f"no header row was found. The nearest, row {1 - nearest[2]}, has {upload.headers[:40]}; "
        f"of these {dict(islice(known.items(), 40)) or 'none'} are understood, and it lacks "
        f"{', '.join(reader.lacks(row, names)) or 'names'}: map its headers with columns"
    )
    upload.problems.insert(0, Invalid("no_header", detail, field="columns"))
    upload.require_no_problem()
    raise AssertionError


def _require_clear(
    headers: list[str], names: Names, mapped: dict[str, str], upload: Upload[Any, Any]
) -> None:
    """Of several columns that mean one thing, all but the first are left out until the refusal."""
    if absent := set(mapped) - set(map(plain, headers)):
        detail = f"columns names {sorted(absent)}, but the header is {headers}"
        upload.problems.append(Invalid("no_header", detail, field="columns"))
    meanings = [
        (name, kind_of(header) if name == "id" and plain(header) not in mapped else "")
        for header, name in zip(headers, names, strict=True)
    ]
    for meant, count in Counter(meanings).items():
        if count > 1 and meant[0] not in (None, IGNORE, *_MAY_REPEAT):
            places = [place for place, meaning in enumerate(meanings) if meaning == meant]
            both = [headers[place] for place in places]
            detail = (
                f"the columns {both} all mean {meant[0]}: map all but one to {IGNORE} with columns"
            )
            upload.problems.append(Invalid("ambiguous_file", detail, field="columns"))
            for place in places[1:]:
                names[place] = IGNORE


def _rows(
    data: bytes, upload: Upload[Any, Any], settings: Settings, route: Route
) -> tuple[Rows, Facts]:
    options = upload.options
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise Invalid(
            "bad_file", "this is an old or a protected Excel file: save it as xlsx or CSV"
        )
    if data.startswith(b"PK\x03\x04"):
        rows = workbook_rows(
            data, options.sheet, settings, lambda sheet: bool(recognise(sheet, route))
        )
        facts: Facts = {"format": "xlsx"}
    else:
        content, encoding, guessed = text.decode(data, options.encoding)
        if guessed:
            message = (
                f"the file is not Unicode and was read as {encoding}: "
                "give encoding if names look wrong"
            )
            upload.warnings.append(Notice(code="encoding_guessed", message=message))
        settings.require_within("max_rows", content.count("\n") - 1, "the number of rows")
        if re.match(r"\s*<[?!A-Za-z][^>]*>\s*<", content):
            rows, facts = xml_rows(content), {"format": "xml", "encoding": encoding}
        else:
            delimiter, lines = text.split(content)
            rows = list(stoppable(islice(lines, settings.max_rows + 2)))
            facts = {"format": "text", "encoding": encoding, "delimiter": delimiter}
    settings.require_within("max_rows", len(rows) - 1, "the number of rows")
    return rows, facts


def _add_body(table: Table, rows: Rows, header: int) -> None:
    headers, width, upload = table.headers, len(table.headers), table.upload
    named = max(i for i, cell in enumerate(headers) if cell) + 1
    ignored = [line for line in range(1, header + 1) if any(rows[line - 1])]
    read = [i for i, name in enumerate(table.names) if name not in (None, IGNORE)]
    spaced, first_line = table.facts.get("delimiter") == text.SPACES, header + 2
    layout, in_another_section = table.layout, False
    if table.facts["format"] == "xml" or (layout and layout.unwritten_header):
        first_line -= 1
    for line, row in stoppable(enumerate(rows[header + 1 :], first_line)):
        if layout and layout.section and row and row[0] and _SECTION.search(" ".join(row)):
            in_another_section = True
        if any(row) and in_another_section:
            upload.leave_out(line, "it is in another section")
        elif any(row) and layout and layout.dates_come_first and _is_described(row):
            ignored.append(line)
        elif not any(row):
            if row and table.layout and table.facts["format"] == "text":
                upload.leave_out(line, "it is blank")
        elif (
            table.layout
            and sum(map(bool, row)) == 1
            and (len(row) >= named or line < len(rows) or not row[0][:1].isdigit())
        ):
            ignored.append(line)
            upload.leave_out(line, "it holds no values")
        elif not (row[0][:1].isdigit() and len(row) > 1 and row[1]) and _is_note(row, headers):
            ignored.append(line)
            if table.layout:
                upload.leave_out(line, "it is a note or a total")
        elif faults := [
            f"{headers[i]} holds {fault}"
            for i in read
            if i < len(row) and row[i][:1] in "#E" and (fault := fault_in(row[i]))
        ]:
            table.refused.append(BrokenRow(line, row, faults[0]))
        elif any(row[width:]) or (len(row) < named and (spaced or line == len(rows))):
            # Short rows are common, but at the end of a file one means that it was cut off.
            table.refused.append(
                BrokenRow(line, row, f"it has {len(row)} cells, and the header {width}")
            )
        else:
            table.rows.append((line, row if len(row) == width else (row + [""] * width)[:width]))
    for broken in table.refused:
        upload.refuse(broken.line, broken.fault)
    table.facts |= {"header_row": header + 1, "ignored_rows": ignored[:LISTED_ROWS]}


def _is_described(row: list[str]) -> bool:
    """Whether it says something about the series, such as their unit, in place of a date."""
    return not (looks_like_date(row[0]) or row[0][:1].isdigit() or fault_in(row[0]))


def _is_note(row: list[str], headers: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if row == headers or all(
        re.fullmatch(r"[-=_%]+|\(?(percent|bp|%)\)?", c, re.IGNORECASE) for c in filled
    ):
        return True
    if fault_in(filled[0]) and (len(filled) > 1 or filled[0].strip("#")):
        return False
    if len(filled) == 1:
        return " " in filled[0] or bool(_NOTE.match(filled[0]))
    return bool(_NOTE.match(filled[0])) and (
        len(filled) == 2 or not any(map(looks_like_date, filled))
    )

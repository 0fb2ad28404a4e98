"""Add to a history of positions, and find the book that holds on a date."""

import datetime as dt
from itertools import islice
from typing import NamedTuple

from sqlalchemy import Connection

from app.core.dates.days import iso
from app.core.errors import Invalid, NotFound, listed
from app.core.schema import Notice
from app.formats.uploads.histories.positions import PositionUpload
from app.services.context import Context
from app.services.histories.reading import (
    HistoryStored,
    history_before,
    position_record,
    summary_of,
    under_own_ids,
    unknown_bonds,
    view_of,
)
from app.services.uploads import PREVIEW_ROWS, report_fields
from app.store import histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import Books


class HeldBook(NamedTuple):
    revision: int
    date: dt.date
    notionals: dict[str, float]
    """By bond, without the closed positions."""


def book_on(connection: Connection, name: str, revision: int | None, date: dt.date) -> HeldBook:
    try:
        summary = summary_of(connection, "positions", name, revision)
    except NotFound as problem:
        field = "positions_revision" if problem.code == "unknown_revision" else "positions"
        raise NotFound(problem.code, problem.detail, field=field) from None
    view = view_of(summary, None, date)
    if not (days := histories.days_of(connection, "positions", view, 1, latest=True)):
        why = f"it starts on {summary.start}" if summary.rows else "all were removed"
        detail = f"{name} has no positions on or before {date}: {why}"
        raise Invalid("no_data", detail, field="positions")
    (book,) = histories.read_books(connection, view._replace(first=days[0])).values()
    held = {bond: notional for bond, notional in book.items() if notional}
    return HeldBook(summary.revision, dt.date.fromordinal(days[0]), held)


def store_positions(
    context: Context, name: str, upload: PositionUpload, key: str | None
) -> HistoryStored:
    with context.database.write(f"positions/{name}", patience=UPLOAD_PATIENCE) as connection:
        ids, given = under_own_ids(connection, upload), Books()
        for (day, bond), notional in upload.records.items():
            given.setdefault(day, {})[bond] = notional
        held, view = history_before(connection, "positions", name, upload)
        stored: Books = {day: {} for day in given} | histories.read_books(connection, view)
        books = {
            day: book if upload.options.replace else stored[day] | book
            for day, book in given.items()
        }
        changes = {day: book for day, book in books.items() if book != stored[day]}
        rows = held.rows + sum(len(book) - len(stored[day]) for day, book in changes.items())
        summary = held.model_copy(update={"revision": held.revision + bool(changes), "rows": rows})
        if changes and not upload.options.dry_run:
            view = view._replace(revision=summary.revision)
            histories.add_revision(connection, "positions", view, summary.model_dump_json(), key)
            histories.add_books(connection, view, changes)
        upload.warnings += unknown_bonds(connection, ids)
    upload.warnings += _kept(books, given)

    before = [(stored[day].get(bond), now) for (day, bond), now in upload.records.items()]
    added = sum(was is None for was, _ in before)
    corrected = sum(was != now for was, now in before) - added
    preview = [position_record(*at, n) for at, n in islice(upload.records.items(), PREVIEW_ROWS)]
    return HistoryStored(
        **dict(summary), preview=preview, **report_fields(upload, added, corrected)
    )


def _kept(books: Books, given: Books) -> list[Notice]:
    """A corrected file that drops a row is likely to mean that the position is gone."""
    kept = [
        f"{bond} on {iso(day)}"
        for day, book in books.items()
        for bond, notional in book.items()
        if notional and bond not in given[day]
    ]
    message = f"the book still holds {listed(kept)}: give replace=true if the upload is all of it"
    return [Notice(code="positions_kept", message=message)] if kept else []

"""The books in a history of positions, under their bonds' own ids."""

import datetime as dt
from collections.abc import Mapping
from typing import NamedTuple

from app.core.errors import Invalid
from app.services.histories.kinds.positions import POSITIONS
from app.services.market.snapshot import Snapshot
from app.store.histories import View


class HeldBook(NamedTuple):
    revision: int
    date: dt.date
    notionals: dict[str, float]
    """By bond, without the closed positions."""
    held_twice: list[str]
    """The bonds that the book has under two of their ids."""


def book_on(snapshot: Snapshot, name: str, revision: int | None, date: dt.date) -> HeldBook:
    """The latest on or before the date."""
    summary = snapshot.history(POSITIONS, name, revision, "positions_revision")
    view = summary.view(None, date)
    if not (days := POSITIONS.storage.days(snapshot.connection, view, 1, latest=True)):
        why = f"it starts on {summary.start}" if summary.rows else "all were removed"
        detail = f"{name} has no positions on or before {date}: {why}"
        raise Invalid("no_data", detail, field="positions")
    return books_in(snapshot, view.on(days[0]))[0]


def books_in(snapshot: Snapshot, view: View) -> list[HeldBook]:
    stored = POSITIONS.storage.by_day(snapshot.connection, view)
    meant = snapshot.bonds.aliases_among(set().union(*stored.values()))
    return [_under_own_ids(snapshot, view.on(day), book, meant) for day, book in stored.items()]


def _under_own_ids(
    snapshot: Snapshot, day: View, stored: Mapping[str, float], meant: Mapping[str, str]
) -> HeldBook:
    """Of a bond's two rows the later counts, as it would have if the terms had come first."""
    book, twice = {meant.get(name, name): notional for name, notional in stored.items()}, []
    if len(book) < len(stored):
        changed_in, seen = POSITIONS.storage.last_changed(snapshot.connection, day), set()
        for name in sorted(stored, key=changed_in.__getitem__):
            if (bond := meant.get(name, name)) in seen:
                twice.append(bond)
            seen.add(bond)
            book[bond] = stored[name]
    held = {bond: notional for bond, notional in book.items() if notional}
    return HeldBook(day.revision, dt.date.fromordinal(day.first), held, twice)

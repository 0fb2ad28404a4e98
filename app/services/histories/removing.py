"""Make a revision of a history that is without some of its values."""

import datetime as dt
from typing import Any

from sqlalchemy import Connection

from app.core.ticket import expect
from app.services.bonds.identity import Identity
from app.services.context import Context
from app.services.histories.kind import HistoryKind, Removal
from app.services.histories.summary import Summary, summary_of
from app.store import histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import View


class Removed(Summary):
    """If nothing was removed, `revision` is the one that stood before."""

    removed: int
    """How many values were removed."""
    dry_run: bool


def remove(
    context: Context, kind: HistoryKind[Any], name: str, removal: Removal, key: str | None
) -> Removed:
    with context.database.write(f"{kind.name}/{name}", patience=UPLOAD_PATIENCE) as connection:
        held = summary_of(connection, kind.name, name)
        summary = Summary(**held.model_dump(include=set(Summary.model_fields)))
        view, narrowing = held.view(removal.start, removal.end), removal.narrowing()
        if "id" in narrowing:
            identity = Identity.of(connection)
            narrowing["id"] = list(identity.names_of(identity.ids_of(narrowing["id"])))
        expect(kind.storage.count(connection, view, narrowing.get("id")))
        stored = kind.storage.read(connection, view, narrowing.get("id"))
        going = set(filter(kind.is_among(narrowing), {key for _, key in stored}))
        if dropped := {at for at in stored if at[1] in going}:
            kind.storage.write(connection, view, {}, dropped)
            rows = held.rows - kind.rows_in(stored) + kind.rows_in(stored.keys() - dropped)
            summary = _summary_after(connection, kind, summary, rows)
            text = summary.model_dump_json()
            histories.add_revision(connection, kind.name, summary.view(), text, key)
        if removal.dry_run:
            connection.rollback()
    return Removed(**dict(summary), removed=len(dropped), dry_run=removal.dry_run)


def _summary_after(
    connection: Connection, kind: HistoryKind[Any], before: Summary, rows: int
) -> Summary:
    """An empty history keeps its last dates."""
    view = View(before.name, before.revision + 1)
    changes: dict[str, object] = {"revision": view.revision, "rows": rows}
    for edge in ("start", "end"):
        for day in kind.storage.days(connection, view, 1, latest=edge == "end"):
            changes[edge] = dt.date.fromordinal(day)
    return kind.after_removal(
        before.model_copy(update=changes),
        lambda: {key for _, key in kind.storage.read(connection, view)},
    )

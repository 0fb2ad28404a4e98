"""Read a history of any kind, and list the histories."""

from typing import Any

from sqlalchemy import Connection

from app.core.dates.days import iso
from app.core.errors import Invalid
from app.core.schema import Fields
from app.core.ticket import expect
from app.services.bonds.identity import Identity
from app.services.context import Context, Page, Paging, page
from app.services.histories.kind import BondHistoryQuery, HistoryKind, HistoryQuery, bond_in
from app.services.histories.summary import StoredSummary, Summary, summary_of
from app.store import histories
from app.store.histories import View


class HistoryPage(StoredSummary):
    items: list[Fields]
    """Records as a JSON upload takes them."""
    next_cursor: str | None


def read_history(
    context: Context, kind: HistoryKind[Any], name: str, query: HistoryQuery
) -> HistoryPage:
    with context.database.read() as connection:
        summary = summary_of(connection, kind.name, name, query.revision)
        view = summary.view(query.start, query.end)
        view = view._replace(first=max(view.first, (query.number() or 0) + 1))
        names = None
        if isinstance(query, BondHistoryQuery) and query.id:
            identity = Identity.of(connection)
            names = identity.names_of([identity.id_of(query.id)])
        days = page(
            kind.storage.days(connection, view, query.limit + 1, keys=names), query, int, int
        )
        view = view._replace(last=days.items[-1] if days.items else 0)
        expect(kind.storage.count(connection, view, names))
        values = kind.storage.read(connection, view, names)
    keys = (at for at in values if names is None or bond_in(at[1]) in names)
    ordered = sorted(keys, key=lambda at: (at[0], kind.order(at[1])))
    items = [kind.as_record(at, values[at]) for at in ordered]
    return HistoryPage(**dict(summary), items=items, next_cursor=days.next_cursor)


def list_histories(context: Context, kind: HistoryKind[Any], paging: Paging) -> Page[StoredSummary]:
    with context.database.read() as connection:
        after = paging.cursor or ""
        rows = histories.latest_revisions(connection, kind.name, after, paging.limit + 1)
    return page(rows, paging, StoredSummary.of, lambda row: row.name)


def require_data(
    connection: Connection, kind: HistoryKind[Any], summary: Summary, view: View
) -> None:
    """Refuse a view that holds no data."""
    if not summary.rows:
        detail = f"all the {kind.name} of {summary.name} were removed"
        raise Invalid("no_data", detail, field=kind.name)
    if not kind.storage.days(connection, view, 1):
        when = f"on {iso(view.first)}" if view.first == view.last else "between the dates given"
        earlier = kind.storage.days(connection, view._replace(first=0), 1, latest=True)
        hint = f"; the last date before is {iso(earlier[0])}" if earlier else ""
        span = f"{summary.name} runs from {summary.start} to {summary.end}"
        raise Invalid("no_data", f"{span} and has no {kind.name} {when}{hint}", field=kind.name)

"""Add an upload to a history of any kind."""

import datetime as dt
from collections.abc import Iterable, Mapping
from itertools import islice
from typing import TypeVar

from sqlalchemy import Connection

from app.core.dates.days import iso
from app.core.errors import Invalid, NotFound, listed
from app.core.instruments.bonds.selection import Selection
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.uploads.upload import Upload
from app.services.bonds.identity import Identity
from app.services.bonds.terms import selected
from app.services.context import Context
from app.services.histories.kind import HistoryKind, bond_in, with_bond
from app.services.histories.odd_dates import odd_dates
from app.services.histories.summary import Summary
from app.services.uploads import PREVIEW_ROWS, UploadReport, report_on
from app.store import histories
from app.store.database import UPLOAD_PATIENCE
from app.store.histories import Key

V = TypeVar("V")


class HistoryStored(UploadReport, Summary):
    """If nothing was added, corrected or removed, `revision` is the one that stood before."""

    removed: int
    """How many stored values `replace` dropped."""


def store_upload(
    context: Context, kind: HistoryKind[V], name: str, upload: Upload[Key, V], key: str | None
) -> HistoryStored:
    with context.database.write(f"{kind.name}/{name}", patience=UPLOAD_PATIENCE) as connection:
        return add_upload(connection, kind, name, upload, key)


def add_upload(
    connection: Connection, kind: HistoryKind[V], name: str, upload: Upload[Key, V], key: str | None
) -> HistoryStored:
    """The caller's transaction holds the history's lock."""
    identity = Identity.of(connection) if kind.is_of_bonds else None
    meant = _under_own_ids(identity, upload) if identity else {}
    days = {day for day, _ in upload.records}
    first, last = dt.date.fromordinal(min(days)), dt.date.fromordinal(max(days))
    held = _held(connection, kind, name, first, last)
    upload.warnings += odd_dates(connection, kind, held.view(dt.date.min, dt.date.max), days)
    held, view = kind.prepared(held, upload), held.view(first, last)

    found = kind.storage.read(connection, view, meant or None)
    stored = {at: value for at, value in found.items() if at[0] in days}
    changes, corrected, dropped, untouched = _compared(upload.records, stored, meant)
    removed = untouched if getattr(upload.options, "replace", False) else {}
    kind.review(upload, {} if removed else untouched)
    dropped |= removed.keys()

    rows = held.rows + kind.rows_in(changes)
    if stored:
        rows = held.rows + kind.rows_in({*stored, *changes} - dropped) - kind.rows_in(stored)
    grown = {"start": min(held.start, first), "end": max(held.end, last), "rows": rows}
    is_changed = bool(changes or dropped)
    summary = held.model_copy(update=grown | {"revision": held.revision + is_changed})
    if is_changed and not upload.options.dry_run:
        histories.add_revision(
            connection, kind.name, summary.view(), summary.model_dump_json(), key
        )
        kind.storage.write(connection, view, changes, dropped)
    if identity and (
        unknown := _unknown(identity, meant.values(), kind.named_by_labels(upload.records))
    ):
        message = f"no terms are stored yet for {listed(unknown)}"
        upload.warnings.append(Notice(code="unknown_bonds", message=message))
    preview = [kind.as_record(*entry) for entry in islice(upload.records.items(), PREVIEW_ROWS)]
    report = report_on(upload, len(changes) - corrected, corrected, preview)
    return HistoryStored(**dict(summary), **dict(report), removed=len(removed))


def _unknown(
    identity: Identity, ids: Iterable[str], issuers: Iterable[tuple[str, str | None]]
) -> list[str]:
    """A mistyped issuer's default would otherwise pass unnoticed, and change nothing."""
    unknown = list(identity.unknown_among(ids))
    for issuer, seniority in sorted(issuers, key=str):
        try:
            selected(identity, Selection(issuer=issuer, seniority=seniority))
        except NotFound:
            unknown.append(f"{issuer} {seniority or ''}".strip())
    return unknown


def _held(
    connection: Connection, kind: HistoryKind[V], name: str, first: dt.date, last: dt.date
) -> Summary:
    """The history so far. An empty one starts afresh, on the upload's dates."""
    row = histories.revision_of(connection, kind.name, name)
    if row and (held := Summary.model_validate_json(row.summary)).rows:
        return held
    return Summary(name=name, revision=row.revision if row else 0, rows=0, start=first, end=last)


def _under_own_ids(identity: Identity, upload: Upload[Key, V]) -> dict[str, str]:
    """Put bonds' own ids in the place of their aliases. Returns the ids by all their names."""
    names = set(map(bond_in, {key for _, key in upload.records})) - {""}
    if meant := identity.aliases_among(names):
        given, upload.records = upload.records, {}
        for (day, name), value in given.items():
            if (day, key := with_bond(name, meant)) in upload.records:
                detail = f"the upload has {bond_in(key)} under two of its ids on {iso(day)}"
                raise Invalid("conflicting_duplicates", detail, field="id")
            upload.records[day, key] = value
    return identity.names_of({meant.get(name, name) for name in names})


def _compared(
    given: Mapping[Key, V], stored: Mapping[Key, V], meant: Mapping[str, str]
) -> tuple[Mapping[Key, V], int, set[Key], dict[Key, V]]:
    """The values to write, how many correct others, the keys that they replace, and the rest.

    A value that was stored under an alias, before its bond was, is the same thing as the upload's.
    """
    if not stored:
        return given, 0, set(), {}
    stored_as: dict[Key, list[Key]] = {}
    for day, key in stored:
        stored_as.setdefault((day, with_bond(key, meant)), []).append((day, key))
    changes, corrected, dropped = {}, 0, set[Key]()
    for at, value in stoppable(given.items()):
        keys = stored_as.pop(at, ())
        if len(keys) != 1 or stored[keys[0]] != value:
            changes[at] = value
            corrected += bool(keys)
            dropped.update(key for key in keys if key != at)
    return (
        changes,
        corrected,
        dropped,
        {at: stored[at] for keys in stored_as.values() for at in keys},
    )

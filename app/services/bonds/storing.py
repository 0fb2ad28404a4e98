"""Store and read bonds' terms."""

from collections.abc import Mapping
from itertools import islice

import orjson
from pydantic import ConfigDict
from sqlalchemy import Connection

from app.core.errors import NotFound, listed
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.selection import Selection
from app.core.instruments.bonds.terms import Bond
from app.core.schema import Frozen, Notice
from app.core.ticket import expect, stoppable
from app.formats.uploads.upload import Upload
from app.services.bonds.terms import latest_terms
from app.services.context import Context, Page, Paging, Time, page
from app.services.uploads import PREVIEW_ROWS, UploadReport, report_fields
from app.store import aliases, bonds
from app.store.database import UPLOAD_PATIENCE, Record


class BondsStored(UploadReport):
    rows: int
    versions: dict[str, int]
    """Each bond's version after the upload."""


class StoredBond(Frozen):
    """A bond's terms as they were stated, beside these fields."""

    model_config = ConfigDict(extra="allow")

    id: str
    version: int
    currency: str
    convention: str
    created_at: Time
    key: str | None
    """The name of the API key that stored it."""
    retired_at: Time | None
    """Since when selections leave it out."""
    retired_by: str | None


def terms_of(row: Record) -> Bond:
    return Bond.of(orjson.loads(row.terms))


def as_stored(row: Record) -> StoredBond:
    return StoredBond(
        **orjson.loads(row.terms) | {name: getattr(row, name) for name in StoredBond.model_fields}
    )


def unknown_bond(bond_id: str, version: int | None = None) -> NotFound:
    which = repr(bond_id) if version is None else f"{bond_id!r} at version {version}"
    return NotFound(
        "unknown_bond", f"no bond {which} is stored: add it with POST /v1/bonds", field="bond"
    )


def store_bonds(context: Context, upload: Upload[str, Bond], key: str | None) -> BondsStored:
    with context.database.write("bonds", patience=UPLOAD_PATIENCE) as connection:
        held = bonds.latest(connection, upload.records)
        versions = {bond_id: row.version for bond_id, row in held.items()}
        _keep_aliases(upload, held)
        changed = {
            bond_id: bond
            for bond_id, bond in stoppable(upload.records.items())
            if bond_id not in held or terms_of(held[bond_id]).canonical() != bond.canonical()
        }
        if not upload.options.dry_run:
            bonds.add(connection, changed, held, key)
            aliases.replace(
                connection, {bond_id: bond.aliases for bond_id, bond in changed.items()}
            )
            names = (name for bond_id, bond in changed.items() for name in (bond_id, *bond.aliases))
            if unclear := aliases.unclear(connection, names):
                message = f"{listed(unclear)} name more than one bond, so they serve as no alias"
                upload.warnings.append(Notice(code="alias_conflict", message=message))
    if retired := sorted(bond_id for bond_id, row in held.items() if row.retired_at):
        message = f"{listed(retired)} stay retired until POST /v1/bonds/{{id}}/restore"
        upload.warnings.append(Notice(code="retired_bonds", message=message))
    added = len(upload.records) - len(held)
    shown = islice(upload.records.values(), PREVIEW_ROWS)
    return BondsStored(
        rows=len(upload.records),
        versions=versions | {bond_id: versions.get(bond_id, 0) + 1 for bond_id in changed},
        preview=[bond.stated() for bond in shown],
        **report_fields(upload, added, len(changed) - added),
    )


def _keep_aliases(upload: Upload[str, Bond], held: Mapping[str, Record]) -> None:
    """A file with fewer ids does not take the others away; `"aliases": []` does."""
    for bond_id, row in held.items():
        bond = upload.records[bond_id]
        if "aliases" not in vars(bond) and '"aliases"' in row.terms:
            upload.records[bond_id] = Bond.holding(vars(bond) | {"aliases": terms_of(row).aliases})


def own_id(connection: Connection, name: str) -> str:
    return aliases.bonds_of(connection, [name]).get(name, name)


def read_bond(context: Context, bond_id: str, version: int | None) -> StoredBond:
    with context.database.read() as connection:
        row = bonds.get(connection, own_id(connection, bond_id), version)
    if row is None:
        raise unknown_bond(bond_id, version)
    return as_stored(row)


def set_retired(context: Context, bond_id: str, retired: bool, key: str | None) -> StoredBond:
    with context.database.write("bonds", patience=UPLOAD_PATIENCE) as connection:
        bond_id = own_id(connection, bond_id)
        if (row := bonds.get(connection, bond_id, None)) and retired != bool(row.retired_at):
            bonds.set_retired(connection, bond_id, retired, key)
    return read_bond(context, bond_id, None)


def list_bonds(
    context: Context, selection: Selection, retired: bool, paging: Paging
) -> Page[StoredBond]:
    with context.database.read() as connection:
        rows = bonds.listed(connection, selection, paging.cursor, paging.limit + 1, retired=retired)
    return page(rows, paging, as_stored, lambda row: row.id)


def selected(connection: Connection, selection: Selection) -> tuple[BondBatch, list[int]]:
    """Terms and versions, by id: at least one. Every id that the selection names must be stored."""
    if selection.ids and (meant := aliases.bonds_of(connection, selection.ids)):
        selection = selection.model_copy(
            update={"ids": tuple(meant.get(i, i) for i in selection.ids)}
        )
    ids = bonds.ids_matching(connection, selection)
    expect(len(ids))
    unmatched = set(selection.ids or ()).difference(ids)
    if missing := unmatched and sorted(unmatched - set(bonds.latest(connection, unmatched))):
        raise NotFound(
            "unknown_bond", f"these bonds are not stored: {listed(missing)}", field="bonds"
        )
    if not ids:
        wanted = selection.model_dump_json(exclude_none=True)[:300]
        some_retired = "retired" in dict(bonds.left_out(connection, selection))
        detail = f"no stored bond matches {wanted}" + ", but for retired ones" * some_retired
        raise NotFound("no_bonds", detail, field="bonds")
    stored, rows = latest_terms(connection, ids)
    return stored.batch.take(rows), stored.versions[rows].tolist()

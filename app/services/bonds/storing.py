"""Store bonds' terms, and retire bonds."""

from itertools import islice

from sqlalchemy import Connection

from app.core.calibration.implied.report import TieOut
from app.core.errors import listed
from app.core.schema import Notice
from app.core.ticket import stoppable
from app.formats.uploads.bonds.terms import BondUpload
from app.services.bonds.identity import Identity
from app.services.bonds.merging import complete
from app.services.bonds.reading import StoredBond, read_bond
from app.services.bonds.terms import terms_of
from app.services.context import Context
from app.services.uploads import PREVIEW_ROWS, UploadReport, report_on
from app.store import aliases, bonds
from app.store.database import UPLOAD_PATIENCE


class BondsStored(UploadReport):
    rows: int
    versions: dict[str, int]
    """Each bond's version after the upload."""
    tie_out: TieOut | None
    """If the file has its own prices, with accrued interest, yields or durations."""


def store_bonds(context: Context, upload: BondUpload, key: str | None) -> BondsStored:
    with context.database.write("bonds", patience=UPLOAD_PATIENCE) as connection:
        return add_bonds(connection, upload, key)


def add_bonds(connection: Connection, upload: BondUpload, key: str | None) -> BondsStored:
    """The caller's transaction holds the lock `bonds`."""
    held = bonds.standing(connection, Identity.of(connection).revision, upload.records)
    versions = {bond_id: row.version for bond_id, row in held.items()}
    stored = {bond_id: terms_of(row) for bond_id, row in stoppable(held.items())}
    tie_out = complete(upload, stored)
    changed = {
        bond_id: bond
        for bond_id, bond in stoppable(upload.records.items())
        if bond_id not in held or stored[bond_id].canonical() != bond.canonical()
    }
    if changed and not upload.options.dry_run:
        revision = bonds.next_revision(connection)
        bonds.add(connection, revision, changed, held, key)
        aliases.replace(
            connection, revision, {name: bond.aliases for name, bond in changed.items()}
        )
        names = (name for bond_id, bond in changed.items() for name in (bond_id, *bond.aliases))
        if unclear := aliases.unclear(connection, revision, names):
            message = f"{listed(unclear)} name more than one bond, so they serve as no alias"
            upload.warnings.append(Notice(code="alias_conflict", message=message))
    if retired := sorted(bond_id for bond_id, row in held.items() if row.retired_at):
        message = f"{listed(retired)} stay retired until POST /v1/bonds/{{id}}/restore"
        upload.warnings.append(Notice(code="retired_bonds", message=message))
    added = len(upload.records.keys() - held.keys())
    shown = islice(upload.records.values(), PREVIEW_ROWS)
    return BondsStored(
        rows=len(upload.records),
        tie_out=tie_out,
        versions=versions | {bond_id: versions.get(bond_id, 0) + 1 for bond_id in changed},
        **dict(report_on(upload, added, len(changed) - added, [bond.stated() for bond in shown])),
    )


def set_retired(context: Context, name: str, retired: bool, key: str | None) -> StoredBond:
    with context.database.write("bonds", patience=UPLOAD_PATIENCE) as connection:
        row = bonds.get(connection, Identity.of(connection).id_of(name), None)
        if row and retired != bool(row.retired_at):
            bonds.set_retired(connection, row.id, retired, key)
    return read_bond(context, name, None)

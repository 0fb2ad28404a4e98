"""Read and list stored bonds."""

import orjson
from pydantic import ConfigDict

from app.core.instruments.bonds.selection import Selection
from app.core.schema import Frozen
from app.services.bonds.identity import Identity
from app.services.bonds.terms import unknown_bond
from app.services.context import Context, Page, Paging, Time, page
from app.store import bonds
from app.store.database import Record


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


def as_stored(row: Record) -> StoredBond:
    return StoredBond(
        **orjson.loads(row.terms) | {name: getattr(row, name) for name in StoredBond.model_fields}
    )


def read_bond(context: Context, name: str, version: int | None) -> StoredBond:
    with context.database.read() as connection:
        row = bonds.get(connection, Identity.of(connection).id_of(name), version)
    if row is None:
        raise unknown_bond(name, version)
    return as_stored(row)


def list_bonds(
    context: Context, selection: Selection, retired: bool, paging: Paging
) -> Page[StoredBond]:
    with context.database.read() as connection:
        revision = Identity.of(connection).revision
        rows = bonds.listed(
            connection, revision, selection, paging.cursor, paging.limit + 1, retired=retired
        )
    return page(rows, paging, as_stored, lambda row: row.id)

"""Bonds' terms."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import Ref, context_of, reply, uploaded
from app.api.openapi import gives, takes
from app.api.threads import in_thread
from app.core.bonds.selection import Selection
from app.core.bonds.terms import Bond
from app.core.schema import Label, UrlOptions
from app.files.bonds import read_bonds
from app.files.options import FileOptions
from app.files.records import bonds_from_json
from app.services import bonds
from app.services.context import Page, Paging
from app.services.histories import Revision

router = APIRouter(prefix="/v1/bonds", tags=["bonds"])


class BondQuery(Paging):
    issuer: Label | None = None
    rating: Label | None = None
    sector: Label | None = None
    seniority: Label | None = None
    convention: Label | None = None
    currency: Label | None = None
    callable: bool | None = None


class VersionQuery(UrlOptions):
    version: Revision | None = None


@router.post(
    "",
    openapi_extra=takes(list[Bond] | Bond, {"a bond": examples.BONDS}, examples.BOND_FILE),
    responses=gives(bonds.BondsStored),
)
async def store_bonds(request: Request, options: Annotated[FileOptions, Query()]) -> Response:
    """Store terms from JSON or a file. A changed bond gets a new version."""
    body, context = await uploaded(request), context_of(request)

    def store() -> Response:
        settings = context.settings
        upload = (
            bonds_from_json(body.records(settings), options, settings)
            if body.holds_records
            else read_bonds(body.data, options, settings)
        )
        return reply(bonds.store_bonds(context, upload, request.scope["key"]))

    return await in_thread(store, size=len(body.data))


@router.get("", responses=gives(Page[bonds.StoredBond]))
def list_bonds(request: Request, query: Annotated[BondQuery, Query()]) -> Response:
    """The latest version of each bond, by id."""
    selection = Selection(**query.model_dump(exclude={"cursor", "limit"}))
    return reply(bonds.list_bonds(context_of(request), selection, query))


@router.get("/{id:path}", responses=gives(bonds.StoredBond))
def read_bond(request: Request, id: Ref, query: Annotated[VersionQuery, Query()]) -> Response:
    return reply(bonds.read_bond(context_of(request), id, query.version))

"""Bonds' terms."""

from typing import Annotated, Literal

from fastapi import APIRouter, Query, Request, Response
from pydantic import Field

from app.api import examples
from app.api.bodies import Body, Ref, answer, reply, with_body
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes
from app.api.replies import StoredBond
from app.core.instruments.bonds.selection import Selection
from app.core.instruments.bonds.terms import Bond
from app.core.schema import Label, UrlOptions
from app.formats.tables.options import TermOptions
from app.formats.uploads.bonds.terms import read_bonds
from app.formats.uploads.records import bonds_from_json
from app.services.bonds import reading as bonds
from app.services.bonds import storing
from app.services.bonds.search import search_bonds
from app.services.context import Context, Page, Paging
from app.services.histories.kind import Revision
from app.services.runs import reading
from app.services.runs.reading import Mark, MarkQuery

router = APIRouter(prefix="/v1/bonds", tags=["bonds"])


class BondQuery(Paging):
    issuer: Label | None = None
    rating: Label | None = None
    sector: Label | None = None
    seniority: Label | None = None
    convention: Label | None = None
    currency: Label | None = None
    callable: bool | None = None
    terms: Literal["doubtful", "implied"] | None = None
    """The bonds whose terms do not tie to a manager's figures, or were implied from them."""
    labels: Annotated[
        list[Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}:[^\x00-\x1f\x7f]{1,200}$")]],
        Field(default_factory=list, max_length=20),
    ]
    """The user's own labels, each as `desk:HY`."""
    retired: bool = False
    """List the retired bonds, in place of the others."""
    search: Label | None = None
    """The start of an id, an alias or an issuer, and then a coupon and a year: `AAPL 3.2 27`."""


class VersionQuery(UrlOptions):
    version: Revision | None = None


@router.post(
    "",
    openapi_extra=takes(list[Bond], {"a bond": examples.BONDS}, examples.BOND_FILE),
    responses=gives(storing.BondsStored),
)
async def store_bonds(request: Request, options: Annotated[TermOptions, Query()]) -> Response:
    """Store terms from JSON or a file. A changed bond gets a new version."""

    def store(context: Context, body: Body) -> Response:
        settings = context.settings
        upload = (
            bonds_from_json(body.records(settings), options, settings)
            if body.holds_records
            else read_bonds(body.data, options, settings)
        )
        return reply(storing.store_bonds(context, upload, request.scope["key"]))

    return await with_body(request, WRITES, store)


@router.post("/{id:path}/retire", responses=gives(StoredBond))
async def retire_bond(request: Request, id: Ref) -> Response:
    """Take it out of selections. An item or a position can still name it."""
    return await answer(request, WRITES, storing.set_retired, id, True, request.scope["key"])


@router.post("/{id:path}/restore", responses=gives(StoredBond))
async def restore_bond(request: Request, id: Ref) -> Response:
    """Undo its retirement."""
    return await answer(request, WRITES, storing.set_retired, id, False, request.scope["key"])


@router.get("", responses=gives(Page[StoredBond]))
async def list_bonds(request: Request, query: Annotated[BondQuery, Query()]) -> Response:
    """The latest version of each bond, by id."""
    wanted = query.model_dump(exclude={"cursor", "limit", "retired", "search", "labels"})
    labels = dict(label.split(":", 1) for label in query.labels)
    selection = Selection.model_validate(wanted | {"labels": labels})
    if query.search:
        return await answer(
            request, READS, search_bonds, query.search, selection, query.retired, query
        )
    return await answer(request, READS, bonds.list_bonds, selection, query.retired, query)


@router.get("/{id:path}/marks", responses=gives(Page[Mark]))
async def list_marks(request: Request, id: Ref, query: Annotated[MarkQuery, Query()]) -> Response:
    """Its marks across runs, the latest first."""
    return await answer(request, READS, reading.list_marks, id, query)


@router.get("/{id:path}", responses=gives(StoredBond))
async def read_bond(request: Request, id: Ref, query: Annotated[VersionQuery, Query()]) -> Response:
    return await answer(request, READS, bonds.read_bond, id, query.version)

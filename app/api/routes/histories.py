"""Four routes for each kind of history, made from its declaration."""

# mypy: disable-error-code="name-defined"

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import Body, answer, reply, with_body
from app.api.lanes import READS, WRITES
from app.api.openapi import gives, takes, takes_a_file
from app.core.schema import Frozen, Name
from app.services.context import Context, Page, Paging
from app.services.histories.adding import HistoryStored, store_upload
from app.services.histories.holdings import HoldingsOptions, HoldingsStored, store_holdings
from app.services.histories.kind import HistoryKind
from app.services.histories.reading import HistoryPage, list_histories, read_history
from app.services.histories.registry import HISTORY_KINDS
from app.services.histories.removing import Removed, remove
from app.services.histories.summary import StoredSummary

router = APIRouter(prefix="/v1", tags=["market data"])


class KindListed(Frozen):
    name: str
    """As it stands in a route."""
    fields: list[str]
    """The fields of one record."""
    options: list[str]
    """The options of an upload."""
    removal: list[str]
    """The options of a removal."""


@router.get("/histories", responses=gives(Page[KindListed]))
async def list_history_kinds() -> Response:
    """Every kind of history that can be stored."""
    kinds = [
        KindListed(
            name=kind.name,
            fields=[field.alias or name for name, field in kind.record.model_fields.items()],
            options=list(kind.options.model_fields),
            removal=list(kind.removal.model_fields),
        )
        for kind in HISTORY_KINDS.values()
    ]
    return reply(Page(items=kinds, next_cursor=None))


@router.post(
    "/holdings/{name}",
    openapi_extra=takes_a_file(examples.HOLDINGS_FILE),
    responses=gives(HoldingsStored),
)
async def add_holdings(
    request: Request, name: Name, options: Annotated[HoldingsOptions, Query()]
) -> Response:
    """Store a fund's file as bonds, quotes and positions, all or nothing, and tie it out."""

    def store(context: Context, body: Body) -> Response:
        return reply(store_holdings(context, name, body.data, options, request.scope["key"]))

    return await with_body(request, WRITES, store)


def _add_routes(kind: HistoryKind[Any]) -> None:
    """The declared types are known only now, so the type checker cannot follow the annotations."""
    path, noun = f"/{kind.name}/{{name}}", kind.name.replace("-", "_")
    body = takes(list[kind.record], {"a record": [kind.example]}, kind.example_file)

    @router.post(
        path,
        name=f"add_{noun}",
        description=kind.__doc__,
        openapi_extra=body,
        responses=gives(HistoryStored),
    )
    async def add(
        request: Request, name: Name, options: Annotated[kind.options, Query()]
    ) -> Response:
        def store(context: Context, body: Body) -> Response:
            settings = context.settings
            if body.holds_records:
                upload = kind.read_records(body.records(settings), options, settings)
            else:
                upload = kind.read_file(body.data, options, settings)
            return reply(store_upload(context, kind, name, upload, request.scope["key"]))

        return await with_body(request, WRITES, store)

    @router.get(f"/{kind.name}", name=f"list_{noun}", responses=gives(Page[StoredSummary]))
    async def list_all(request: Request, paging: Annotated[Paging, Query()]) -> Response:
        return await answer(request, READS, list_histories, kind, paging)

    @router.get(path, name=f"read_{noun}", responses=gives(HistoryPage))
    async def read(request: Request, name: Name, query: Annotated[kind.query, Query()]) -> Response:
        return await answer(request, READS, read_history, kind, name, query)

    @router.delete(path, name=f"remove_{noun}", responses=gives(Removed))
    async def take_back(
        request: Request, name: Name, removal: Annotated[kind.removal, Query()]
    ) -> Response:
        """Add a revision without these values. Earlier revisions keep them."""
        return await answer(request, WRITES, remove, kind, name, removal, request.scope["key"])


for _kind in HISTORY_KINDS.values():
    _add_routes(_kind)

"""Probes, metrics and the console's files."""

from functools import partial
from pathlib import Path

from fastapi import APIRouter, Request, Response
from fastapi.responses import FileResponse, PlainTextResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.types import Scope

from app import __version__
from app.api.bodies import context_of, reply
from app.api.lanes import PROBES, in_lane
from app.api.openapi import gives
from app.api.replies import Readiness
from app.core.errors import Unavailable
from app.services.health import live_workers

router = APIRouter(tags=["operations"])

CONSOLE = Path(__file__).parents[2] / "console"
_POLICY = (
    "default-src 'self'; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "frame-ancestors 'none'"
)
_CHECKED = {"Cache-Control": "no-cache"}
"""Browsers ask whether a file has changed, so that an upgrade never leaves them a mixture."""


@router.head("/healthz", include_in_schema=False)
@router.get("/healthz")
async def health() -> Response:
    """The process is up."""
    return reply({"status": "ok", "version": __version__})


@router.head("/readyz", include_in_schema=False)
@router.get("/readyz", responses=gives(Readiness))
async def readiness(request: Request) -> Response:
    """The kernels are warm, the database answers and a worker lives."""
    if not request.app.state.warm.is_set():
        raise Unavailable("warming_up", "the numerical kernels are being compiled")
    if not (workers := await in_lane(request, PROBES, partial(live_workers, context_of(request)))):
        raise Unavailable(
            "no_worker", "no worker has a recent heartbeat, so calibrations would wait"
        )
    return reply(Readiness(status="ready", workers=workers))


@router.head("/metrics", include_in_schema=False)
@router.get("/metrics", response_class=PlainTextResponse)
async def metrics(request: Request) -> Response:
    text = await in_lane(
        request, PROBES, partial(generate_latest, request.app.state.metrics.registry)
    )
    return Response(text, media_type=CONTENT_TYPE_LATEST)


@router.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)
async def console() -> Response:
    headers = {"Content-Security-Policy": _POLICY, **_CHECKED}
    return FileResponse(CONSOLE / "index.html", headers=headers)


@router.get("/plotly.min.js", include_in_schema=False)
async def chart_library() -> Response:
    """Where the first release's console looks for it."""
    return FileResponse(CONSOLE / "vendor" / "plotly-basic.min.js", headers=_CHECKED)


class ConsoleFiles(StaticFiles):
    async def get_response(self, path: str, scope: Scope) -> Response:
        response = await super().get_response(path, scope)
        response.headers.update(_CHECKED)
        return response

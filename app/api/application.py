"""The FastAPI application."""

import gc
import threading
from functools import cache, partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from app import __version__
from app.api.access import Access
from app.api.gate import Gate
from app.api.metrics import Metrics
from app.api.openapi import build_openapi
from app.api.problems import PROBLEM_RESPONSES, handle_problems
from app.api.routes import bonds, calibrations, closes, histories, models, operations, prices, runs
from app.jobs.queue import DbosQueue
from app.services.context import Context
from app.services.warm_up import warm_pricing, warm_rarer_pricing

_DESCRIPTION = (
    "Corporate bond prices under credit risk, and the calibration of the models behind them. "
    "Rates and spreads are decimals, prices are per 100 of face, and dates are ISO."
)


def create_app(context: Context) -> FastAPI:
    """The database must be prepared. `/readyz` waits for `warm`."""
    app = FastAPIOffline(
        title="Obligor",
        version=__version__,
        description=_DESCRIPTION,
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.state.context, app.state.queue = context, DbosQueue(context.database)
    app.state.metrics, app.state.warm = Metrics(context), threading.Event()
    for module in (prices, bonds, histories, calibrations, runs, closes, models, operations):
        app.include_router(module.router, responses=PROBLEM_RESPONSES)
    app.mount("/console", operations.ConsoleFiles(directory=operations.CONSOLE))
    app.add_middleware(Gate, context=context, metrics=app.state.metrics, access=Access(context))
    handle_problems(app)
    app.openapi = cache(partial(build_openapi, app))  # type: ignore[method-assign]
    return app


def warm(app: FastAPI) -> None:
    warm_pricing()
    # Full collections would otherwise walk every loaded module in the middle of a large request.
    gc.freeze()
    app.state.warm.set()
    warm_rarer_pricing()

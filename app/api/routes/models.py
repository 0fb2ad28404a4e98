"""Stored models, and what a model says about the term structure."""

from functools import reduce
from operator import or_
from typing import TYPE_CHECKING, Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.api import examples
from app.api.bodies import IdempotencyKey, Ref, answer, context_of, reply, with_json
from app.api.lanes import READS, WRITES, in_lane
from app.api.openapi import gives, takes
from app.core.calibration.shared.report import Fit, History
from app.core.models.kinds import MODELS
from app.core.schema import Date, UrlOptions
from app.services.context import Context, Page
from app.services.models import curves, replies
from app.services.models import storing as models

router = APIRouter(prefix="/v1", tags=["models"])


class DateQuery(UrlOptions):
    date: Date | None = None
    """Read the latest state on or before this date."""


if TYPE_CHECKING:
    _Parameters = dict[str, Any]
else:
    _Parameters = reduce(or_, MODELS)


class DescribedModel(models.StoredModel):
    parameters: _Parameters
    """At `as_of`, with those of its parents; valid inline."""
    fit: Fit | None  # type: ignore[assignment]


@router.post(
    "/models",
    status_code=201,
    openapi_extra=takes(models.NewModel, examples.MODELS),
    responses=gives(DescribedModel, 201),
)
async def store_model(request: Request, idempotency_key: IdempotencyKey = None) -> Response:
    """Store given parameters. With an `Idempotency-Key`, the same request gives the same model."""

    def store(context: Context, body: models.NewModel) -> Response:
        model = models.store_model(context, body, idempotency_key, request.scope["key"])
        return reply(model, 201, f"/v1/models/{model.id}")

    return await with_json(request, WRITES, models.NewModel, store)


@router.post("/models/{id}/retire", responses=gives(DescribedModel))
async def retire_model(request: Request, id: Ref) -> Response:
    """Take it out of look-ups by name. Its id still finds it."""
    return await answer(request, WRITES, models.set_retired, id, True, request.scope["key"])


@router.post("/models/{id}/restore", responses=gives(DescribedModel))
async def restore_model(request: Request, id: Ref) -> Response:
    """Undo its retirement."""
    return await answer(request, WRITES, models.set_retired, id, False, request.scope["key"])


@router.get("/models", responses=gives(Page[models.ModelSummary]))
async def list_models(request: Request, query: Annotated[models.ModelQuery, Query()]) -> Response:
    """Newest first."""
    return await answer(request, READS, models.list_models, query)


@router.get("/models/{ref:path}/history", responses=gives(History))
async def read_model_history(request: Request, ref: Ref) -> Response:
    """States, and fitted beside observed values, by date."""
    history = await in_lane(request, READS, lambda: models.read_history(context_of(request), ref))
    return Response(history, media_type="application/json")


@router.get("/models/{ref:path}", responses=gives(DescribedModel))
async def read_model(request: Request, ref: Ref, query: Annotated[DateQuery, Query()]) -> Response:
    """By id, or by name: the model with the latest state, and then the newest."""
    return await answer(request, READS, models.read_model, ref, query.date)


def _given(figures: replies.FromModel) -> Response:
    return Response(figures.as_json(), media_type="application/json")


@router.post(
    "/curves",
    openapi_extra=takes(curves.CurveRequest, examples.CURVES),
    responses=gives(replies.Curves),
    operation_id="curves",
)
async def read_curves(request: Request) -> Response:
    """Discount factors, rates, spreads and default probabilities by tenor."""
    return await with_json(
        request, READS, curves.CurveRequest, lambda c, body: _given(curves.curves(c, body))
    )


@router.post(
    "/forecasts",
    openapi_extra=takes(curves.ForecastRequest, examples.FORECASTS),
    responses=gives(replies.Forecasts),
)
async def forecasts(request: Request) -> Response:
    """The mean and deviation of a rate model's future zero rates."""
    return await with_json(
        request, READS, curves.ForecastRequest, lambda c, body: _given(curves.forecasts(c, body))
    )


@router.post(
    "/options",
    openapi_extra=takes(curves.OptionRequest, examples.OPTIONS),
    responses=gives(replies.Options),
)
async def price_options(request: Request) -> Response:
    """European options on zero-coupon bonds, under a Gaussian rate model."""
    return await with_json(
        request, READS, curves.OptionRequest, lambda c, body: _given(curves.options(c, body))
    )

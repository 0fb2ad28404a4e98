"""Stored models, and what a model says about the term structure."""

from typing import Annotated

from fastapi import APIRouter, Query, Request, Response

from app.api import examples, replies
from app.api.bodies import Ref, context_of, reply, with_json
from app.api.openapi import gives, takes
from app.core.calibration.shared.report import Fit, History
from app.core.schema import Date, UrlOptions
from app.services import curves, models
from app.services.context import Context, Page

router = APIRouter(prefix="/v1", tags=["models"])


class DateQuery(UrlOptions):
    date: Date | None = None
    """Read the latest state on or before this date."""


class DescribedModel(models.StoredModel):
    fit: Fit | None  # type: ignore[assignment]


@router.post(
    "/models",
    status_code=201,
    openapi_extra=takes(models.NewModel, examples.MODELS),
    responses=gives(DescribedModel, 201),
)
async def store_model(request: Request) -> Response:
    """Store given parameters."""

    def store(context: Context, body: models.NewModel) -> Response:
        model = models.store_model(context, body, request.scope["key"])
        return reply(model, 201, f"/v1/models/{model.id}")

    return await with_json(request, models.NewModel, store)


@router.get("/models", responses=gives(Page[models.ModelSummary]))
def list_models(request: Request, query: Annotated[models.ModelQuery, Query()]) -> Response:
    """Newest first."""
    return reply(models.list_models(context_of(request), query))


@router.get("/models/{ref:path}/history", responses=gives(History))
def read_model_history(request: Request, ref: Ref) -> Response:
    """States, and fitted beside observed values, by date."""
    return Response(models.read_history(context_of(request), ref), media_type="application/json")


@router.get("/models/{ref:path}", responses=gives(DescribedModel))
def read_model(request: Request, ref: Ref, query: Annotated[DateQuery, Query()]) -> Response:
    """By id, or by name: the model with the latest state, and then the newest."""
    return reply(models.read_model(context_of(request), ref, query.date))


@router.post(
    "/curves",
    openapi_extra=takes(curves.CurveRequest, examples.CURVES),
    responses=gives(replies.Curves),
)
async def read_curves(request: Request) -> Response:
    """Discount factors, rates, spreads and default probabilities by tenor."""
    return await with_json(
        request, curves.CurveRequest, lambda c, body: reply(curves.curves(c, body))
    )


@router.post(
    "/forecasts",
    openapi_extra=takes(curves.ForecastRequest, examples.FORECASTS),
    responses=gives(replies.Forecasts),
)
async def forecast_yields(request: Request) -> Response:
    """The mean and deviation of a rate model's future zero rates."""
    return await with_json(
        request, curves.ForecastRequest, lambda c, body: reply(curves.forecasts(c, body))
    )


@router.post(
    "/options",
    openapi_extra=takes(curves.OptionRequest, examples.OPTIONS),
    responses=gives(replies.Options),
)
async def price_options(request: Request) -> Response:
    """European options on zero-coupon bonds, under a Gaussian rate model."""
    return await with_json(
        request, curves.OptionRequest, lambda c, body: reply(curves.options(c, body))
    )

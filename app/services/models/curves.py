"""A model's curves, forecasts and bond options."""

from collections.abc import Callable, Mapping
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import Field, Strict, model_validator

from app.core.curves.tenors import Tenor, Tenors
from app.core.errors import Invalid
from app.core.instruments.bonds.terms import MakeWholeSpread
from app.core.models.base import Model, Outlook, ProbabilityMeasure, Survival
from app.core.models.coverage import warnings_beyond_curve
from app.core.models.dynamics import HullWhite
from app.core.models.hull_white import HullWhiteModel
from app.core.models.kinds import AnyModel
from app.core.models.seniority import at_seniority
from app.core.numerics.arrays import Floats
from app.core.pricing import term_structure
from app.core.pricing.bond_options import BondOption, option_prices
from app.core.schema import (
    DEFAULT_MAX_AGE_DAYS,
    HIGH_RATE,
    Count,
    Date,
    Frozen,
    Label,
    Notice,
    Recovery,
)
from app.services.context import Context
from app.services.models.dynamics import GivenHullWhite, resolved_dynamics
from app.services.models.replies import Curves, Forecasts, FromModel, Options
from app.services.models.resolver import Resolver

R = TypeVar("R", bound=FromModel)


class OnModel(Frozen):
    model: AnyModel
    date: Date | None = None
    """Which of a stored model's states to use; the latest by default."""
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS


class OfBonds(OnModel):
    seniority: Label | None = None
    """For a model whose recovery is by seniority; by default the one that recovers most."""


class CurveRequest(OfBonds):
    tenors: Annotated[tuple[Tenor, ...], Field(min_length=1, max_length=5000)]
    recovery: Recovery | None = None
    """For `default_probability`, if the model has none."""
    coupon: Annotated[float, Strict(), Field(ge=0, lt=HIGH_RATE)] | None = None
    """For the `call_spread` of a `callable_intensity` model."""
    make_whole_spread: MakeWholeSpread | None = None
    """For the `call_spread` of a `make_whole_intensity` model."""
    first_call: Tenor | None = None
    """With `coupon`, if the model has `call_protection` or `make_whole`; today by default."""


class ForecastRequest(OnModel):
    horizons: Tenors
    tenors: Tenors
    measure: ProbabilityMeasure = "physical"
    maturity: Tenor | None = None
    """Of the zero-coupon bond that defines the forward measure."""

    @model_validator(mode="after")
    def _maturity_suits_the_measure(self) -> Self:
        if (self.measure == "forward") != (self.maturity is not None):
            raise ValueError("give maturity with the forward measure, and with no other")
        if self.maturity is not None and self.maturity < max(self.horizons):
            raise ValueError("maturity is before a horizon")
        return self


class OptionRequest(OfBonds):
    options: Annotated[tuple[BondOption, ...], Field(min_length=1, max_length=1000)]
    hull_white: GivenHullWhite | None = None
    """The rate's dynamics around the model's default-free curve, in place of its own."""


def unused_recovery(model: Model, recovery: float | None) -> list[Notice]:
    of_model = model.recovery_rule().share if isinstance(model, Survival) else None
    if recovery is None or of_model is None or of_model == recovery:
        return []
    return [
        Notice(code="recovery_ignored", message=f"the model's own recovery of {of_model:g} is used")
    ]


def _reply(
    reply: type[R],
    context: Context,
    request: OnModel,
    longest: float,
    compute: Callable[[Model, HullWhite | None], Mapping[str, Floats]],
    **fields: object,
) -> R:
    with context.database.read() as connection, np.errstate(all="ignore"):
        resolver = Resolver(connection, context.settings, request.date, request.max_age_days)
        model = resolver.resolve(request.model)
        dynamics = resolved_dynamics(resolver, getattr(request, "hull_white", None), None)
    seniority, warnings = getattr(request, "seniority", None), resolver.warnings()
    if seniority and not model.seniorities():
        detail = "seniority has no use: the model has one recovery"
        raise Invalid("unused_field", detail, field="seniority")
    if model.seniorities() and not seniority:
        message = f"the figures are for {model.seniorities()[0]}: give seniority for another"
        warnings.append(Notice(code="seniority_assumed", message=message))
    model = at_seniority(model, seniority) if seniority else model
    with np.errstate(all="ignore"):
        arrays = compute(model, dynamics.hull_white)
    term_structure.require_finite(arrays)
    used = resolver.record(request.model)
    warnings += unused_recovery(model, getattr(request, "recovery", None))
    if used and (fitted := used.loaded.coverage.max_years) and longest > fitted + 0.02:
        message = f"tenors run past the {fitted:.3g} years that the model was fitted to"
        warnings.append(Notice(code="maturity_extrapolated", message=message))
    warnings += warnings_beyond_curve(model.curve_reach(), longest)
    if (np.asarray(arrays.get("spread", 0)) < -1e-12).any():
        warnings.append(
            Notice(code="negative_spread", message="the model's spread is negative at some tenors")
        )
    if (np.asarray(arrays.get("marginal_default_probability", 0)) < -1e-12).any():
        message = "the default probability falls between some tenors, so it is no default time's"
        warnings.append(Notice(code="negative_hazard", message=message))
    fields |= {name: values.tolist() for name, values in arrays.items()}
    fields |= {"model": used.id if used else None, "as_of": used.as_of if used else request.date}
    return reply.model_validate(fields | {"warnings": warnings})


def curves(context: Context, request: CurveRequest) -> Curves:
    tenors = np.array(request.tenors)
    given = {
        "calls": request.coupon,
        "make_whole": request.make_whole_spread,
        "first_call": request.first_call,
    }
    exposures = {provision: value for provision, value in given.items() if value is not None}
    return _reply(
        Curves,
        context,
        request,
        tenors.max(),
        lambda model, _: (
            {"tenors": tenors} | term_structure.curves(model, tenors, request.recovery, exposures)
        ),
    )


def forecasts(context: Context, request: ForecastRequest) -> Forecasts:
    outlook = Outlook(
        np.array(request.horizons),
        np.array(request.tenors),
        request.measure,
        request.maturity or 0.0,
    )

    def compute(model: Model, _: object) -> dict[str, Floats]:
        mean, deviation = term_structure.forecast(model, outlook)
        return {
            "horizons": outlook.horizons,
            "tenors": outlook.tenors,
            "mean": mean,
            "deviation": deviation,
        }

    return _reply(
        Forecasts, context, request, outlook.tenors.max(), compute, measure=request.measure
    )


def options(context: Context, request: OptionRequest) -> Options:
    def compute(model: Model, hull_white: HullWhite | None) -> dict[str, Floats]:
        rates = model.default_free() or model
        if hull_white:
            dynamics = HullWhiteModel(
                kind="hull_white", kappa=hull_white.kappa, sigma=hull_white.sigma
            )
            rates = dynamics.model_copy(update={"rates": rates})
        return option_prices(model, rates, request.options)

    return _reply(
        Options, context, request, max(option.maturity for option in request.options), compute
    )

"""`hull_white` and `spread_factor` as a request may give them: inline, or from a stored model."""

from typing import Annotated, Any, TypeVar

from pydantic import Discriminator, Field, Strict, Tag, ValidationError

from app.core.errors import Invalid
from app.core.models.dynamics import (
    ExerciseDynamics,
    GivesRateFactor,
    GivesSpreadFactor,
    HullWhite,
    Refinement,
    Rho,
    SpreadFactor,
)
from app.core.models.given import Reference
from app.core.schema import Frozen, Label
from app.core.validation import problem_from
from app.services.models.resolver import Resolver

F = TypeVar("F", HullWhite, SpreadFactor)


class NamedHullWhite(Frozen):
    model: Label
    """A stored `hull_white` or `two_factor_vasicek`."""
    refinement: Refinement = 1


class NamedSpreadFactor(Frozen):
    model: Label
    """A stored `two_factor_vasicek` or `evaluated`."""
    kappa: Annotated[float, Strict(), Field(ge=0, le=50)] | None = None
    """In place of the model's, like `rho`."""
    rho: Rho | None = None


def _form(given: Any) -> str:
    if isinstance(given, str):
        return "reference"
    return "stored" if "model" in (given if isinstance(given, dict) else dir(given)) else "inline"


_Name = Annotated[Label, Tag("reference")]
GivenHullWhite = Annotated[
    Annotated[HullWhite, Tag("inline")] | _Name | Annotated[NamedHullWhite, Tag("stored")],
    Discriminator(_form),
]
GivenSpreadFactor = Annotated[
    Annotated[SpreadFactor, Tag("inline")] | _Name | Annotated[NamedSpreadFactor, Tag("stored")],
    Discriminator(_form),
]


def resolved_dynamics(
    resolver: Resolver, rate: GivenHullWhite | None, spread: GivenSpreadFactor | None
) -> ExerciseDynamics:
    if isinstance(rate, str | NamedHullWhite):
        rate = _from_model(resolver, rate, HullWhite, "hull_white")
    if isinstance(spread, str | NamedSpreadFactor):
        spread = _from_model(resolver, spread, SpreadFactor, "spread_factor")
    return ExerciseDynamics(rate, spread)


def _from_model(resolver: Resolver, given: str | Frozen, wanted: type[F], field: str) -> F:
    stated = {"model": given} if isinstance(given, str) else given.model_dump(exclude_none=True)
    model = resolver.resolve(Reference(ref=stated.pop("model")))
    if wanted is HullWhite and isinstance(model, GivesRateFactor):
        fields = model.rate_factor()
    elif wanted is SpreadFactor and isinstance(model, GivesSpreadFactor):
        fields = model.spread_factor_fields()
    else:
        kinds = "hull_white" if wanted is HullWhite else "evaluated"
        detail = f"{field} is a {model.kind} model, but must be {kinds} or two_factor_vasicek"
        raise Invalid("wrong_kind", detail, field=field)
    try:
        return wanted.model_validate(fields | stated)
    except ValidationError as error:
        detail = f"the model in {field} cannot serve: {problem_from(error.errors()).detail}"
        raise Invalid("invalid_request", detail, field=field) from None

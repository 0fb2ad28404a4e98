"""What pricing may ask of a model. A new kind writes `log_discount` and gets the rest."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, reduce
from operator import or_
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_type_hints

import numpy as np
from pydantic import (
    AfterValidator,
    Discriminator,
    GetCoreSchemaHandler,
    PlainSerializer,
    Tag,
    model_validator,
)
from pydantic_core import CoreSchema

from app.core.bonds.batch import Terms
from app.core.bonds.provisions import Provisions
from app.core.errors import Invalid
from app.core.numerics.arrays import Floats, Ints
from app.core.schema import HIGH_RATE, Currency, Flag, Frozen, Label, high_rate_message

RecoveryOf = Literal["treasury", "market", "face"]
ProbabilityMeasure = Literal["physical", "risk_neutral", "forward"]

_CHECKED_TENORS = np.array([0.25, 1.0, 5.0])


class Outlook(NamedTuple):
    """Which yields to forecast, and under which measure."""

    horizons: Floats
    tenors: Floats
    measure: ProbabilityMeasure
    maturity: float = 0.0
    """Of the forward measure's numeraire."""


class Model(Frozen):
    """Parameters and factor states on one date. Times are years (ACT/365F) from that date."""

    kind: str
    currency: Currency | None = None
    allow_high_rates: Flag = False
    """Confirms zero rates of 0.5 (50%) or more."""

    def log_discount(self, times: Floats) -> Floats:
        """The log value of a unit promised at each time."""
        raise NotImplementedError

    def default_free(self) -> "Model | None":
        """The curve that spreads are measured over."""
        raise NotImplementedError

    def recovery_value(self, times: Floats) -> Floats | None:
        """What a unit of face, outstanding until each time, receives apart from its promises."""
        return None

    def default_probability(self, times: Floats, recovery: float | None) -> Floats | None:
        """Market-implied; None if the model has none, or needs a `recovery` that is not given."""
        return None

    def recovery_terms(self) -> tuple[float | None, RecoveryOf]:
        """The model's own recovery, if it has one, and what that is a share of."""
        return None, "market"

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        """Further arrays for `/v1/curves`, by their names there."""
        return {}

    def forecast(self, outlook: Outlook) -> tuple[Floats, Floats]:
        """The mean and deviation of future zero rates, each as (horizon, tenor)."""
        detail = f"a {self.kind} model has no rate dynamics: use cir or a Gaussian rate model"
        raise Invalid("no_dynamics", detail, field="model")

    def is_gaussian(self) -> bool:
        """Whether `forecast` describes normal distributions."""
        return False

    def dimension(self) -> int:
        """The number of state variables, which a limit caps."""
        return 1

    def check(self) -> None:
        """Refuse what can be judged only once the parents are resolved."""

    def log_zero_coupon(self, times: Floats) -> Floats:
        """The log price of a zero-coupon bond, with what it recovers."""
        logs, recovered = self.log_discount(times), self.recovery_value(times)
        return logs if recovered is None else np.log(np.exp(logs) + recovered)

    def yields(self, times: Floats) -> Floats:
        return -self.log_zero_coupon(times) / times

    def highest_rate(self) -> float:
        """The largest zero rate in size that the parameters state or imply."""
        return 0.0

    def with_rates_shifted(self, shift: float) -> "Model":
        """With every default-free rate higher by `shift`, and the credit parameters held."""
        parents = parents_of(self).items()
        return self.model_copy(update={k: model.with_rates_shifted(shift) for k, model in parents})

    def lineage(self) -> Iterator["Model"]:
        """Every ancestor, and then the model itself."""
        for parent in parents_of(self).values():
            yield from parent.lineage()
        yield self

    def resolved(self, look_up: Callable[[str], "Model"]) -> Self:
        """With stored models in place of references, checked."""
        found = {}
        for field, parent in parents_of(self).items():
            is_stored = isinstance(parent, Reference)
            found[field] = look_up(str(parent)) if is_stored else parent.resolved(look_up)
            require_kind(found[field], _field_types(type(self))[field], field)
        model = self.model_copy(update=found) if found else self
        model.check()
        with np.errstate(all="ignore"):
            rate = model.highest_rate()
        if abs(rate) >= HIGH_RATE and not model.allow_high_rates:
            raise Invalid("high_rate", high_rate_message("a zero rate", rate), field="model")
        return model


class RateModel(Model):
    """A default-free curve."""

    def default_free(self) -> Model:
        return self

    def highest_rate(self) -> float:
        return float(max(self.yields(_CHECKED_TENORS), key=abs))

    def with_rates_shifted(self, shift: float) -> Model:
        return _Shifted.model_construct(kind=self.kind, curve=self.log_discount, shift=shift)


class _Shifted(RateModel):
    curve: Callable[[Floats], Floats]
    shift: float

    def log_discount(self, times: Floats) -> Floats:
        return self.curve(times) - self.shift * times


class CreditModel(Model):
    """A risky curve over a default-free one."""

    def default_free(self) -> Model:
        return next(self.lineage())


class CallModel(CreditModel):
    """Prices one provision by a further spread. Its own curve is that of a straight bond."""

    provision: ClassVar[Literal["calls", "make_whole"]]

    @staticmethod
    def exposures(terms: Terms, left: Provisions) -> Floats:
        """The one number through which each bond enters the spread; NaN without the provision."""
        raise NotImplementedError

    def log_call_discount(self, times: Floats, at: Ints, exposures: Floats) -> Floats:
        """What the provision adds to `log_discount`, for each pair of `times[at]` and exposure."""
        raise NotImplementedError

    def exact(self) -> "CallModel | None":
        """The exact model, if this one is an approximation."""
        return None


class Reference(Model):
    """A stored model's id or name, until a service resolves it."""

    kind: Literal["reference"] = "reference"
    ref: str

    def __str__(self) -> str:
        return self.ref


def parents_of(holder: Frozen) -> dict[str, Model]:
    """The fields that hold a model."""
    return {name: value for name, value in vars(holder).items() if isinstance(value, Model)}


_field_types = cache(get_type_hints)


def kind_of(declared: type[Frozen]) -> str:
    (kind,) = declared.model_fields["kind"].annotation.__args__  # type: ignore[union-attr]
    return str(kind)


def _kinds_under(base: Any) -> list[type[Model]]:
    from app.core.models.registry import MODELS  # noqa: PLC0415 (it imports every kind)

    return [model for model in MODELS if issubclass(model, base)]


def require_kind(model: Model, base: Any, field: str) -> None:
    if not isinstance(model, base):
        kinds = ", ".join(kind_of(declared) for declared in _kinds_under(base))
        detail = f"{field} is a {model.kind} model, but must be one of: {kinds}"
        raise Invalid("wrong_kind", detail, field=field)


def _tag(value: Any) -> str | None:
    if isinstance(value, str):
        return "reference"
    kind = value.get("kind") if isinstance(value, dict) else getattr(value, "kind", None)
    return kind if isinstance(kind, str) else None


_ByReference = Annotated[
    Label, AfterValidator(lambda ref: Reference(ref=ref)), PlainSerializer(str), Tag("reference")
]


@dataclass(frozen=True)
class Given:
    """Marks a field that takes an id, a name, or inline any registered kind of its type."""

    def __get_pydantic_core_schema__(
        self, source: Any, handler: GetCoreSchemaHandler
    ) -> CoreSchema:
        kinds = _kinds_under(source)
        choices = [Annotated[declared, Tag(kind_of(declared))] for declared in kinds]
        expected = ", ".join(kind_of(declared) for declared in kinds)
        by_kind = Discriminator(
            _tag,
            custom_error_type="unknown_kind",
            custom_error_message=f"give a model's id or name, or parameters of kind {expected}",
        )
        return handler.generate_schema(Annotated[reduce(or_, choices, _ByReference), by_kind])


AnyModel = Annotated[Model, Given()]
AnyRateModel = Annotated[RateModel, Given()]


class Shaped(Frozen):
    """Checks that lists agree in length with each other."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        """The shape that each named field must have."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _shapes_agree(self) -> Self:
        for name, shape in self.shapes().items():
            if not _has_shape(getattr(self, name), shape):
                raise ValueError(f"{name} must have {' x '.join(map(str, shape))} entries")
        return self


def _has_shape(values: Any, shape: tuple[int, ...]) -> bool:
    return not shape or (len(values) == shape[0] and all(_has_shape(v, shape[1:]) for v in values))

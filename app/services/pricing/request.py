"""A price request."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import TERM_FIELDS
from app.core.instruments.bonds.patterns import Patterns, labels_in
from app.core.instruments.bonds.selection import AnyLabel, LabelName, Selection, require_labels
from app.core.models.dynamics import ExerciseDynamics, require_a_rate_factor
from app.core.models.kinds import AnyModel
from app.core.models.rate_kinds import AnyRateModel
from app.core.pricing.measures import MeasureName
from app.core.pricing.request import Instructions, PlainInstructions
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Label
from app.formats.items.bonds import Item
from app.services.market.provenance import BookInputs, PinnedModels
from app.services.models.dynamics import GivenHullWhite, GivenSpreadFactor
from app.services.models.resolver import AsPinned

INCLUDED = (
    *(
        name
        for name, field in TERM_FIELDS.items()
        if field.kind != "schedule" and name != "allow_high_rates"
    ),
    "maturity_bucket",
)
if TYPE_CHECKING:
    Included = str
else:
    Included = Literal[INCLUDED] | AnyLabel
Grouping = Literal[LabelName, "model_name", "maturity_bucket", "price_source"] | AnyLabel


class PriceRequest(BookInputs, PlainInstructions):
    """Give `items`, each with at most one quote; a selection of stored `bonds`; or `positions`."""

    measures: (
        Annotated[
            tuple[MeasureName | Literal["price_source"], ...], Field(min_length=1, max_length=100)
        ]
        | None
    ) = None
    model: AnyModel | None = None
    model_by: Patterns = ()
    """Names with labels in braces, such as `corp.{issuer}`. A bond is priced on the first that
    exists and is not stale, or else on `model`."""
    benchmark: AnyRateModel | None = None
    """The curve for spreads, in place of the model's own default-free one."""
    hull_white: GivenHullWhite | None = None
    """Exercise calls and puts optimally: the rate's dynamics, or a stored model's name."""
    spread_factor: GivenSpreadFactor | None = None
    """With `hull_white`: let the spread move too."""
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    run: Label | None = None
    """In place of the date, the book, its prices and its models: those of this run."""
    items: list[Item] | None = None
    bonds: Selection | None = None
    models: PinnedModels | None = None
    """As a reply states them. Names then mean these models, and no others."""
    include: Annotated[tuple[Included, ...], Field(max_length=100)] = ()
    """Terms and labels to repeat in each result."""
    totals_by: Annotated[tuple[Grouping, ...], Field(max_length=20)] = ()

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if [self.items, self.bonds, self.positions].count(None) != 2:
            raise ValueError("give either items or bonds or positions")
        require_a_rate_factor(self.hull_white, self.spread_factor)
        return self

    @property
    def figures(self) -> list[str]:
        """The measures that are computed."""
        return [name for name in self.measures or () if name != "price_source"]

    @property
    def wants_sources(self) -> bool:
        return bool(self.quotes_by or self.overrides or self.events) or "price_source" in (
            self.measures or ()
        )

    def check_labels(self, batch: BondBatch) -> None:
        require_labels(batch, self.include, "include")
        require_labels(batch, self.totals_by, "totals_by")
        for place, pattern in enumerate(self.model_by):
            require_labels(batch, labels_in(pattern), f"model_by.{place}")

    def pinned_models(self) -> AsPinned | None:
        if self.models is None:
            return None
        return AsPinned({name: model.id for name, model in self.models.items()})

    def instructions(self, dynamics: ExerciseDynamics) -> Instructions:
        plain = {name: getattr(self, name) for name in PlainInstructions.model_fields}
        return Instructions.model_construct(**plain, **dynamics._asdict())

    def check_models(self, *, has_any: bool) -> None:
        """Items may bring the models, so this waits until they are read."""
        if has_any and self.settlement and self.settlement < self.date:
            raise Invalid(
                "invalid_request", "settlement is before date, where a model's clock starts"
            )
        if self.hull_white and not has_any:
            raise Invalid(
                "invalid_request", "hull_white needs a model or a benchmark to be fitted to"
            )

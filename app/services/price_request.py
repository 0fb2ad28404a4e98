"""A price request."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from app.core.bonds.selection import Selection
from app.core.models.kinds import AnyModel
from app.core.models.rate_kinds import AnyRateModel
from app.core.pricing.measures import MeasureName
from app.core.pricing.request import Instructions
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Name
from app.files.items import Item, Version


class PriceRequest(Instructions):
    """Give `items`, each with at most one quote, or a selection of stored `bonds`."""

    measures: Annotated[tuple[MeasureName, ...], Field(min_length=1, max_length=100)] | None = None
    model: AnyModel | None = None
    benchmark: AnyRateModel | None = None
    """The curve for spreads, in place of the model's own default-free one."""
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    items: list[Item] | None = None
    bonds: Selection | None = None
    quotes: Name | None = None
    """A history that gives each stored bond without a quote its price on `date`."""
    revision: Version | None = None
    """Of `quotes`; the latest by default."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if (self.items is None) == (self.bonds is None):
            raise ValueError("give either items or bonds")
        if self.revision and not self.quotes:
            raise ValueError("revision needs quotes")
        if (self.model or self.benchmark) and self.settlement and self.settlement < self.date:
            raise ValueError("settlement is before date, where a model's clock starts")
        if self.hull_white and not (self.model or self.benchmark):
            raise ValueError("hull_white needs a model or a benchmark to be fitted to")
        return self

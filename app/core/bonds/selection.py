"""Choosing stored bonds by id or by label."""

from typing import Annotated, Any, Literal, get_args

from pydantic import Field

from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.terms import Bond
from app.core.schema import Flag, Frozen, Label, NonNegative

LabelName = Literal["issuer", "rating", "sector", "seniority", "convention", "currency"]
LABELS: tuple[LabelName, ...] = get_args(LabelName)

Choice = Label | Annotated[tuple[Label, ...], Field(min_length=1, max_length=10_000)] | None


def labels_of(bond: Bond) -> dict[str, Any]:
    return {name: getattr(bond, name) for name in LABELS} | {"currency": bond.effective_currency}


class Selection(Frozen):
    """The bonds that meet every condition. A label takes one value or a list of them."""

    ids: Annotated[tuple[Label, ...], Field(min_length=1)] | None = None
    issuer: Choice = None
    rating: Choice = None
    sector: Choice = None
    seniority: Choice = None
    convention: Choice = None
    currency: Choice = None
    callable: Flag | None = None
    """Whether the bond has a fixed-price call or a make-whole."""
    min_years: NonNegative | None = None
    """To maturity, on each date that is used."""
    max_years: NonNegative | None = None

    def wanted_labels(self) -> dict[str, tuple[str, ...]]:
        chosen = {name: getattr(self, name) for name in LABELS}
        return {name: (v,) if isinstance(v, str) else v for name, v in chosen.items() if v}

    def spans(self, days_left: Any) -> Any:
        """Whether each remaining life is within `min_years` and `max_years`."""
        years = days_left / DAYS_PER_YEAR
        longest = float("inf") if self.max_years is None else self.max_years
        return (years >= (self.min_years or 0)) & (years <= longest)

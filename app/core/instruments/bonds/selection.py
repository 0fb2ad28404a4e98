"""Choosing stored bonds by id or by label."""

from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.terms import Bond
from app.core.numerics.arrays import Bools, Ints
from app.core.schema import Flag, Frozen, Label, NonNegative

LabelName = Literal["issuer", "rating", "sector", "seniority", "convention", "currency"]
LABELS: tuple[LabelName, ...] = get_args(LabelName)
NO_LABEL = "?"
"""Names the group of the bonds that lack a label."""
LeftOut = Literal["callable", "matured", "min_years", "max_years", "no_quote", "retired"]
"""Why a bond with the ids or labels that were asked for is not used."""

Choice = Label | Annotated[tuple[Label, ...], Field(min_length=1, max_length=10_000)] | None


def labels_of(bond: Bond) -> dict[str, Any]:
    return {name: getattr(bond, name) for name in LABELS} | {"currency": bond.effective_currency}


class ByLabel(Frozen):
    """A label takes one value or a list of them."""

    issuer: Choice = None
    rating: Choice = None
    sector: Choice = None
    seniority: Choice = None
    convention: Choice = None
    currency: Choice = None

    def wanted_labels(self) -> dict[str, tuple[str, ...]]:
        chosen = {name: getattr(self, name) for name in LABELS}
        return {name: (v,) if isinstance(v, str) else v for name, v in chosen.items() if v}

    def labelled(self, batch: BondBatch) -> Bools:
        """Whether each bond has all the labels."""
        matches = np.ones(len(batch), bool)
        for name, values in self.wanted_labels().items():
            matches &= np.array(list(map(set(values).__contains__, batch.values(name))), bool)
        return matches


class Selection(ByLabel):
    """The bonds that meet every condition. A label takes one value or a list of them."""

    ids: Annotated[tuple[Label, ...], Field(min_length=1)] | None = None
    callable: Flag | None = None
    """Whether the bond has a fixed-price call or a make-whole."""
    min_years: NonNegative | None = None
    """To maturity, on each date that is used."""
    max_years: NonNegative | None = None

    def spans(self, days_left: Any) -> Any:
        """Whether each remaining life is within `min_years` and `max_years`."""
        years = days_left / DAYS_PER_YEAR
        longest = float("inf") if self.max_years is None else self.max_years
        return (years >= (self.min_years or 0)) & (years <= longest)

    def reasons(self, days_left: Ints) -> list[LeftOut]:
        """One for each remaining life that `spans` refuses."""
        years = days_left[~self.spans(days_left)] / DAYS_PER_YEAR
        return [
            "matured" if left <= 0 else "min_years" if left < (self.min_years or 0) else "max_years"
            for left in years.tolist()
        ]

"""Choosing stored bonds by id or by label."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal, get_args

import numpy as np
from pydantic import Field

from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.columns import LABEL_PREFIX, TERM_FIELDS
from app.core.instruments.bonds.terms import Bond, UserLabel
from app.core.numerics.arrays import Bools, Ints
from app.core.schema import Flag, Frozen, Label, NonNegative

LabelName = Literal["issuer", "rating", "sector", "seniority", "convention", "currency"]
LABELS: tuple[LabelName, ...] = get_args(LabelName)
AnyLabel = Annotated[
    str, Field(pattern=r"^(labels\.)?[a-z][a-z0-9_]{0,39}$", examples=list(LABELS))
]
"""One of the bonds' own labels, or the name of one in `labels`, with or without `labels.`."""
NO_LABEL = "?"
"""Names the group of the bonds that lack a label."""
LeftOut = Literal[
    "callable",
    "matured",
    "min_years",
    "max_years",
    "no_quote",
    "retired",
    "doubtful",
    "redeemed",
    "defaulted",
]
"""Why a bond with the ids or labels that were asked for is not used."""

Choice = Label | Annotated[tuple[Label, ...], Field(min_length=1, max_length=10_000)] | None


def labels_of(bond: Bond) -> dict[str, Any]:
    return {name: getattr(bond, name) for name in LABELS} | {"currency": bond.effective_currency}


def require_labels(batch: BondBatch, names: Iterable[str], field: str) -> None:
    """A name that no bond has would give one group of all of them, and may be a typing error."""
    terms = (name for name, term in TERM_FIELDS.items() if term.kind != "schedule")
    known = tuple(terms) if field == "include" else (*LABELS, "id")
    for name in names:
        is_known = name in (*known, "model_name", "maturity_bucket", "price_source")
        if not (is_known or name.startswith(LABEL_PREFIX) or LABEL_PREFIX + name in batch.labels):
            detail = (
                f"{field}: {name} cannot be used here, and none of these bonds has it in labels"
            )
            raise Invalid("invalid_request", detail, field=field)


class ByLabel(Frozen):
    """A label takes one value or a list of them."""

    issuer: Choice = None
    rating: Choice = None
    sector: Choice = None
    seniority: Choice = None
    convention: Choice = None
    currency: Choice = None
    labels: Annotated[dict[UserLabel, Choice], Field(max_length=20)] | None = None
    """The user's own labels, by name."""

    def wanted_labels(self) -> dict[str, tuple[str, ...]]:
        chosen: dict[str, Choice] = {name: getattr(self, name) for name in LABELS}
        chosen |= {LABEL_PREFIX + name: value for name, value in (self.labels or {}).items()}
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
    terms: Literal["doubtful", "implied"] | None = None
    """Only the bonds whose terms do not tie to a manager's figures, or were implied from them."""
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

"""How a measure is declared, of bonds or of CDS."""

import re
from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from app.core.pricing.results import Column

V = TypeVar("V")
Unit = Literal["date", "per 100", "currency", "decimal", "days", "years", "years²"]


class Failure(NamedTuple):
    code: str
    detail: str


class Declared(NamedTuple, Generic[V]):
    name: str
    description: str
    unit: Unit
    compute: Callable[[V], Column]
    type: Any = float
    """Of one bond's value in a reply."""
    needs: Literal["nothing", "curve", "model", "marks", "credit", "recovery", "hazard"] = "nothing"
    failure: Failure | None = Failure("not_finite", "the result is not a finite number")
    """What a gap in its column means; None if a gap is no failure."""
    default: bool = False
    additive: bool = False
    """Whether a book's total is the sum by notional."""
    averaged: bool = False
    """Whether a book's total is the mean by market value."""

    @property
    def shown_in(self) -> str:
        """The unit that people read it in."""
        if self.unit != "decimal":
            return self.unit
        return "bp" if re.search("spread|oas|margin|basis", self.name) else "%"

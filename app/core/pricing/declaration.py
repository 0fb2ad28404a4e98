"""How a measure is declared, of bonds or of CDS."""

from collections.abc import Callable
from typing import Any, Generic, Literal, NamedTuple, TypeVar

from app.core.pricing.results import Column

V = TypeVar("V")
Unit = Literal["date", "per 100", "currency", "%", "bp", "days", "years", "years²"]
"""What people read a measure in. Replies give percents and basis points as decimals."""
ReplyUnit = Literal["date", "per 100", "currency", "decimal", "days", "years", "years²"]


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
    when_flat: Callable[[Any], Column] | None = None
    """Of defaulted bonds' positions, for a measure that `flat.py` does not know."""

    @property
    def has_total(self) -> bool:
        return self.additive or self.averaged or self.name in ("scenarios", "cash_flows")

    @property
    def reply_unit(self) -> ReplyUnit:
        return "decimal" if self.unit in ("%", "bp") else self.unit

"""A bond's terms as a caller states them, and the conventions that fill in the rest."""

import datetime as dt
from dataclasses import dataclass
from operator import attrgetter
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, Strict, ValidationError, ValidationInfo
from pydantic_core import InitErrorDetails

from app.core.dates.calendars import Calendar, DateRoll
from app.core.dates.currencies import market_of
from app.core.dates.day_counts import DayCount
from app.core.instruments.bonds.conventions import (
    CONVENTIONS,
    ConventionName,
    PaymentRoll,
    YieldConvention,
)
from app.core.instruments.bonds.sparse import Sparse
from app.core.schema import HIGH_RATE, Currency, Date, Flag, Frozen, Label, Name, high_rate_message

SCHEDULES = ("calls", "puts", "coupon_steps", "sinking_fund")
MOST_ENTRIES = 1200
Source = Literal["stated", "holdings", "implied"]
"""Where a term came from, from the strongest to the weakest."""
UserLabel = Annotated[str, Field(pattern=r"^[a-z][a-z0-9_]{0,39}$")]
UNKNOWN_INDEX = "unknown-index"
"""A `floating.index` that is not known. `margin` is then the whole coupon at its level now."""
NOT_TERMS = ("version", "created_at", "key", "retired_at", "retired_by")
"""What the store adds to a bond."""

Price = Annotated[float, Strict(), Field(gt=0, le=1e6)]
CouponRate = Annotated[float, Strict(), Field(ge=0, le=100)]
MakeWholeSpread = Annotated[float, Strict(), Field(ge=0, lt=0.1)]
Frequency = Literal[1, 2, 3, 4, 6, 12]
BusinessDays = Annotated[int, Strict(), Field(ge=0, le=30)]


class Redemption(Frozen):
    """A call or a put."""

    date: Date
    price: Price
    """Clean, per 100 of the face then outstanding."""


class CouponStep(Frozen):
    date: Date
    """Interest accrues at the new rate from this date."""
    coupon: CouponRate


class SinkingPayment(Frozen):
    date: Date
    """It must be a coupon date."""
    amount: Annotated[float, Strict(), Field(gt=0, le=100)]
    """Face repaid at par, per 100 of the original face."""


class MakeWhole(Frozen):
    spread: MakeWholeSpread
    """Over the Treasury yield, as a decimal: 0.0025 for 25 bp."""
    until: Date | None = None
    """When it ends: its cash flows stop there, and redeem at that day's call price. By default
    the first call date if that call is at par, and otherwise maturity."""


def _as_label(tenor: Any) -> Any:
    if (
        type(tenor) in (int, float)
        and 0 < tenor < 100
        and abs(12 * tenor - round(12 * tenor)) < 0.01
    ):
        return f"{round(tenor)}Y" if round(12 * tenor) % 12 == 0 else f"{round(12 * tenor)}M"
    return tenor


IndexTenor = Annotated[
    str,
    Field(pattern=r"^(1[Dd]|[1-9][0-9]?[MmYy])$"),
    BeforeValidator(_as_label, json_schema_input_type=str | float),
]
Margin = Annotated[float, Strict(), Field(gt=-0.3, lt=0.3)]


class Floating(Frozen):
    """A coupon of `gearing` times an index, plus a margin."""

    index: Name
    """A yield history with `basis=fixing`."""
    tenor: IndexTenor
    """`1D` compounds daily in arrears. Up to `1Y` fixes in advance. A longer one resets that often,
    to the par yield of that tenor."""
    margin: Margin
    """As a decimal: 0.0125 for 125 bp."""
    frequency: Frequency = 4
    day_count: DayCount | None = None
    """By default that of the currency's money market."""
    lookback_days: BusinessDays = 0
    """Business days from a fixing to the day that it applies from."""
    observation_shift: Flag = False
    """Whether overnight fixings are weighted by their own days, and not by those they apply to."""
    floor: Margin | None = None
    """Of the whole coupon rate, margin included."""
    start: Date | None = None
    """The bond pays `coupon` until then."""
    cap: Annotated[float, Strict(), Field(gt=-0.3, lt=HIGH_RATE)] | None = None
    """Of the whole coupon rate, margin included."""
    index_floor: Margin | None = None
    """Of a period's index, before the gearing and the margin."""
    gearing: Annotated[float, Strict(), Field(ge=-20, le=20)] = 1.0
    """Negative for an inverse floater."""
    lockout_days: BusinessDays = 0
    """So many of a period's last business days repeat the overnight fixing before them."""
    averaging: Literal["compound", "simple"] = "compound"
    """Of overnight fixings. `simple` is their mean by calendar day."""


def _decimal_coupon(coupon: float, info: ValidationInfo) -> float:
    if coupon >= HIGH_RATE and not (info.data or {}).get("allow_high_rates"):
        raise ValueError(high_rate_message("a coupon", coupon))
    return coupon


def _decimal_steps(steps: tuple[CouponStep, ...], info: ValidationInfo) -> tuple[CouponStep, ...]:
    for step in steps:
        _decimal_coupon(step.coupon, info)
    return steps


@dataclass(frozen=True, kw_only=True)
class Bond(Sparse):
    """A bond's terms. `convention` presets what is left out."""

    allow_high_rates: Flag = False
    """Confirms a coupon of 0.5 (50%) or more."""
    id: Label | None = None
    aliases: Annotated[tuple[Label, ...], Field(max_length=20)] = ()
    """Other ids that find the stored bond, such as its CUSIP."""
    coupon: Annotated[CouponRate, AfterValidator(_decimal_coupon)] | None = None
    """Annual, as a decimal; 0 for a zero-coupon bond. Only a bill or a pure floater has none."""
    maturity: Date | None = None
    """Only a perpetual has none."""
    perpetual: Flag = False
    floating: Floating | None = None
    convention: ConventionName = "us_corporate"
    frequency: Frequency | None = None
    """Coupons a year, and the compounding of the yield."""
    day_count: DayCount | None = None
    calendar: Calendar | None = None
    settlement_days: BusinessDays | None = None
    ex_dividend_days: BusinessDays | None = None
    yield_convention: YieldConvention | None = None
    end_of_month: Flag | None = None
    """Coupons fall on month ends. By default, if the stated coupon dates all do."""
    payment_roll: PaymentRoll = "none"
    """With `following`, a payment due on a holiday is discounted from the next business day."""
    payment_delay_days: BusinessDays = 0
    """Business days from a period's end to its coupon. The last is paid with the face."""
    accrual_roll: DateRoll = "none"
    """Moves the coupon dates themselves off holidays, so that fixing and accrual move too."""
    trades_flat: Flag = False
    """No accrued interest changes hands, and the buyer gets the whole of the next coupon."""
    currency: Currency | None = None
    issuer: Label | None = None
    rating: Label | None = None
    sector: Label | None = None
    seniority: Label | None = None
    dated_date: Date | None = None
    """When interest starts to accrue."""
    first_coupon: Date | None = None
    last_regular_coupon: Date | None = None
    """The start of an odd last period. By default the last date on `first_coupon`'s cycle."""
    redemption: Price = 100.0
    coupon_steps: Annotated[
        tuple[CouponStep, ...], Field(max_length=MOST_ENTRIES), AfterValidator(_decimal_steps)
    ] = ()
    sinking_fund: Annotated[tuple[SinkingPayment, ...], Field(max_length=MOST_ENTRIES)] = ()
    calls: Annotated[tuple[Redemption, ...], Field(max_length=MOST_ENTRIES)] = ()
    puts: Annotated[tuple[Redemption, ...], Field(max_length=MOST_ENTRIES)] = ()
    call_style: Literal["american", "bermudan"] = "american"
    """An `american` call is open from each date on, a `bermudan` one on its dates only."""
    call_notice_days: Annotated[int, Strict(), Field(ge=0, le=366)] = 0
    """The notice is counted in calendar days."""
    make_whole: MakeWhole | None = None
    calls_unknown: Flag = False
    """It is callable, on dates that are not known. Every price then warns."""
    labels: Annotated[dict[UserLabel, Label], Field(max_length=20)] | None = None
    """The user's own, such as `{"desk": "HY"}`. They serve wherever `rating` does."""
    sources: Annotated[dict[Label, Source], Field(max_length=50)] | None = None
    """By term, where it was not `stated`."""
    doubt: Label | None = None
    """Why its terms do not tie to a manager's figures. Stating its terms clears it."""
    version: Annotated[int, Strict()] | None = None
    """Not a term. This and the next four are accepted so that a stored bond can be sent back."""
    created_at: str | None = None
    key: str | None = None
    retired_at: str | None = None
    retired_by: str | None = None

    @classmethod
    def checked(cls, values: dict[str, Any]) -> "Bond":
        bond = cls.holding(values)
        if bond.maturity is None and not bond.perpetual:
            lacking = "maturity"
        elif bond.coupon is None and bond.needs_coupon:
            lacking = "coupon"
        else:
            return bond
        missing = InitErrorDetails(
            type="missing", loc=(lacking,), input=values.get(lacking, values)
        )
        raise ValidationError.from_exception_data(cls.__name__, [missing])

    @property
    def needs_coupon(self) -> bool:
        return bool(self.floating.start) if self.floating else self.convention != "us_bill"

    @property
    def effective_currency(self) -> str:
        return self.currency or CONVENTIONS[self.convention].currency

    @property
    def standing(self) -> Literal["doubtful", "implied"] | None:
        if self.doubt:
            return "doubtful"
        return "implied" if "implied" in (self.sources or {}).values() else None

    def but(self, **terms: Any) -> "Bond":
        """With other terms, which must already be valid."""
        return Bond.holding(vars(self) | terms)

    @property
    def is_callable(self) -> bool:
        return bool(self.calls or self.make_whole or self.calls_unknown)

    @property
    def make_whole_until(self) -> dt.date | None:
        """As stated, or else the first call date if that call is at par."""
        if self.make_whole is None or self.make_whole.until:
            return self.make_whole.until if self.make_whole else None
        first = min(self.calls, key=attrgetter("date"), default=None)
        return first.date if first and first.price == 100 else None

    def as_stored(self) -> "Bond":
        """Without what the store adds, and with the defaults inside its records spelled out."""
        terms = {name: value for name, value in vars(self).items() if name not in NOT_TERMS}
        terms |= {name: terms[name] or None for name in ("labels", "sources") if name in terms}
        if self.make_whole:
            until = self.make_whole_until
            terms["make_whole"] = self.make_whole.model_copy(update={"until": until})
        if self.floating and not self.floating.day_count:
            day_count = market_of(self.effective_currency).day_count
            terms["floating"] = self.floating.model_copy(update={"day_count": day_count})
        return Bond.holding(terms)

    def canonical(self) -> "Bond":
        """Equal for every spelling of the same terms."""
        terms = vars(self.as_stored()) | {"currency": self.effective_currency}
        for name in terms.keys() & SCHEDULES:
            terms[name] = tuple(sorted(terms[name], key=attrgetter("date")))
        return Bond.holding(terms)

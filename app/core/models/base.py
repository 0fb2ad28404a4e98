"""What pricing may ask of a model.

A new kind writes `log_discount` and gets prices, curves and risk. Whatever else it can do, it says
by meeting the protocols at the end of this module.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from functools import partial
from typing import ClassVar, Literal, NamedTuple

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.provisions import Provisions
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.schema import Currency, Flag, Frozen, Years

RecoveryOf = Literal["treasury", "market", "face"]
ProbabilityMeasure = Literal["physical", "risk_neutral", "forward"]
Curve = Callable[[Floats], Floats]
"""From times to log discount factors."""

_CHECKED_TENORS = np.array([0.25, 1.0, 5.0])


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
        """The curve that spreads are measured over, unless the model was given none."""
        raise NotImplementedError

    def more_curves(self, times: Floats) -> dict[str, Floats]:
        """Further arrays for `/v1/curves`, by their names there."""
        return {}

    def dimension(self) -> int:
        """The number of state variables, which a limit caps."""
        return 1

    def check(self) -> None:
        """Refuse what can be judged only once the parents are resolved."""

    def curve_reach(self) -> float:
        """The years beyond which its default-free curve is an extrapolation."""
        curve = self.default_free()
        return curve.curve_reach() if curve else math.inf

    def stated_currency(self) -> str | None:
        """The currency that it states, or else that a parent does."""
        return next(filter(None, (part.currency for part in self.lineage())), None)

    def kinks(self) -> Floats:
        """The times, rising, at which a default-free curve's forward rate may jump."""
        return np.empty(0)

    def highest_rate(self) -> float:
        """The largest zero rate in size that the parameters state or imply."""
        return 0.0

    def log_zero_coupon(self, times: Floats) -> Floats:
        """The log price of a zero-coupon bond, with what it recovers."""
        logs, recovered = self.log_discount(times), face_recovered(self, times)
        return np.log(np.exp(logs) + recovered) if recovered.any() else logs

    def yields(self, times: Floats) -> Floats:
        return -self.log_zero_coupon(times) / times

    def with_rates_shifted(self, shift: float) -> "Model":
        """With every default-free rate higher by `shift`, and the credit parameters held."""
        parents = parents_of(self).items()
        return self.model_copy(update={k: model.with_rates_shifted(shift) for k, model in parents})

    def seniorities(self) -> tuple[str, ...]:
        """Those that it has a recovery for, if its recovery depends on the bond's."""
        return tuple(one for parent in parents_of(self).values() for one in parent.seniorities())

    def for_seniority(self, seniority: str) -> "Model":
        """As it prices the bonds of one of its `seniorities`."""
        parents = {k: v for k, v in parents_of(self).items() if v.seniorities()}.items()
        return self.model_copy(update={k: v.for_seniority(seniority) for k, v in parents})

    def lineage(self) -> Iterator["Model"]:
        """Every ancestor, and then the model itself."""
        for parent in parents_of(self).values():
            yield from parent.lineage()
        yield self


def parents_of(holder: Frozen) -> dict[str, Model]:
    """The fields that hold a model."""
    return {name: value for name, value in vars(holder).items() if Model in type(value).__mro__}


class RateModel(Model):
    """A default-free curve."""

    max_years: Years | None = None
    """The longest maturity that it was fitted to. Later cash flows warn `beyond_curve`."""
    fitted_to_bonds: Flag | None = None
    """Its par yields for G-spreads then have coupons on calendar dates, as those bonds did."""

    def curve_reach(self) -> float:
        return self.max_years or math.inf

    def default_free(self) -> Model:
        return self

    def highest_rate(self) -> float:
        return float(max(self.yields(_CHECKED_TENORS), key=abs))

    def with_rates_shifted(self, shift: float) -> Model:
        return MovedCurve.of(self, partial(np.full_like, fill_value=shift))


class MovedCurve(RateModel):
    """A default-free curve after a move in its zero rates, by time."""

    curve: Curve
    nodes: tuple[float, ...]
    move: Callable[[Floats], Floats]

    @classmethod
    def of(cls, base: Model, move: Callable[[Floats], Floats]) -> "MovedCurve":
        nodes = tuple(base.kinks().tolist())
        return cls.model_construct(kind=base.kind, curve=base.log_discount, nodes=nodes, move=move)

    def log_discount(self, times: Floats) -> Floats:
        return self.curve(times) - self.move(times) * times

    def kinks(self) -> Floats:
        return np.array(self.nodes)


class RecoveryRule(NamedTuple):
    share: float | None
    """None if the model's prices do not settle it."""
    of: RecoveryOf


class Survival(ABC):
    """Says how likely default is, and what it would leave."""

    @abstractmethod
    def default_probability(self, times: Floats, recovery: float) -> Floats:
        """Market-implied. `recovery` counts only where the model `needs_recovery`."""

    def recovery_rule(self) -> RecoveryRule:
        return RecoveryRule(None, "market")

    def needs_recovery(self) -> bool:
        """Whether the model knows only a spread, from which a probability needs a recovery."""
        return self.recovery_rule().share is None


class CreditModel(Model, Survival):
    """A risky curve over a default-free one."""

    def default_free(self) -> Model:
        return next(self.lineage())


class RecoversFace(ABC):
    """May pay a share of face at default, apart from the promised flows."""

    @abstractmethod
    def face_recovered(self, times: Floats) -> Floats:
        """Today's value of what a unit of face receives, if it is outstanding until each time."""


def face_recovered(model: Model, times: Floats) -> Floats:
    return model.face_recovered(times) if isinstance(model, RecoversFace) else np.zeros(len(times))


class StepIntensity(ABC):
    """Defaults independently of rates, at an intensity that is flat between knots."""

    @abstractmethod
    def steps(self) -> tuple[Floats, Floats]:
        """Where each piece starts, and its intensity."""

    @abstractmethod
    def quoted_tenors(self) -> Floats:
        """Of the CDS whose spreads its risk is measured by."""


class Outlook(NamedTuple):
    """Which yields to forecast, and under which measure."""

    horizons: Floats
    tenors: Floats
    measure: ProbabilityMeasure
    maturity: float = 0.0
    """Of the forward measure's numeraire."""


class Forecast(NamedTuple):
    """Of future zero rates, as (horizon, tenor)."""

    mean: Floats
    deviation: Floats


class RateDynamics(ABC):
    """Says how the curve may move."""

    @abstractmethod
    def forecast(self, outlook: Outlook) -> Forecast: ...

    def is_gaussian(self) -> bool:
        """Whether `forecast` describes normal distributions."""
        return True


class Exposures(NamedTuple):
    """How each bond enters a call model's spreads. NaN where it has no provision that is priced."""

    coupon: Floats
    make_whole_spread: Floats
    first_call: Floats
    """The time at which the make-whole's spread gives way to the calls'; infinite for never."""

    def take(self, rows: Ints) -> "Exposures":
        return Exposures._make(column[rows] for column in self)

    @property
    def any(self) -> Bools:
        return np.isfinite(self.coupon) | np.isfinite(self.make_whole_spread)


class CallModel(CreditModel):
    """Prices provisions by a further spread. Its own curve is that of a straight bond."""

    provision: ClassVar[Literal["calls", "make_whole"]]
    """The one that its own factor is of."""

    def priced_provisions(self) -> tuple[str, ...]:
        return (self.provision,)

    def waits_for_first_call(self, has_make_whole: Bools) -> Bools:
        return np.zeros(len(has_make_whole), bool)

    def exposures(
        self, batch: BondBatch, rows: Ints, left: Provisions, today: Ints | int
    ) -> Exposures:
        priced, schedule = self.priced_provisions(), batch.calls
        calls, whole = left.calls & ("calls" in priced), left.make_whole & ("make_whole" in priced)
        first_days = np.append(schedule.days, 0)[schedule.offsets[rows]]
        waits = np.maximum(first_days - today, 0) / DAYS_PER_YEAR * self.waits_for_first_call(whole)
        return Exposures(
            np.where(calls, left.coupon, np.nan),
            np.where(whole, batch.terms["make_whole_spread"][rows], np.nan),
            np.where(calls, waits, np.inf),
        )

    @abstractmethod
    def log_call_discount(self, times: Floats, exposures: Exposures) -> Floats:
        """What the provisions add to `log_discount`, elementwise."""

    def exact(self) -> "CallModel":
        """Itself, unless it is an approximation."""
        return self

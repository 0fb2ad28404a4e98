"""Duffee's default spread, and the call and make-whole spreads on top of it (Cruz 2014, §3)."""

from typing import Annotated, Literal, NamedTuple

import numpy as np
from pydantic import Field, Strict

from app.core.errors import Invalid
from app.core.models.base import CallModel, CreditModel, Exposures, Model
from app.core.models.cir import Cir
from app.core.models.given import Given
from app.core.models.intensity.kimmel import log_series
from app.core.models.intensity.reciprocal import Diffusion
from app.core.models.intensity.switching import Switch, log_switching
from app.core.models.paths import flattened
from app.core.models.rate_kinds import AnyRateModel
from app.core.models.square_root import Factor, exponents_from
from app.core.numerics.arrays import Bools, Floats
from app.core.schema import Flag, Noise, Rate

Loading = Annotated[float, Strict(), Field(ge=0, le=100)]


class Term(NamedTuple):
    """weight·Y + reciprocal·exposure/Y in the discount rate, for the factor at `path`."""

    path: str
    factor: Factor
    weight: float
    reciprocal: float = 0.0

    def diffusion(self) -> Diffusion:
        return Diffusion(*self.factor.pricing_terms(), self.weight)


def switch_of(exposures: Exposures, on_make_whole: float, on_coupon: float) -> Switch:
    return Switch(
        on_make_whole * np.nan_to_num(exposures.make_whole_spread),
        exposures.first_call,
        on_coupon * np.nan_to_num(exposures.coupon),
    )


class Duffee(CreditModel):
    """The default spread is shift + Σ βᵢYᵢ + Y₃, under recovery of market value (Duffee 1999)."""

    kind: Literal["duffee"]
    rates: Annotated[Cir, Given(Cir)]
    shift: Rate = 0.0
    betas: tuple[Annotated[float, Strict(), Field(gt=-1, le=100)], ...]
    """One for each factor of `rates`."""
    factor: Factor
    noise: Noise | None = None
    """The deviation of a bond's yield error, which a re-mark needs."""
    benchmark: AnyRateModel | None = None
    """The day's default-free curve. The short rate is shifted, by time, to match it exactly."""

    def default_free(self) -> Model:
        return self.benchmark or self.rates

    def check(self) -> None:
        if len(self.betas) != len(self.rates.factors):
            detail = f"betas needs one entry for each of the {len(self.rates.factors)} rate factors"
            raise Invalid("wrong_shape", detail, field="betas")

    def terms(self) -> list[Term]:
        pairs = enumerate(zip(self.rates.factors, self.betas, strict=True))
        rate_terms = [Term(f"rates.factors.{i}", factor, 1 + beta) for i, (factor, beta) in pairs]
        return [*rate_terms, Term("factor", self.factor, 1.0)]

    def c2_loadings(self, term: Term) -> tuple[float, float]:
        return 0.0, 0.0

    def log_discount(self, times: Floats) -> Floats:
        logs = -(self.rates.shift + self.shift) * times
        for term in self.terms():
            logs += term.factor.log_discount(times, term.weight)
        if self.benchmark:
            logs += self.benchmark.log_discount(times) - self.rates.log_discount(times)
        return logs

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        """1 - E[exp(-∫ spread/(1 - recovery))]."""
        loss = 1 - recovery
        logs = self.factor.log_discount(times, 1 / loss) - self.shift / loss * times
        for factor, beta in zip(self.rates.factors, self.betas, strict=True):
            logs += factor.log_discount(times, beta / loss)
        return -np.expm1(logs)


class CallIntensity(CallModel):
    """Adds shift + Y + Σ loadingᵢ·exposure/Yᵢ for the bonds that have the provision."""

    credit: Annotated[Duffee, Given(Duffee)]
    shift: Rate = 0.0
    factor: Factor
    credit_loading: Loading = 0.0
    """On exposure/Y₃."""
    method: Literal["exact", "kimmel"] = "exact"
    order: Annotated[int, Strict(), Field(ge=0, le=20)] | None = None
    """Of Kimmel's series; 2 by default."""
    noise: Noise | None = None
    """The deviation of a bond's yield error, which a re-mark needs."""

    def terms(self) -> list[Term]:
        """The parent's terms, with the reciprocal loadings on them."""
        *rate_terms, last_term = (
            term._replace(path=f"credit.{term.path}") for term in self.credit.terms()
        )
        return [*rate_terms, last_term._replace(reciprocal=self.credit_loading)]

    def check(self) -> None:
        if self.order is not None and self.method == "exact":
            raise Invalid("unused_field", "order has no use with the method exact", field="order")
        for term in self.terms():
            if term.reciprocal and not (term.factor.meets_feller() and term.factor.state > 0):
                detail = (
                    f"{term.path} is under a reciprocal term, so it needs Feller's "
                    "2·kappa·theta >= sigma² and a state above zero"
                )
                raise Invalid("feller_violated", detail, field=term.path)

    def default_free(self) -> Model:
        return self.credit.default_free()

    def log_discount(self, times: Floats) -> Floats:
        return self.credit.log_discount(times)

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return self.credit.default_probability(times, recovery)

    def exact(self) -> CallModel:
        return self.model_copy(update={"method": "exact"}) if self.method == "kimmel" else self

    def make_whole_model(self) -> "CallIntensity | None":
        raise NotImplementedError

    def c2_loadings(self, term: Term) -> tuple[float, float]:
        """Of the term's reciprocal: on the make-whole spread, and on the coupon."""
        whole = self.make_whole_model()
        early = whole.credit_loading if whole and term.path == "credit.factor" else 0.0
        return early, 0.0 if whole is self else term.reciprocal

    def log_call_discount(self, times: Floats, exposures: Exposures) -> Floats:
        logs, called = np.zeros(len(times)), np.isfinite(exposures.coupon)
        if whole := self.make_whole_model():
            until = np.minimum(times, exposures.first_call)
            of_factor = whole.factor.log_discount(until) - whole.shift * until
            logs += np.where(np.isfinite(exposures.make_whole_spread), of_factor, 0)
        starts, ends = exposures.first_call[called], times[called]
        a, b = exponents_from(*self.factor.pricing_terms(), starts, ends)
        logs[called] += a - b * self.factor.state - self.shift * np.maximum(ends - starts, 0)
        for term in self.terms():
            if any(loadings := self.c2_loadings(term)):
                logs += self._reciprocal(term, times, switch_of(exposures, *loadings))
        return logs

    def _reciprocal(self, term: Term, times: Floats, switch: Switch) -> Floats:
        states = np.full(len(times), term.factor.state)
        if self.method == "exact":
            return log_switching(term.diffusion(), switch, times, states)
        c2 = switch.before + switch.after  # the series never has both
        logs, used = np.zeros(len(times)), c2 > 0
        order = 2 if self.order is None else self.order
        logs[used] = log_series(term.diffusion(), c2[used], times[used], states[used], order)
        return logs - used * term.factor.log_discount(times, term.weight)


class MakeWholeIntensity(CallIntensity):
    """For bonds with a make-whole; the exposure is its spread (Park and Clark)."""

    provision = "make_whole"
    kind: Literal["make_whole_intensity"]

    def make_whole_model(self) -> CallIntensity:
        return self


class CallableIntensity(CallIntensity):
    """For bonds with fixed-price calls; the exposure is the coupon (Jarrow, Li, Liu and Wu)."""

    provision = "calls"
    kind: Literal["callable_intensity"]
    level_loading: Loading = 0.0
    """On coupon/Y₁, where Y₁ is the first rate factor."""
    call_protection: Flag = False
    """Apply the spread only from a bond's first call date."""
    make_whole: Annotated[MakeWholeIntensity, Given(MakeWholeIntensity)] | None = None
    """On the same `credit`. A bond with a make-whole has that spread until its first call."""

    def terms(self) -> list[Term]:
        level, *others = super().terms()
        return [level._replace(reciprocal=self.level_loading), *others]

    def make_whole_model(self) -> CallIntensity | None:
        return self.make_whole

    def priced_provisions(self) -> tuple[str, ...]:
        return ("calls", "make_whole") if self.make_whole else ("calls",)

    def waits_for_first_call(self, has_make_whole: Bools) -> Bools:
        return np.asarray(has_make_whole | self.call_protection)

    def check(self) -> None:
        super().check()
        whole = self.make_whole
        if "kimmel" in (self.method, whole and whole.method) and (whole or self.call_protection):
            detail = "call_protection and make_whole need the method exact"
            raise Invalid("unused_field", detail, field="method")
        if whole:
            require_one_issuer(self.credit, whole.credit)
            whole.model_copy(update={"credit": self.credit}).check()


def dynamics_of(model: Model) -> dict[str, float]:
    """The parameters that stay from date to date."""
    values = flattened(model.model_dump(exclude={"benchmark"})).items()
    of_the_fit = ("state", "noise", "max_years")
    return {
        name: value
        for name, value in values
        if isinstance(value, float) and not any(word in name for word in of_the_fit)
    }


def require_one_issuer(credit: Duffee, of_make_whole: Duffee) -> None:
    if dynamics_of(credit) != dynamics_of(of_make_whole):
        detail = "make_whole stands on another duffee model than credit: fit both on one"
        raise Invalid("different_credit", detail, field="make_whole")


Issuer = Duffee | CallIntensity
"""What a filter over an issuer's quotes can fit."""

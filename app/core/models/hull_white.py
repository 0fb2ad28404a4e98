"""Hull and White's (1990) short rate as a stored model, and the swaptions that it is fitted to."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Strict
from scipy.special import exprel, ndtr

from app.core.curves.bootstrap import par_coupons
from app.core.curves.tenors import Tenor
from app.core.dates.currencies import market_of
from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.models.base import Forecast, Outlook, RateDynamics, RateModel
from app.core.models.dynamics import GivesRateFactor, Kappa, RateSigma
from app.core.models.rate_kinds import AnyRateModel
from app.core.numerics.arrays import Floats, owners, row_sums
from app.core.schema import Frozen

SwaptionTerm = Annotated[Tenor, Field(ge=1 / 366, le=60)]
NormalVolatility = Annotated[float, Strict(), Field(gt=0, le=0.05)]


class Swaption(Frozen):
    """At the money, into a swap with an annual fixed leg on the currency's day count."""

    expiry: SwaptionTerm
    tenor: SwaptionTerm
    volatility: NormalVolatility
    """Normal, as a decimal: 0.01 for 100 bp a year."""


class HullWhiteModel(RateModel, RateDynamics, GivesRateFactor):
    """dr = (θ(t) - κr) dt + σ dW, where θ(t) fits `rates`."""

    kind: Literal["hull_white"]
    kappa: Kappa
    sigma: RateSigma
    rates: AnyRateModel | None = None
    """Without it the model has no curve, and gives only its two parameters."""

    def rate_factor(self) -> dict[str, float]:
        return {"kappa": self.kappa, "sigma": self.sigma}

    def log_discount(self, times: Floats) -> Floats:
        if self.rates is None:
            detail = "this hull_white model has no rates: name it in hull_white, beside a model"
            raise Invalid("no_curve", detail, field="model")
        return self.rates.log_discount(times)

    def kinks(self) -> Floats:
        return self.rates.kinks() if self.rates else super().kinks()

    def curve_reach(self) -> float:
        return self.rates.curve_reach() if self.rates else super().curve_reach()

    def highest_rate(self) -> float:
        return 0.0

    def loading(self, years: Floats) -> Floats:
        """B(τ): by how much a zero-coupon bond's log price falls with the short rate."""
        return np.asarray(years * exprel(-self.kappa * years))

    def _variance(self, years: Floats) -> Floats:
        return np.asarray(self.sigma**2 * years * exprel(-2 * self.kappa * years))

    def forecast(self, outlook: Outlook) -> Forecast:
        if outlook.measure == "physical":
            detail = "hull_white has no physical dynamics: ask for risk_neutral or forward"
            raise Invalid("no_dynamics", detail, field="measure")
        now, tenors = outlook.horizons[:, None], outlook.tenors
        variance, loading = self._variance(now), self.loading(tenors)
        state = (self.sigma * self.loading(now)) ** 2 / 2
        if outlook.measure == "forward":
            state = -variance * self.loading(outlook.maturity - now)
        later = self.log_discount((now + tenors).ravel()).reshape(len(now), -1)
        logs = self.log_discount(outlook.horizons)[:, None] - later
        mean = logs + loading * state + loading**2 * variance / 2
        return Forecast(mean / tenors, loading * np.sqrt(variance) / tenors)

    def swaption_volatilities(self, expiries: Floats, tenors: Floats) -> Floats:
        """Jamshidian (1989): the swap is worth nothing at one value z of the standardised state.

        The fixed leg accrues on the currency's money-market year, and so does the volatility.
        """
        offsets, times, accruals = par_coupons(tenors, 1)
        owner = owners(offsets)
        accruals = accruals * DAYS_PER_YEAR / market_of(self.stated_currency()).year
        forward = np.exp(
            self.log_discount(expiries[owner] + times) - self.log_discount(expiries)[owner]
        )
        annuity = row_sums(accruals * forward, offsets)
        values = ((1 - forward[offsets[:-1]]) / annuity)[owner] * accruals * forward
        values[offsets[:-1]] += forward[offsets[:-1]]
        deviations, z = (
            self.loading(times) * np.sqrt(self._variance(expiries))[owner],
            np.zeros(len(tenors)),
        )
        for _ in range(8):
            moved = values * np.exp(-deviations * (z[owner] + deviations / 2))
            total = row_sums(moved, offsets)
            z += np.log(total) * total / row_sums(moved * deviations, offsets)
        receiver = row_sums(values * ndtr(z[owner] + deviations), offsets) - ndtr(z)
        return np.asarray(receiver / (annuity * np.sqrt(expiries / (2 * np.pi))))

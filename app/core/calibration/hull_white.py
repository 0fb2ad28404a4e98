"""Fit `hull_white` to swaption volatilities, or to those of a yield history."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Discriminator, Field, Tag, model_validator

from app.core.calibration.shared.market import Market
from app.core.calibration.shared.report import Calibrated, Comparison, report
from app.core.calibration.shared.request import Calibration, Fitter, Inputs, require_enough
from app.core.curves.tenors import Tenors, label_from_years, years_from_label
from app.core.errors import Invalid
from app.core.estimation.estimate import Progress
from app.core.estimation.least_squares import fit_least_squares
from app.core.estimation.panel import time_steps
from app.core.estimation.space import Parameter, Space
from app.core.models.coverage import warnings_beyond_curve
from app.core.models.dynamics import HIGHEST_KAPPA, HIGHEST_SIGMA
from app.core.models.hull_white import HullWhiteModel, Swaption
from app.core.models.paths import patched
from app.core.models.rate_kinds import RATE_KINDS, AnyRateModel
from app.core.numerics.arrays import Floats
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Date, Name

_PARAMETERS = (
    Parameter("kappa", 0, HIGHEST_KAPPA, unit=0.05),
    Parameter("sigma", 1e-6, HIGHEST_SIGMA, "log"),
)
_SHORTEST_USUAL_TENOR = 2.0
"""Shorter yields are held by the central bank, and say little about the options in bonds."""
_FEWEST_CHANGES = 20

_Swaptions = Annotated[
    Annotated[tuple[Swaption, ...], Field(min_length=1, max_length=2000), Tag("inline")]
    | Annotated[Name, Tag("stored")],
    Discriminator(lambda given: "stored" if isinstance(given, str) else "inline"),
]


@dataclass(frozen=True)
class _Volatilities:
    day: int
    labels: Sequence[str]
    observed: Floats
    fitted: Callable[[HullWhiteModel], Floats]
    longest: float | None = None
    """The years of the curve that they use."""
    currency: str | None = None


class HullWhiteCalibration(Calibration):
    """Least squares on normal volatilities."""

    kind: Literal["hull_white"]
    swaptions: _Swaptions | None = None
    """A list, or a stored grid's name. They need `rates`, and a list needs `date`."""
    date: Date | None = None
    """Of the swaptions; the grid's latest by default. For `yields`, it is the `end`."""
    yields: Name | None = None
    """In place of swaptions: fit the deviations of this history's changes, by tenor."""
    sampling: Literal["daily", "weekly", "monthly"] = "weekly"
    tenors: Tenors | None = None
    """Of `yields`; by default those of two years and more."""
    rates: AnyRateModel | None = None
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS
    """How old the state of `rates` may be."""

    @model_validator(mode="after")
    def _fields_agree(self) -> Self:
        if (self.swaptions is None) == (self.yields is None):
            raise ValueError("give either swaptions or yields")
        if self.swaptions and not self.rates:
            raise ValueError("swaptions need rates, the day's curve")
        if isinstance(self.swaptions, tuple) and not self.date:
            raise ValueError("a list of swaptions needs date")
        if self.date and self.end:
            raise ValueError("give date or end, not both")
        return self

    def inputs(self) -> Inputs:
        if self.yields:
            return Inputs(self.start, self.date or self.end, {"yields": self.yields})
        grid = ("swaptions", self.swaptions) if isinstance(self.swaptions, str) else None
        return Inputs(self.date, self.date, {}, latest_only=not self.date, grid=grid)

    def prepare(self, market: Market) -> Fitter:
        quoted = self._realised(market) if self.yields else self._implied(market)
        space, rates = Space(_PARAMETERS, self.fixed), None
        require_enough(len(quoted.observed), len(space.free), "volatilities")
        if self.rates:
            rates = market.parent("rates", *RATE_KINDS).model_on(
                quoted.day, self.max_age_days, "rates"
            )
        base = HullWhiteModel(
            kind="hull_white", kappa=0.0, sigma=0.0, rates=rates, currency=quoted.currency
        )
        warnings = warnings_beyond_curve(base.curve_reach(), quoted.longest)

        def fit(_progress: Progress) -> Calibrated:
            start = {"kappa": 0.03, "sigma": float(quoted.observed.mean())}
            estimate = fit_least_squares(
                lambda v: quoted.fitted(patched(base, v)) - quoted.observed, space, [start]
            )
            model = patched(base, estimate.values)
            observed, fitted = quoted.observed[None], quoted.fitted(model)[None]
            compared = Comparison(
                np.array([quoted.day]), quoted.labels, observed, fitted, observed - fitted
            )
            summary = report(estimate, compared.errors, quoted.labels, warnings)
            return Calibrated(model, [quoted.day], [{}], summary, compared.history({}))

        return fit

    def _implied(self, market: Market) -> _Volatilities:
        self.refuse(("start", "end", "sampling", "tenors"), "with swaptions")
        if isinstance(self.swaptions, tuple):
            self.refuse(("revision",), "with a list of swaptions")
            assert self.date is not None
            day, rows = (
                self.date.toordinal(),
                [(s.expiry, s.tenor, s.volatility) for s in self.swaptions],
            )
        else:
            day, rows = int(next(iter(market.grid.values())).panel.days[-1]), []
            for expiry, by_expiry in market.grid.items():
                quotes = zip(
                    by_expiry.tenors.tolist(), by_expiry.panel.values[-1].tolist(), strict=True
                )
                rows += [(years_from_label(expiry), *quote) for quote in quotes]
        expiries, tenors, observed = np.array(sorted(rows)).T
        labels = [
            f"{label_from_years(e)}x{label_from_years(t)}"
            for e, t in zip(expiries, tenors, strict=True)
        ]
        if len(set(labels)) < len(labels):
            raise Invalid("invalid_request", "a swaption is listed twice", field="swaptions")
        return _Volatilities(
            day,
            labels,
            observed,
            lambda model: model.swaption_volatilities(expiries, tenors),
            float((expiries + tenors).max()),
            next((history.currency for history in market.grid.values()), None),
        )

    def _realised(self, market: Market) -> _Volatilities:
        """A zero rate of tenor τ has the volatility σ·B(τ)/τ, under any measure."""
        yields = market.yields().zero_rates(self.sampling, self.tenors)
        steps = time_steps(yields.panel.days, self.sampling)[1:, None]
        changes = np.diff(yields.panel.values, axis=0)
        counts, is_long = np.isfinite(changes).sum(axis=0), yields.tenors >= _SHORTEST_USUAL_TENOR
        wanted = is_long if is_long.any() and not self.tenors else np.ones_like(is_long)
        enough = counts[wanted].min() if self.tenors else counts[wanted].max(initial=0)
        require_enough(int(enough), _FEWEST_CHANGES, "changes in a yield")
        used = wanted & (counts >= _FEWEST_CHANGES)
        variances = np.nansum(changes**2, axis=0) / np.nansum(steps + 0 * changes, axis=0)
        tenors, labels = yields.tenors[used], np.array(yields.labels)[used].tolist()
        return _Volatilities(
            int(yields.panel.days[-1]),
            labels,
            np.sqrt(variances[used]),
            lambda model: model.sigma * model.loading(tenors) / tenors,
        )

"""Calibrate a firm to bond quotes, to a default frequency (Huang and Huang 2003), or to equity."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, Strict
from scipy.special import ndtri

from app.core.calibration.shared.daily import DailyCalibration, Days, calibrated
from app.core.calibration.shared.market import Market
from app.core.calibration.shared.parent import OverRates, averaged_parent
from app.core.calibration.shared.report import Calibrated, Comparison, report
from app.core.calibration.shared.request import Fitter, require_enough
from app.core.curves.tenors import Tenor
from app.core.errors import Invalid
from app.core.estimation.estimate import NotConverged, Progress
from app.core.estimation.least_squares import fit_least_squares
from app.core.estimation.space import Parameter, Space
from app.core.models.essentially_affine import EssentiallyAffine
from app.core.models.given import Given
from app.core.models.paths import patched
from app.core.models.structural.model import (
    AssetRate,
    AssetVolatility,
    BelowBarrier,
    BlackCox,
    Coefficient,
    DebtSpeed,
    Firm,
    Leverage,
    Loadings,
    Merton,
    RiskPremium,
    StationaryLeverage,
)
from app.core.schema import Frozen, Notice, Positive, Recovery

_Aim = tuple[float, Callable[[Any], float], Callable[[Any], Any]]
"""A stated figure, the model's value of it, and the scale on which they are matched."""

_SIGMA = Parameter("sigma", 0.01, 5, "log"), (0.1, 0.25, 0.6)
_BELOW_BARRIER = Parameter("leverage", 1e-3, 0.99, "log"), (0.2, 0.5, 0.8)


class DefaultFrequency(Frozen):
    tenor: Tenor
    probability: Annotated[float, Strict(), Field(ge=1e-6, lt=1)]
    """The cumulative probability of default, under the physical measure."""


class Equity(Frozen):
    value: Positive
    volatility: AssetVolatility
    debt: Positive
    """Its face, in the units of `value`."""
    tenor: Tenor = 1.0
    """When the debt is due."""


class FirmCalibration(DailyCalibration, OverRates):
    """Parameters that the request leaves out are estimated."""

    firm: ClassVar[type[Firm]]
    unknowns: ClassVar[tuple[tuple[Parameter, tuple[float, ...]], ...]]
    """What may be left out, with start values."""

    payout: AssetRate = 0.0
    default_frequency: DefaultFrequency | None = None
    """To match exactly, in place of `quotes`. It needs `risk_premium`."""

    def aims(self) -> dict[str, _Aim]:
        if (frequency := self.default_frequency) is None:
            return {}

        def probability(firm: Firm) -> float:
            physical = firm.physical_default_probability(np.array([frequency.tenor]))
            if physical is None:
                detail = "a physical default frequency needs the assets' risk_premium"
                raise Invalid("invalid_request", detail, field="risk_premium")
            return float(np.clip(physical[0], 1e-14, 1 - 1e-14))

        return {"default_frequency": (frequency.probability, probability, ndtri)}

    def prepare(self, market: Market) -> Fitter:
        self.refuse(["start", "end", "sampling"], "in a fit to one date")
        aims = self.aims()
        if bool(aims) == bool(self.quotes):
            detail = "give either quotes, or figures to match such as default_frequency"
            raise Invalid("invalid_request", detail, field="quotes")
        days = self.bond_days(market) if self.quotes else None
        if days is None and self.date is None:
            raise Invalid("invalid_request", "give the date that the model holds on", field="date")
        day = self.date.toordinal() if self.date else days.targets[0].day  # type: ignore[union-attr]

        stated = {
            k: v for k, v in vars(self).items() if k in self.firm.model_fields and v is not None
        }
        unknowns = {p.name: (p, starts) for p, starts in self.unknowns if p.name not in stated}
        space = Space([parameter for parameter, _ in unknowns.values()], self.fixed)
        grid = product(*(starts for _, starts in unknowns.values()))
        starts = [dict(zip(unknowns, values, strict=True)) for values in grid]
        rates = self.rates_on(market, day)
        base = self.firm.model_validate(stated | starts[0] | {"rates": rates})
        base.check()
        warnings = averaged_parent(market.parents["rates"])
        if days is not None:
            require_enough(len(days.targets[0].years), len(space.free), "bonds")
            return partial(self._fit_bonds, days, base, space, starts, warnings)

        self.refuse(["bonds", "group_by", "errors", "loss", "revision"], "without quotes")
        if len(space.free) != len(aims):
            free = ", ".join(parameter.name for parameter in space.free) or "nothing"
            detail = (
                f"{', '.join(aims)} can settle {len(aims)} parameters, but the request leaves out "
                f"{free}"
            )
            raise Invalid("not_identified", detail)
        for _, value, _ in aims.values():
            value(base)
        return partial(self._match, day, base, space, starts, warnings)

    def _fit_bonds(
        self,
        days: Days,
        base: Firm,
        space: Space,
        starts: list[dict[str, float]],
        warnings: list[Notice],
        _progress: Progress,
    ) -> Calibrated:
        (targets,) = days.targets

        def distance(start: dict[str, float]) -> float:
            return float(
                np.square(
                    targets.fitted(patched(base, start | self.fixed)) - targets.observed
                ).sum()
            )

        estimate = self.estimate([(targets, base)], space, sorted(starts, key=distance)[:2])
        return calibrated(days, base, [estimate.values], estimate, warnings)

    def _match(
        self,
        day: int,
        base: Firm,
        space: Space,
        starts: list[dict[str, float]],
        warnings: list[Notice],
        _progress: Progress,
    ) -> Calibrated:
        aims = self.aims()

        def gaps(values: dict[str, float]) -> Any:
            firm = patched(base, values)
            return np.array(
                [scale(value(firm)) - scale(aim) for aim, value, scale in aims.values()]
            )

        nearest = sorted(starts, key=lambda values: np.square(gaps(values | self.fixed)).sum())
        for start in nearest[:4]:
            estimate = fit_least_squares(gaps, space, [start])
            if np.abs(gaps(estimate.values)).max() < 1e-6:
                break
        else:
            raise NotConverged(f"no parameters within their bounds match {' and '.join(aims)}")
        firm = patched(base, estimate.values)
        observed = np.array([[aim for aim, _, _ in aims.values()]])
        fitted = np.array([[value(firm) for _, value, _ in aims.values()]])
        errors = gaps(estimate.values)[None]
        compared = Comparison(np.array([day]), list(aims), observed, fitted, errors)
        fit = report(replace(estimate, warnings=()), errors, list(aims), warnings)
        return Calibrated(firm, [day], [{}], fit, compared.history({}))


class MertonCalibration(FirmCalibration):
    """Leverage and volatility, from `quotes`, `equity` or `default_frequency`."""

    firm = Merton
    unknowns = ((Parameter("leverage", 1e-3, 100, "log"), (0.2, 0.5, 0.9)), _SIGMA)
    kind: Literal["merton"]
    leverage: Leverage | None = None
    sigma: AssetVolatility | None = None
    risk_premium: AssetRate | None = None
    equity: Equity | None = None

    def aims(self) -> dict[str, _Aim]:
        if (equity := self.equity) is None:
            return super().aims()
        return super().aims() | {
            "equity.value": (
                equity.value,
                lambda firm: equity.debt * firm.equity(equity.tenor)[0],
                np.log,
            ),
            "equity.volatility": (
                equity.volatility,
                lambda firm: firm.equity(equity.tenor)[1],
                np.log,
            ),
        }


class BlackCoxCalibration(FirmCalibration):
    """Leverage and volatility from `quotes`, or one of them from `default_frequency`."""

    firm = BlackCox
    unknowns = (_BELOW_BARRIER, _SIGMA)
    kind: Literal["black_cox"]
    recovery: Recovery
    leverage: BelowBarrier | None = None
    sigma: AssetVolatility | None = None
    risk_premium: AssetRate | None = None


class StationaryLeverageCalibration(FirmCalibration):
    """The debt's dynamics, from `quotes` or from `default_frequency` and `long_run_leverage`."""

    firm = StationaryLeverage
    unknowns = (
        _BELOW_BARRIER,
        (Parameter("kappa", 1e-3, 3, "log"), (0.1, 0.4)),
        (Parameter("target", -5, 5, unit=0.5), (0.5, 1.0)),
    )
    kind: Literal["stationary_leverage"]
    rates: Annotated[EssentiallyAffine, Given(EssentiallyAffine)]
    recovery: Recovery
    loadings: Loadings
    leverage: BelowBarrier | None = None
    kappa: DebtSpeed | None = None
    target: Coefficient | None = None
    rate_sensitivity: Coefficient = 0.0
    risk_premium: RiskPremium | None = None
    long_run_leverage: Leverage | None = None
    """e^l at the physical mean of the log leverage l."""

    def aims(self) -> dict[str, _Aim]:
        if self.long_run_leverage is None:
            return super().aims()
        if self.risk_premium is None or self.kappa == 0:
            detail = "long_run_leverage needs the assets' risk_premium, and a kappa above zero"
            raise Invalid("invalid_request", detail, field="long_run_leverage")
        aim = self.long_run_leverage, StationaryLeverage.long_run_leverage, np.log
        return super().aims() | {"long_run_leverage": aim}

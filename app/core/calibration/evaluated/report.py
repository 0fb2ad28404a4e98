"""How an issuer's marks did against its quotes, beside the desk's rules of thumb."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from app.core.calibration.evaluated.sample import Sample
from app.core.calibration.shared.report import (
    Fit,
    HeldOut,
    Residual,
    error_fields,
    forecast_fields,
    rmse_bp,
)
from app.core.dates.days import DAYS_PER_YEAR, iso
from app.core.errors import listed
from app.core.estimation.estimate import Estimate
from app.core.estimation.spreads.belief import Trace
from app.core.estimation.spreads.update import FAR
from app.core.models.coverage import Coverage
from app.core.numerics.arrays import Bools, Floats
from app.core.schema import BASIS_POINT, Notice


class Errors(NamedTuple):
    """Quoted less marked spreads, as (date, bond). A bond's first quote has only the first."""

    own: Floats
    left_out: Floats
    forecast: Floats
    last_spread: Floats
    moved_spread: Floats
    covered: Floats
    """1 if the quote that was left out fell inside its band, and otherwise 0."""

    def where(self, kept: Bools) -> "Errors":
        return Errors(*(np.where(kept, errors, np.nan) for errors in self))

    def scores(self) -> dict[str, Any]:
        is_judged = np.isfinite(self.covered)
        return {
            "leave_one_out_rmse_bp": rmse_bp(self.left_out),
            "moved_baseline_rmse_bp": rmse_bp(self.moved_spread),
            "band_coverage": float(self.covered[is_judged].mean()) if is_judged.any() else None,
        }


def fit_report(
    sample: Sample,
    estimate: Estimate,
    trace: Trace,
    errors: Errors,
    held_out: Bools,
    fitted: Floats,
    marked: Bools,
    warnings: Sequence[Notice],
) -> Fit:
    """`fitted` is the last date's clean prices, and `marked` the bonds with a mark of their own."""
    inside, ids = errors.where(~held_out), sample.ids
    residuals = _residuals(sample, errors.own[-1], fitted, trace)
    warnings = [*estimate.warnings, *sample.warnings, *warnings, *_doubted(residuals)]
    if sample.since is None and not np.isfinite(inside.left_out).any():
        message = (
            "no bond has a second quote, so the dynamics are the prior's and nothing is tested"
        )
        warnings.append(Notice(code="exact_fit", message=message))
    issuers, in_sample = set(sample.batch.label("issuer")), error_fields(inside.own, ids)
    return Fit(
        observations=int(np.isfinite(inside.own).sum()),
        standard_errors=estimate.standard_errors,
        warnings=warnings,
        coverage=Coverage(issuer=issuers.pop() if len(issuers) == 1 else None),
        dropped_dates=[iso(day) for day in sample.dropped_dates],
        dropped_bonds=[bond for bond, has_mark in zip(ids, marked, strict=True) if not has_mark],
        residuals=residuals,
        holdout=_held_out(errors.where(held_out)),
        continued_from=sample.since and iso(sample.since),
        **in_sample | {"rmse_bp": in_sample["rmse_bp"] or 0.0},
        **forecast_fields(inside.forecast, inside.last_spread, ids),
        **inside.scores(),
    )


def _held_out(errors: Errors) -> HeldOut | None:
    if (model_rmse := rmse_bp(errors.own)) is None:
        return None
    return HeldOut(
        observations=int(np.isfinite(errors.own).sum()),
        rmse_bp=model_rmse,
        forecast_rmse_bp=rmse_bp(errors.forecast),
        baseline_rmse_bp=rmse_bp(errors.last_spread),
        **errors.scores(),
    )


def _residuals(sample: Sample, errors: Floats, fitted: Floats, trace: Trace) -> list[Residual]:
    prices, is_far = sample.prices.values[-1], errors**2 > FAR * trace.variances[-1] / 4
    years = (sample.batch.terms["maturity"] - sample.prices.days[-1]) / DAYS_PER_YEAR
    return [
        Residual(
            id=sample.ids[i],
            years=years[i],
            clean_price=prices[i],
            model_price=fitted[i],
            price_error=prices[i] - fitted[i],
            yield_error_bp=errors[i] / BASIS_POINT,
            outlier=bool(is_far[i] and trace.misses[-1, i] ** 2 > FAR * trace.variances[-1, i]),
        )
        for i in np.isfinite(errors + fitted).nonzero()[0].tolist()
    ]


def _doubted(residuals: Sequence[Residual]) -> list[Notice]:
    far = sorted((one for one in residuals if one.outlier), key=lambda r: -abs(r.yield_error_bp))
    told = listed([f"{one.id} ({one.yield_error_bp:+.0f} bp)" for one in far], 25)
    message = f"the last date's marks doubt these quotes, until another confirms them: {told}"
    return [Notice(code="outliers", message=message)] if far else []

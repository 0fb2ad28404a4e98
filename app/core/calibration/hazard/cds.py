"""Bootstrap intensities from an issuer's CDS par spreads."""

import threading
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from cachetools import LRUCache, cached

from app.core.calibration.shared.daily import Days, calibrated
from app.core.calibration.shared.market import State, YieldHistory
from app.core.calibration.shared.report import Calibrated
from app.core.calibration.shared.targets import YieldTargets
from app.core.curves.tenors import label_from_years
from app.core.dates.days import DAYS_PER_YEAR, iso
from app.core.errors import Invalid, listed
from app.core.estimation.estimate import Estimate
from app.core.instruments.cds.dates import standard_maturities
from app.core.instruments.cds.legs import Contracts, Pieces, all_legs, contracts, fit_spreads
from app.core.models.base import Model
from app.core.models.coverage import Coverage
from app.core.models.hazard import Hazard
from app.core.models.paths import patched
from app.core.numerics.arrays import Floats
from app.core.schema import Notice


def _key(day: int, tenors: Floats, starts: Floats, model: Hazard) -> Hashable:
    return day, tenors.tobytes(), starts.tobytes(), model.rates.model_dump_json(), model.currency


@cached(LRUCache(16), _key, threading.Lock())
def _contracts(day: int, tenors: Floats, starts: Floats, model: Hazard) -> Contracts:
    """The names of an index share these, and they cost far more than a bootstrap."""
    maturities, pieces = (
        standard_maturities(day, tenors),
        Pieces(np.array([0, len(starts)]), starts, starts),
    )
    curve, kinks, members = model.rates.log_discount, model.rates.kinks(), np.zeros_like(maturities)
    return contracts(day, maturities, members, pieces, curve, kinks, model.currency)


@dataclass(frozen=True)
class CdsTargets(YieldTargets):
    """`years` are the standard maturities of `tenors`."""

    tenors: Floats

    def fitted(self, model: Model) -> Floats:
        assert isinstance(model, Hazard)
        starts, intensities = model.steps()
        held = _contracts(self.day, self.tenors, starts, model)
        protection, annuity = all_legs(held, intensities, np.ones(len(self.tenors)))
        return np.asarray((1 - model.share) * protection / annuity)

    def bootstrapped(self, model: Hazard) -> State:
        """The intensity is flat from each maturity to the next."""
        starts, rows = np.append(0.0, self.years[:-1]), np.arange(len(self.years))
        held, intensities = (
            _contracts(self.day, self.tenors, starts, model),
            np.zeros(len(starts)),
        )
        shifts = fit_spreads(held, rows, intensities, self.observed, 1 - model.share, 0.0)
        for place in np.isinf(shifts).nonzero()[0].tolist():
            tenor, spread = label_from_years(self.tenors[place]), self.observed[place] * 1e4
            why = (
                "too low after the shorter ones: it needs a negative intensity"
                if shifts[place] < 0
                else "too high after the shorter ones: no intensity gives it at this recovery"
            )
            detail = f"on {iso(self.day)} the {tenor} spread of {spread:.6g} bp is {why}"
            code = "negative_intensity" if shifts[place] < 0 else "no_curve"
            raise Invalid(code, detail, field="cds", tenor=tenor)
        return {
            "knots": starts[1:].tolist(),
            "intensities": intensities.clip(0).tolist(),
            "cds_tenors": self.tenors.tolist(),
        }


@lru_cache(maxsize=16)
def _years(day: int, tenors: tuple[float, ...]) -> Floats:
    return (standard_maturities(day, np.array(tenors)) - day) / DAYS_PER_YEAR


def cds_days(history: YieldHistory, issuer: str | None) -> Days:
    panel, targets, ended = history.panel, [], []
    for day, spreads, is_quoted in zip(
        panel.days.tolist(), panel.values, panel.present, strict=True
    ):
        years = _years(day, tuple(history.tenors.tolist()))
        if (is_quoted & (years <= 0)).any():
            ended.append(iso(day))
        if len(seen := (is_quoted & (years > 0)).nonzero()[0]):
            targets.append(CdsTargets(day, seen, years[seen], spreads[seen], history.tenors[seen]))
    message = f"the 0M contract had ended on {listed(ended, 3)}, so its spread is left out"
    if not targets:
        raise Invalid("no_data", message, field="cds")
    warnings = [Notice(code="quotes_unvalued", message=message)] if ended else []
    coverage = Coverage(max_years=float(targets[-1].years[-1]), issuer=issuer)
    return Days(
        targets, list(map(label_from_years, history.tenors.tolist())), coverage, warnings=warnings
    )


def bootstrap_days(
    days: Days, base: Hazard, rate_states: Sequence[State], warnings: Sequence[Notice]
) -> Calibrated:
    """Each date has its own curve. One that has none is dropped, unless it is the last."""
    states, faults = {}, []
    for targets, rates in zip(days.targets, rate_states, strict=True):
        assert isinstance(targets, CdsTargets)
        try:
            states[targets.day] = rates | targets.bootstrapped(patched(base, rates))
        except Invalid as problem:
            if targets is days.targets[-1]:
                raise
            faults.append(problem.detail)
    if faults:
        warnings = [*warnings, Notice(code="dates_dropped", message=listed(faults, 3))]
    kept = days.keeping(lambda targets: targets.day in states)
    return calibrated(kept, base, list(states.values()), Estimate({}), warnings)

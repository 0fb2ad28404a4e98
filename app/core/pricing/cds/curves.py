"""Hazard curves as CDS see them, and those curves after a rise in their CDS spreads."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid
from app.core.instruments.cds.dates import standard_maturities
from app.core.instruments.cds.legs import Contracts, Pieces, all_legs, contracts, fit_spreads
from app.core.models.base import Model, StepIntensity, Survival
from app.core.numerics.arrays import Floats, Ints, offsets_from_counts, owners
from app.core.numerics.lazy import lazy
from app.core.schema import BASIS_POINT

_LOWEST_BUMPED = -1.0
"""A bump at one tenor may leave the next piece a little below zero."""


def no_hazard(measure: str, model: Model) -> Invalid:
    return Invalid(
        "no_hazard", f"{measure} needs a hazard model, not this {model.kind}", field="model"
    )


@dataclass(frozen=True)
class CreditCurves:
    """Of models that share their default-free curve and their recovery."""

    today: int
    rates: Model
    recovery: float
    pieces: Pieces
    """Cut at the maturities of the quoted tenors too."""
    tenors: Floats
    """Each member's quoted ones, flat."""
    tenor_offsets: Ints
    currency: str | None

    @classmethod
    def of(cls, today: int, models: Sequence[Model]) -> "CreditCurves":
        starts, intensities, tenors, maturities = [], [], [], {}
        for model in models:
            assert isinstance(model, StepIntensity)
            (step_ends, values), quoted = model.steps(), model.quoted_tenors()
            if (key := quoted.tobytes()) not in maturities:
                maturities[key] = (standard_maturities(today, quoted) - today) / DAYS_PER_YEAR
            is_open = maturities[key] > 0
            starts.append(np.union1d(step_ends, maturities[key][is_open]))
            intensities.append(values[step_ends.searchsorted(starts[-1], "right") - 1])
            tenors.append(quoted[is_open])
        first, rates = models[0], models[0].default_free()
        assert isinstance(first, Survival)
        assert rates is not None
        return cls(
            today,
            rates,
            first.recovery_rule().share or 0.0,
            Pieces(_offsets(starts), np.concatenate(starts), np.concatenate(intensities)),
            np.concatenate(tenors),
            _offsets(tenors),
            first.stated_currency(),
        )

    def contracts(self, maturities: Ints, members: Ints) -> Contracts:
        curve, kinks = self.rates.log_discount, self.rates.kinks()
        return contracts(self.today, maturities, members, self.pieces, curve, kinks, self.currency)

    def par_spreads(self, held: Contracts, scales: Floats) -> Floats:
        """With each contract's intensities multiplied by its scale."""
        protection, annuity = all_legs(held, self.pieces.intensities, scales)
        return np.asarray((1 - self.recovery) * protection / annuity)

    @lazy
    def _quoted(self) -> tuple[Contracts, Floats]:
        maturities = standard_maturities(self.today, self.tenors)
        held = self.contracts(maturities, owners(self.tenor_offsets))
        return held, self.par_spreads(held, np.ones(len(maturities)))

    def bumped(self, tenor: float | None = None) -> Floats:
        """The intensities, bootstrapped with one tenor's spread 1 bp higher, or all of them."""
        (held, spreads), values = self._quoted, self.pieces.intensities.copy()
        is_bumped = np.ones(len(spreads), bool) if tenor is None else self.tenors == tenor
        raised, loss = spreads + BASIS_POINT * is_bumped, 1 - self.recovery
        for member in np.unique(owners(self.tenor_offsets)[is_bumped]).tolist():
            rows = np.arange(*self.tenor_offsets[member : member + 2])
            start, stop = self.pieces.offsets[member : member + 2]
            if np.isinf(
                fit_spreads(held, rows, values[:stop], raised[rows], loss, _LOWEST_BUMPED)
            ).any():
                values[start:stop] = np.nan
        return values


def quoted_tenors(models: Sequence[Model]) -> dict[str, float]:
    """Of any of the models, by label."""
    quoted_tenors = (model.quoted_tenors() for model in models if isinstance(model, StepIntensity))
    return {
        label_from_years(t): t
        for t in sorted({t for tenors in quoted_tenors for t in tenors.tolist()})
    }


def _offsets(rows: Sequence[Floats]) -> Ints:
    return offsets_from_counts(np.array(list(map(len, rows))))

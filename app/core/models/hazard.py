"""Piecewise-constant intensities, under three recovery conventions."""

from collections.abc import Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, Strict, model_validator

from app.core.curves.tenors import Tenor
from app.core.instruments.cds.dates import CdsTenor
from app.core.instruments.cds.legs import HIGHEST_INTENSITY, Pieces
from app.core.models.base import (
    CreditModel,
    RecoversFace,
    RecoveryOf,
    RecoveryRule,
    StepIntensity,
)
from app.core.models.hazard_stack import HazardStack, log_risky_share
from app.core.models.rate_kinds import AnyRateModel
from app.core.models.seniority import OneOrBySeniority
from app.core.models.stack import Points, Stacks
from app.core.numerics.arrays import Floats, offsets_from_counts
from app.core.schema import Shaped, require_rising

_USUAL_CDS_TENORS = (1.0, 2.0, 3.0, 5.0, 7.0, 10.0)
MOST_KNOTS = 100
Knots = Annotated[tuple[Tenor, ...], Field(max_length=MOST_KNOTS)]


class Hazard(CreditModel, RecoversFace, StepIntensity, Stacks, Shaped):
    """Default independent of rates. With no knots it is Jarrow and Turnbull (1995)."""

    kind: Literal["hazard"]
    rates: AnyRateModel
    recovery: OneOrBySeniority
    """One value, or one for each seniority: `{"Senior": 0.4, "Subordinated": 0.2}`."""
    recovery_of: RecoveryOf = "treasury"
    knots: Knots = ()
    intensities: tuple[Annotated[float, Strict(), Field(ge=0, le=HIGHEST_INTENSITY)], ...]
    """One more than `knots`: the last holds for ever."""
    cds_tenors: (
        Annotated[tuple[CdsTenor, ...], Field(min_length=1, max_length=MOST_KNOTS)] | None
    ) = None
    """Those that it was bootstrapped from. Without them, `cs01_by_tenor` takes the usual six."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        return {"intensities": (len(self.knots) + 1,)}

    @model_validator(mode="after")
    def _knots_rise(self) -> Self:
        require_rising(self.knots, "knots")
        require_rising(self.cds_tenors or (), "cds_tenors")
        return self

    def seniorities(self) -> tuple[str, ...]:
        """The seniorities, in order of falling recovery."""
        by_seniority = self.recovery if isinstance(self.recovery, dict) else {}
        return tuple(sorted(by_seniority, key=by_seniority.__getitem__, reverse=True))

    def for_seniority(self, seniority: str) -> Self:
        assert isinstance(self.recovery, dict)
        return self.model_copy(update={"recovery": self.recovery[seniority]})

    @property
    def share(self) -> float:
        """The recovery; until a seniority is chosen, the highest."""
        return max(self.recovery.values()) if isinstance(self.recovery, dict) else self.recovery

    def steps(self) -> tuple[Floats, Floats]:
        return np.array([0.0, *self.knots]), np.array(self.intensities, float)

    def quoted_tenors(self) -> Floats:
        return np.array(self.cds_tenors or _USUAL_CDS_TENORS, float)

    def log_survival(self, times: Floats) -> Floats:
        starts = np.array([0.0, *self.knots])
        spent = np.clip(times[:, None] - starts, 0, np.diff(starts, append=np.inf))
        return np.asarray(-spent @ self.intensities)

    def log_discount(self, times: Floats) -> Floats:
        risky = log_risky_share(self.log_survival(times), self.share, self.recovery_of)
        return self.rates.log_discount(times) + risky

    def face_recovered(self, times: Floats) -> Floats:
        if self.recovery_of != "face":
            return np.zeros(len(times))
        points = Points(times, np.arange(len(times)), np.zeros(len(times), np.int64))
        return self.stacked([self]).discounts(points).recovered

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return -np.expm1(self.log_survival(times))

    def recovery_rule(self) -> RecoveryRule:
        return RecoveryRule(self.share, self.recovery_of)

    def stack_key(self) -> str:
        return self.model_dump_json(include={"currency", "rates", "recovery", "recovery_of"})

    @classmethod
    def stacked(cls, models: Sequence[Self]) -> HazardStack:
        pieces = Pieces(
            offsets_from_counts(np.array([len(model.intensities) for model in models])),
            np.array([start for model in models for start in (0.0, *model.knots)]),
            np.array([intensity for model in models for intensity in model.intensities], float),
        )
        first, count = models[0], len(models)
        recoveries = np.full(count, first.share, float)
        return HazardStack(first.rates.log_discount, pieces, recoveries, first.recovery_of)

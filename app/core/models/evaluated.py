"""Evaluated prices: a spread for each of an issuer's bonds, and a curve for those never quoted."""

import base64
from collections.abc import Iterable
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, Strict, model_validator

from app.core.dates.days import DAYS_PER_YEAR, day_of
from app.core.estimation.spreads.update import LOG_TENORS, NODES, TENORS
from app.core.instruments.bonds.batch import BondBatch
from app.core.models.base import CreditModel
from app.core.models.dynamics import (
    ExerciseDynamics,
    GivesSpreadFactor,
    HullWhite,
    SpreadFactor,
    require_a_rate_factor,
)
from app.core.models.marks import BondMarks, MarksBonds, Remembers
from app.core.models.rate_kinds import AnyRateModel
from app.core.models.spread_index import IndexLevel
from app.core.models.stack import SharesAPass
from app.core.numerics.arrays import Floats, Ints
from app.core.schema import Frozen, IsoDate, Label, NonNegative, Number, Rate, Shaped

_NORMAL_BAND = 1.645
_LEAST_SPREAD = 0.0025

Sigma = Annotated[float, Strict(), Field(ge=1e-6, le=1)]


def packed(values: Floats) -> str:
    return base64.b64encode(values.astype("<f8").tobytes()).decode()


def unpacked(text: str) -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), "<f8")


def _finite_numbers(text: str) -> str:
    if not np.isfinite(unpacked(text)).all():
        raise ValueError("holds a number that is not finite")
    return text


class EvaluatedState(Shaped):
    """Spreads on one date, continuously compounded. A band holds nine quotes in ten."""

    date: IsoDate
    curve: tuple[Rate, ...]
    """At 3 and 6 months, and 1, 2, 3, 5, 7, 10, 20 and 30 years to maturity."""
    curve_bands: tuple[NonNegative, ...]
    """Half-widths, for a bond that was never quoted."""
    sigma: NonNegative
    """The curve's normal volatility over about the last year."""
    ids: tuple[Label, ...] = ()
    spreads: tuple[Rate, ...] = ()
    bands: tuple[NonNegative, ...] = ()
    """Half-widths."""
    quoted: tuple[IsoDate, ...] = ()
    """The date of each bond's last quote."""

    def shapes(self) -> dict[str, tuple[int, ...]]:
        by_bond = dict.fromkeys(("spreads", "bands", "quoted"), (len(self.ids),))
        return {"curve": (NODES,), "curve_bands": (NODES,), **by_bond}


class BondMemory(Frozen):
    basis: Rate
    squares: NonNegative
    count: NonNegative
    doubt: Number
    last_spread: Rate
    moved_spread: Number


class Memory(Frozen):
    """What the filter needs to go on. The names are those of `estimation/spreads/belief.py`."""

    covariance: Annotated[str, AfterValidator(_finite_numbers)]
    """Of the nodes and the bases: the lower triangle, in base64, as little-endian doubles."""
    bonds: tuple[BondMemory, ...]
    """In the order of the marks."""
    quoted: IsoDate
    spread: Rate
    squares: NonNegative
    count: NonNegative
    doubt: Number
    turmoil: NonNegative
    moves: NonNegative
    years: NonNegative
    band: Annotated[float, Strict(), Field(ge=-1, le=1)]
    market: IndexLevel | None = None


class Evaluated(CreditModel, MarksBonds, Remembers, GivesSpreadFactor, SharesAPass):
    """Each bond is priced at its own constant spread over `rates`.

    The deviations are normal, for a year, and for an issuer whose spread is at most 150 bp.
    """

    kind: Literal["evaluated"]
    rates: AnyRateModel
    hull_white: HullWhite | None = None
    """With it a spread is an OAS, and without it a spread to worst."""
    spread_factor: SpreadFactor | None = None
    level_sigma: Sigma = 0.0018
    """Of the whole curve."""
    curve_sigma: Sigma = 0.0012
    """Of each part of the curve, which nearby maturities share."""
    basis_sigma: Sigma = 0.0007
    """Of a bond's basis to the curve."""
    basis_kappa: Annotated[float, Strict(), Field(ge=1e-3, le=50)] = 1.0
    """How fast a basis fades."""
    noise: Sigma = 0.00018
    """The deviation of a quote from its bond's spread."""
    beta: Annotated[float, Strict(), Field(ge=-1, le=5)] = 1.0
    """The curve's move for a move of the market, both in proportion to their spreads."""
    marks: EvaluatedState
    memory: Memory | None = None
    """Kept for the last date only."""

    @model_validator(mode="after")
    def _memory_suits_the_marks(self) -> Self:
        require_a_rate_factor(*self.exercised_under())
        size = NODES + len(self.marks.ids)
        if self.memory and (
            len(self.memory.bonds) != len(self.marks.ids)
            or len(unpacked(self.memory.covariance)) != size * (size + 1) // 2
        ):
            raise ValueError("memory is not of the bonds in marks")
        return self

    def spread_curve(self, years: Floats) -> Floats:
        return _on_curve(years, self.marks.curve)

    def log_discount(self, times: Floats) -> Floats:
        return self.rates.log_discount(times) - self.spread_curve(times) * times

    def default_probability(self, times: Floats, recovery: float) -> Floats:
        return -np.expm1(-self.spread_curve(times) * times / (1 - recovery))

    def marks_of(self, batch: BondBatch, rows: Ints, today: int) -> BondMarks:
        """The band widens with the days since the marks' date."""
        marks, years = self.marks, (batch.terms["maturity"][rows] - today) / DAYS_PER_YEAR
        spreads, bands = self.spread_curve(years), _on_curve(years, marks.curve_bands)
        ages, places = np.full(len(rows), np.nan), {bond: i for i, bond in enumerate(marks.ids)}
        for row, bond in enumerate(batch.label("id")[rows].tolist()):
            if (i := places.get(bond)) is not None:
                spreads[row], bands[row] = marks.spreads[i], marks.bands[i]
                ages[row] = max(today - day_of(marks.quoted[i]), 0)
        since = abs(today - day_of(marks.date)) / DAYS_PER_YEAR
        return BondMarks(spreads, np.hypot(bands, _NORMAL_BAND * marks.sigma * since**0.5), ages)

    def exercised_under(self) -> ExerciseDynamics:
        return ExerciseDynamics(self.hull_white, self.spread_factor)

    def spread_factor_fields(self) -> dict[str, float]:
        """A random walk, whose volatility is the issuer's in proportion to its mean mark."""
        spread = max(float(np.mean(self.marks.spreads or self.marks.curve)), _LEAST_SPREAD)
        return {"kappa": 0.0, "proportion": self.marks.sigma / spread}

    def remembered_until(self, ids: Iterable[str]) -> int | None:
        is_own = self.memory and not set(self.marks.ids).isdisjoint(ids)
        return day_of(self.marks.date) if is_own else None

    def stack_key(self) -> str:
        return self.model_dump_json(
            include={"kind", "currency", "rates", *ExerciseDynamics._fields}
        )


def _on_curve(years: Floats, at_nodes: tuple[float, ...]) -> Floats:
    return np.asarray(np.interp(np.log(np.maximum(years, TENORS[0])), LOG_TENORS, at_nodes))

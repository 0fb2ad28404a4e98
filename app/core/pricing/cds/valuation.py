"""CDS on one default-free curve. Values are per 100 of notional, to the buyer of protection."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.instruments.cds.legs import Contracts, Pieces, all_legs, contracts, convert_quotes
from app.core.models.base import Model, MovedCurve, StepIntensity
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.compiled import over_rows
from app.core.numerics.lazy import lazy
from app.core.pricing.cds.curves import CreditCurves, quoted_tenors
from app.core.schema import BASIS_POINT

_FLAT = Pieces(np.array([0, 1]), np.zeros(1), np.zeros(1))


class Trades(NamedTuple):
    """By item. NaN is a gap."""

    maturity: Ints
    coupon: Floats
    recovery: Floats
    spread: Floats
    upfront: Floats
    notional: Floats
    member: Ints
    """Its model's place in the family."""

    def take(self, rows: Ints) -> "Trades":
        return Trades._make(column[rows] for column in self)

    @property
    def is_quoted(self) -> Bools:
        return np.asarray(np.isfinite(self.spread) | np.isfinite(self.upfront))


class Values(NamedTuple):
    spread: Floats
    upfront: Floats
    cs01: Floats


@dataclass(frozen=True)
class CdsValuation:
    today: int
    models: Sequence[Model]
    """One, or several with one `stack_key`."""
    trades: Trades
    key_rate_tenors: Sequence[float] = ()
    moved: Model | None = None
    """In place of the models' default-free curve."""

    @lazy
    def rates(self) -> Model:
        if (rates := self.moved or self.models[0].default_free()) is None:
            detail = "a CDS needs a model with a default-free curve"
            raise Invalid("no_curve", detail, field="model")
        return rates

    @property
    def has_curves(self) -> bool:
        return isinstance(self.models[0], StepIntensity)

    @lazy
    def _flat(self) -> tuple[Contracts, Ints]:
        """One for each maturity, and each item's."""
        days, rows = np.unique(self.trades.maturity, return_inverse=True)
        members, rates = np.zeros_like(days), self.rates
        curve, kinks, currency = rates.log_discount, rates.kinks(), self.models[0].stated_currency()
        return contracts(self.today, days, members, _FLAT, curve, kinks, currency), rows

    @lazy
    def accrued(self) -> Floats:
        held, rows = self._flat
        return 100 * self.trades.coupon * held.accrued[rows]

    @lazy
    def _at_quotes(self) -> Values:
        """On the flat intensity that each quote stands for."""
        (held, rows), trades = self._flat, self.trades
        quoted, values = trades.is_quoted.nonzero()[0], np.full((3, len(rows)), np.nan)
        terms = np.array([1 - trades.recovery, trades.coupon, trades.spread, trades.upfront / 100])
        found = np.full((3, len(quoted)), np.nan)
        over_rows(
            convert_quotes,
            len(quoted),
            held,
            rows[quoted],
            terms.take(quoted, axis=1),
            found,
            grain=1000,
            step=2000,
        )
        values[:, quoted] = found
        spread, upfront, raised = values
        given = np.where(np.isnan(trades.upfront), 100 * upfront, trades.upfront + 0 * spread)
        return Values(spread, given, 100 * (raised - upfront))

    @lazy
    def _on_curves(self) -> tuple[CreditCurves, Contracts, Ints]:
        """A contract for each pair of a model and a maturity, and each item's."""
        used, members = np.unique(self.trades.member, return_inverse=True)
        curves = CreditCurves.of(self.today, [self.models[member] for member in used])
        curves = replace(curves, rates=self.rates)
        pairs, rows = np.unique(self.trades.maturity * len(used) + members, return_inverse=True)
        return curves, curves.contracts(*np.divmod(pairs, len(used))), rows

    def _legs(self, intensities: Floats) -> Floats:
        """The loss that is paid for, and the annuity."""
        _, held, rows = self._on_curves
        legs = all_legs(held, intensities, np.ones(len(held.accrued)))[:, rows]
        legs[0] *= 1 - self.trades.recovery
        return legs

    def _upfronts(self, intensities: Floats) -> Floats:
        loss, annuity = self._legs(intensities)
        return np.asarray(100 * (loss - self.trades.coupon * annuity))

    @lazy
    def model_upfront(self) -> Floats:
        return self._upfronts(self._on_curves[0].pieces.intensities)

    @lazy
    def model_spread(self) -> Floats:
        loss, annuity = self._legs(self._on_curves[0].pieces.intensities)
        return np.asarray(loss / annuity)

    def _gain(self, tenor: float | None) -> Floats:
        return self._upfronts(self._on_curves[0].bumped(tenor)) - self.model_upfront

    def cs01_by_tenor(self) -> dict[str, Floats]:
        return {label: self._gain(tenor) for label, tenor in quoted_tenors(self.models).items()}

    def key_rate_dv01(self) -> dict[str, Floats]:
        """With the quote's spread held, or else the model's intensities."""
        is_quoted, tenors = self.trades.is_quoted, np.array(self.key_rate_tenors)
        spreads = np.where(is_quoted, self._at_quotes.spread, np.nan)
        held = self.trades._replace(spread=spreads, upfront=np.full(len(spreads), np.nan))

        def upfronts(shifts: Floats) -> Floats:
            moved = MovedCurve.of(self.rates, lambda times: np.interp(times, tenors, shifts))
            on_held = replace(self, trades=held, moved=moved)
            quoted = on_held._at_quotes.upfront
            return quoted if is_quoted.all() else np.where(is_quoted, quoted, on_held.model_upfront)

        bumps = zip(map(label_from_years, tenors), BASIS_POINT * np.eye(len(tenors)), strict=True)
        return {label: (upfronts(-bump) - upfronts(bump)) / 2 for label, bump in bumps}

    @lazy
    def values(self) -> Values:
        """At the quote, or else on the model."""
        is_quoted = self.trades.is_quoted
        if is_quoted.all():
            return self._at_quotes
        modelled = self.model_spread, self.model_upfront, self._gain(None)
        return Values(*np.where(is_quoted, self._at_quotes, modelled))

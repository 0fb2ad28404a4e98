"""Holdings' cash flows on a day's market, with their floating coupons."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from app.core.dates.days import DAYS_PER_YEAR, iso
from app.core.errors import Invalid
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.cash_flows import CashFlows, fixed_flows
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.floating import Accruals, accruals_of
from app.core.instruments.bonds.periods import Holdings, Periods, periods_of
from app.core.models.base import Curve
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.pricing.indexes import NO_FIXINGS, FixingHistory, Index, Series, decayed, index_of

Fixings = Mapping[str, FixingHistory]
_OBSERVED_BY = (
    "index_months",
    "calendar",
    "floating_lookback_days",
    "floating_observation_shift",
    "floating_day_count",
    "floating_frequency",
    "floating_lockout_days",
    "floating_averaging",
)


class ShortRate(Protocol):
    @property
    def kappa(self) -> float: ...
    @property
    def sigma(self) -> float: ...


@dataclass(frozen=True)
class MarketDay:
    """What floating coupons depend on."""

    today: int
    fixings: Fixings = field(default_factory=dict)
    curve: Curve | None = None
    """Later fixings are projected on it. Without one they are held at the last."""
    short_rate: ShortRate | None = None
    """Gives floors and caps their option value."""


class _Group(NamedTuple):
    accruals: Ints
    rate: Index
    name: str
    tenor: str
    last_day: int
    level: float
    """The last fixing, or else today's on the curve, or else NaN."""


class Swings(NamedTuple):
    """By accrual: how its coupon rate moves with the short rate, under Hull and White's model.

    The rate is its forward plus `size`·(L - 1). L is lognormal with the mean 1, and moves as a
    deposit from `starts` until the payment does.
    """

    starts: Floats
    size: Floats
    variance: Floats
    """Of log L, when the rate is fixed."""
    lower: Floats
    """The rate stays as it is once |`size`|·L is below this; zero if there is no such bound."""
    upper: Floats
    """The highest index that counts. For an inverse floater the floor gives this bound."""


class Coupons:
    """The floating part of some holdings' flows. Arrays are by accrual, unless stated."""

    def __init__(
        self,
        batch: BondBatch,
        holdings: Holdings,
        accruals: Accruals,
        fixed: CashFlows,
        day: MarketDay,
    ) -> None:
        self.accruals, self._fixed, self._day = accruals, fixed, day
        self._batch, self._rows = batch, holdings.row[accruals.holding]
        self._margin = batch.terms["floating_margin"][self._rows]
        self._gearing = batch.terms["floating_gearing"][self._rows]
        self._floor, self._cap = (bounds[self._rows] for bounds in coupon_bounds(batch))
        self._groups = list(filter(None, map(self._group, _observed_alike(batch))))

    def _group(self, rows: list[int]) -> _Group | None:
        batch, day, member = self._batch, self._day, np.zeros(len(self._batch), bool)
        member[rows] = True
        if not len(chosen := member[self._rows].nonzero()[0]):
            return None
        bond, name = batch.terms[rows[0]], batch.label("floating_index")[rows[0]]
        tenor = batch.label("floating_tenor")[rows[0]]
        history = day.fixings.get(name)
        fixings: Series = history.series(bond["index_months"]) if history else NO_FIXINGS
        index = index_of(bond, self.accruals.take(chosen), day.today, fixings, batch.business_days)
        last_day, level = fixings.last(day.today)
        if last_day == NO_DATE and day.curve:
            level = index.spot(day.curve)
        return _Group(chosen, index, name, tenor, last_day, level)

    def _each(self, value: Callable[[_Group], Any], kind: type = float) -> NDArray[Any]:
        values: NDArray[Any] = np.empty(len(self._rows), kind)
        for group in self._groups:
            values[group.accruals] = value(group)
        return values

    def by_holding(self, values: NDArray[Any], gap: Any) -> NDArray[Any]:
        """That of each holding's first accrual."""
        found = np.full(len(self._fixed.accrued), gap)
        found[self.accruals.holding[::-1]] = values[::-1]
        return found

    def any_of(self, chosen: Bools) -> Bools:
        """Whether any coupon of each holding is chosen."""
        return np.bincount(self.accruals.holding[chosen], minlength=len(self._fixed.accrued)) > 0

    @lazy
    def is_open(self) -> Bools:
        return self._each(lambda group: group.rate.is_open, bool)

    @property
    def has_floor(self) -> Bools:
        return np.asarray(self.is_open & ~np.isnan(self._floor))

    @property
    def has_cap(self) -> Bools:
        return np.asarray(self.is_open & ~np.isnan(self._cap))

    def levels(self) -> Floats:
        """By holding: where its index is held for a yield."""
        return self.by_holding(self._each(lambda group: group.level), np.nan)

    def last_fixed(self) -> Ints:
        """By holding: the day of its index's last fixing, or NO_DATE."""
        return self.by_holding(self._each(lambda group: group.last_day, int), NO_DATE)

    def lacking(self) -> dict[int, Invalid]:
        """The holdings whose past coupons cannot be known."""
        found: dict[int, Invalid] = {}
        for group in self._groups:
            for place in group.rate.missing.nonzero()[0][::-1].tolist():
                day, name = iso(group.rate.missing[place]), group.name
                detail = (
                    f"{name} has no {group.tenor} fixing for {day}: "
                    f"upload it to /v1/yields/{name}?basis=fixing"
                )
                holding = int(self.accruals.holding[group.accruals[place]])
                found[holding] = Invalid("no_fixing", detail, field="floating.index", date=day)
        return found

    def rates(self, curve: Curve | None) -> Floats:
        """Coupon rates. With a short rate, they include the value of their floors and caps."""
        if curve is None:
            return self.flat_rates(0.0)
        rates, is_bounded = self._unbounded(curve), self.has_floor | self.has_cap
        if self._day.short_rate is None or not is_bounded.any():
            return self._bounded(rates)
        swings = self.swings(curve)
        mean, variance = np.abs(swings.size), swings.variance
        lower, upper = self._bounds_on_swing(rates, swings.size)
        puts = lognormal_puts(mean, np.fmax(lower, 0), variance)
        calls = np.nan_to_num(lognormal_puts(mean, upper.clip(0), variance) + mean - upper)
        with_options = rates + np.sign(swings.size) * (puts - calls)
        return np.where(is_bounded & (mean > 0), with_options, self._bounded(rates))

    def _unbounded(self, curve: Curve) -> Floats:
        index = self._each(lambda group: group.rate.projected(curve))
        return np.asarray(self._gearing * index + self._margin)

    def _bounded(self, rates: Floats) -> Floats:
        """A rate that is not known stays so."""
        floored = np.where(rates < self._floor, self._floor, rates)
        return np.where(floored > self._cap, self._cap, floored)

    def _bounds_on_swing(self, rates: Floats, size: Floats) -> tuple[Floats, Floats]:
        """The floor and the cap as values of |size|·L, the lower first; NaN for none."""
        to_floor, to_cap = self._floor - rates, self._cap - rates
        lower, upper = np.where(size < 0, [-to_cap, -to_floor], [to_floor, to_cap]) + np.abs(size)
        return lower, upper

    def flat_rates(self, shift: float) -> Floats:
        """With each index held at its level plus `shift`."""
        index = self._each(lambda group: group.rate.held_at(group.level + shift))
        return self._bounded(self._gearing * index + self._margin)

    def swings(self, curve: Curve) -> Swings:
        assert self._day.short_rate is not None
        kappa, sigma, today = (
            self._day.short_rate.kappa,
            self._day.short_rate.sigma,
            self._day.today,
        )
        starts = np.maximum(self.accruals.start - today, 0) / DAYS_PER_YEAR
        spans_from = self._each(lambda group: group.rate.spans_from())
        moves = self.is_open & (self.accruals.target < len(self._fixed.day))
        deposit = decayed(kappa, (self.accruals.paid - today) / DAYS_PER_YEAR - starts)
        loading = np.where(moves, deposit * np.exp(-kappa * (starts - spans_from)), 1.0)
        slopes = self._each(lambda group: group.rate.slopes(curve, kappa))
        size = moves * self._gearing * slopes / loading
        years = self._each(lambda group: group.rate.uncertain_for())
        variance = moves * (sigma * loading) ** 2 * decayed(2 * kappa, years)
        lower, upper = self._bounds_on_swing(self._unbounded(curve), size)
        # A rate that is sure to be at a bound does not move.
        moves &= ~(upper <= 0)
        lower, upper = (np.where(moves, np.fmax(bound, 0.0), 0.0) for bound in (lower, upper))
        return Swings(starts, np.where(moves, size, 0.0), variance, lower, upper)

    def spread_out(self, values: Floats) -> Floats:
        """By flow, with zero for a fixed one."""
        count = len(self._fixed.day)
        found = np.zeros(count + len(self._fixed.accrued))
        found[self.accruals.target] = values
        return found[:count]

    def flows(self, rates: Floats) -> CashFlows:
        fixed, count = self._fixed, len(self._fixed.day)
        targets = count + len(fixed.accrued)
        earned = np.bincount(self.accruals.target, self.accruals.weight * rates, targets)
        return fixed._replace(
            amount=fixed.amount + earned[:count],
            interest=fixed.interest + earned[:count],
            accrued=fixed.accrued + earned[count:],
        )


def coupon_bounds(batch: BondBatch) -> tuple[Floats, Floats]:
    """Each bond's lowest and highest floating rate, or NaN, with the index's floor in them."""
    terms, gearing = batch.terms, batch.terms["floating_gearing"]
    floor, cap = terms["floating_floor"], terms["floating_cap"]
    at_index_floor = gearing * terms["floating_index_floor"] + terms["floating_margin"]
    at_index_floor = np.where(at_index_floor > cap, cap, at_index_floor)
    at_index_floor = np.where(at_index_floor < floor, floor, at_index_floor)
    return (
        np.where(gearing > 0, np.fmax(floor, at_index_floor), floor),
        np.where(gearing < 0, np.fmin(cap, at_index_floor), cap),
    )


def lognormal_puts(mean: Floats, strike: Floats, variance: Floats) -> Floats:
    """Black's formula, undiscounted."""
    deviation = np.sqrt(np.maximum(variance, 1e-300))
    d1 = np.log(np.maximum(mean, 1e-300) / np.maximum(strike, 1e-300)) / deviation + deviation / 2
    return np.asarray(strike * ndtr(deviation - d1) - mean * ndtr(-d1))


def _observed_alike(batch: BondBatch) -> list[list[int]]:
    rows, groups = batch.floats.nonzero()[0], defaultdict(list)
    ways = (batch.terms[name][rows].tolist() for name in _OBSERVED_BY)
    names = batch.label("floating_index")[rows].tolist()
    for row, way in zip(rows.tolist(), zip(names, *ways, strict=True), strict=True):
        groups[way].append(row)
    return list(groups.values())


def unfit_histories(batch: BondBatch, fixings: Fixings) -> dict[int, Invalid]:
    """The rows whose index names a history that cannot be theirs."""
    found: dict[int, Invalid] = {}
    names, currencies = batch.label("floating_index"), batch.label("currency")
    for name, history in fixings.items():
        if history.basis != "fixing":
            detail = f"floating.index needs basis=fixing, and {name} has the basis {history.basis}"
            problem, rows = Invalid("wrong_basis", detail, field="floating.index"), names == name
        else:
            detail = f"{name} is in {history.currency}, and the bond is not"
            problem = Invalid("currency_mismatch", detail, field="floating.index")
            rows = (names == name) & (currencies != (history.currency or currencies))
        found |= dict.fromkeys(rows.nonzero()[0].tolist(), problem)
    return found


class Resolved(NamedTuple):
    """Holdings with their flows, which are projected on the day's curve."""

    holdings: Holdings
    periods: Periods
    flows: CashFlows
    coupons: Coupons | None
    """None if none of them floats."""


def resolve(batch: BondBatch, holdings: Holdings, day: MarketDay) -> Resolved:
    """Every holding must be sound, and settle before its end."""
    periods = periods_of(batch, holdings)
    fixed = fixed_flows(batch, holdings, periods)
    if "floating_index" not in batch.labels:
        return Resolved(holdings, periods, fixed, None)
    if not len((accruals := accruals_of(batch, holdings, periods)).target):
        return Resolved(holdings, periods, fixed, None)
    coupons = Coupons(batch, holdings, accruals, fixed, day)
    return Resolved(holdings, periods, coupons.flows(coupons.rates(day.curve)), coupons)

"""What a person should look at in a book's marks.

An exception's size is by how many points per 100 the mark may be wrong, so that all kinds rank on
one scale. The limits leave a clean day on a real book with few: see docs/runs.md.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from app.core.errors import listed
from app.core.instruments.bonds.columns import Labels
from app.core.numerics.arrays import Bools, Floats, Ints
from app.core.numerics.lazy import lazy
from app.core.schema import BASIS_POINT

Code = Literal[
    "no_mark",
    "far_from_model",
    "far_from_peers",
    "jump",
    "market_jump",
    "stale_quote",
    "fit_failed",
    "poor_fit",
    "fallback_model",
    "stale_model",
    "measure_failed",
    "terms_doubtful",
    "stale_override",
    "override_far_from_quote",
    "crossed_quote",
    "default_suspected",
    "call_suspected",
]

_WHOLE_VALUE = 100.0
_NO_PRICE_AT_STAKE = 1.0
"""The size of a fault that leaves the marks standing."""
_ONLY_SPREADS_AT_STAKE = 0.05
_ACCRUED_AT_STAKE = 0.1
_LEAST_POINTS = 0.25
_FAR = 25 * BASIS_POINT
_FAR_ON_ANOTHER_CURVE = 100 * BASIS_POINT
_DEVIATIONS, _BANDS = 5.0, 3.0
_FEWEST_FOR_A_SCALE, _FEWEST_PEERS = 5, 20
_POOR = 20 * BASIS_POINT
_JUMP, _MARKET_JUMP = 15 * BASIS_POINT, 25 * BASIS_POINT
_SHARE_OF_SPREAD = 0.15
_PEER_MULTIPLE, _ABOVE_PEERS, _BELOW_THE_CURVE = 5.0, 300 * BASIS_POINT, -50 * BASIS_POINT
_OLD_OVERRIDE_DAYS = 7
_DISTRESSED_PRICE, _DISTRESSED_YIELD = 60.0, 0.12
_DAILY_MOVE = 3 * BASIS_POINT


class Finding(NamedTuple):
    code: Code
    bond: str | None
    size: float
    amount: float | None
    """The size in currency, if the bond is held."""
    model_name: str | None
    detail: str


class MarkFigures(NamedTuple):
    """By item; NaN or None is a gap. These are kept with a run, under these names."""

    id: Labels
    notional: Floats
    is_quoted: Bools
    clean_price: Floats
    model_price: Floats
    model_price_low: Floats
    model_price_high: Floats
    yield_to_worst: Floats
    z_spread: Floats
    duration_to_worst: Floats
    spread_duration: Floats
    """The duration to worst; but a floater's spread is at risk beyond its next reset."""
    model_name: Labels

    def take(self, rows: Ints) -> "MarkFigures":
        return MarkFigures._make(column[rows] for column in self)


class Origins(NamedTuple):
    """By item: what its mark rests on, and what went wrong. A run's parts keep these names."""

    model: Labels
    """Equal for the items on one model, and None for those on none."""
    is_comparable: Bools
    """Whether the model is meant to give the bond's price, as a government curve is not."""
    is_fallback: Bools
    model_age: Ints
    quote_age: Floats
    """In days; infinite if there never was a quote, and NaN if its age is no matter."""
    peers: Labels
    """The bonds of one currency, which should have like spreads; None for a government's."""
    close_peers: Labels
    """Those that have one rating too."""
    failure: Labels
    """Why it has no mark."""
    measure_failure: Labels
    """Why it lacks a measure."""
    doubt: Labels
    """Why its terms are doubtful."""
    override_age: Floats
    """In days; NaN for a mark that is no override."""
    overridden_quote: Floats
    """The fresh quote that an override stands in for, or NaN."""
    is_crossed: Bools
    fx_rate: Floats
    """Into the reporting currency; 1 if there is none, and NaN if its rate is missing."""
    open_call: Floats
    """For a bond that has gone from the quotes: the price of a call since then, or NaN."""


def failed_fit(name: str, why: str, bonds: Sequence[str]) -> Finding:
    detail = f"{name} could not be fitted: {why}"
    if bonds:
        detail += f" (bonds: {listed(bonds, 3)})"
    return Finding("fit_failed", next(iter(bonds), None), _NO_PRICE_AT_STAKE, None, name, detail)


def _days(count: float) -> str:
    return "a day" if count == 1 else f"{count:.0f} days"


def _groups(labels: Labels, chosen: Bools) -> list[Ints]:
    """The chosen rows, in a group for each label."""
    groups = defaultdict(list)
    for row in chosen.nonzero()[0].tolist():
        groups[labels[row]].append(row)
    return list(map(np.array, groups.values()))


def _typical(values: Floats) -> float:
    return float(np.median(values[np.isfinite(values)])) if np.isfinite(values).any() else 0.0


@dataclass(frozen=True)
class Checks:
    now: MarkFigures
    origins: Origins
    before: MarkFigures
    """The same bonds in the last run."""
    days_since: int

    def findings(self) -> Iterator[Finding]:
        faults: tuple[tuple[Code, Labels, float], ...] = (
            ("no_mark", self.origins.failure, _WHOLE_VALUE),
            ("measure_failed", self.origins.measure_failure, _ONLY_SPREADS_AT_STAKE),
            ("terms_doubtful", self.origins.doubt, _ACCRUED_AT_STAKE),
        )
        for code, reasons, size in faults:
            for row in reasons.astype(bool).nonzero()[0].tolist():
                yield self._finding(code, row, size, reasons[row])
        for check in (
            self._far_quotes,
            self._unlike_peers,
            self._jumps,
            self._stale_quotes,
            self._sources,
            self._unrecorded_events,
            self._models,
        ):
            yield from check()

    def _finding(self, code: Code, row: int, size: float, detail: str) -> Finding:
        amount = float(size * self.now.notional[row] * self.origins.fx_rate[row] / 100)
        size, name = float(np.nan_to_num(size)), self.now.model_name[row]
        return Finding(
            code, self.now.id[row], size, amount if np.isfinite(amount) else None, name, detail
        )

    def _each(
        self, code: Code, chosen: Bools, sizes: Floats, words: Callable[[int], str]
    ) -> Iterator[Finding]:
        for row in chosen.nonzero()[0].tolist():
            yield self._finding(code, row, sizes[row], words(row))

    @lazy
    def _points_a_unit(self) -> Floats:
        """The points of price that one unit of spread is worth."""
        return self.now.clean_price * np.maximum(self.now.spread_duration, 1e-3)

    @lazy
    def _gaps(self) -> Floats:
        """The quote's spread less the model's."""
        now = self.now
        gaps = np.log(now.model_price / now.clean_price) / np.maximum(now.spread_duration, 1e-3)
        return np.where(now.is_quoted & self.origins.is_comparable, gaps, np.nan)

    @lazy
    def _by_model(self) -> list[Ints]:
        return _groups(self.origins.model, np.isfinite(self._gaps))

    @lazy
    def _is_far(self) -> Bools:
        now, gaps = self.now, np.abs(self._gaps)
        limits = np.where(self.origins.is_fallback, _FAR_ON_ANOTHER_CURVE, _FAR)
        limits = np.fmax(limits, _SHARE_OF_SPREAD * (now.z_spread - self._gaps))
        for rows in (rows for rows in self._by_model if len(rows) >= _FEWEST_FOR_A_SCALE):
            limits[rows] = np.maximum(limits[rows], _DEVIATIONS * 1.4826 * np.median(gaps[rows]))
        points, half_band = (
            np.abs(now.clean_price - now.model_price),
            (now.model_price_high - now.model_price_low) / 2,
        )
        is_outside = np.where(np.isnan(half_band), gaps > limits, points > _BANDS * half_band)
        return np.asarray(is_outside & (points > _LEAST_POINTS) & np.isfinite(gaps))

    def _far_quotes(self) -> Iterator[Finding]:
        now = self.now

        def words(row: int) -> str:
            side = "cheap" if self._gaps[row] > 0 else "rich"
            return (
                f"quoted at {now.clean_price[row]:.3f}, and the model gives "
                f"{now.model_price[row]:.3f}: {abs(self._gaps[row]) / BASIS_POINT:,.0f} bp {side}"
            )

        return self._each(
            "far_from_model", self._is_far, np.abs(now.clean_price - now.model_price), words
        )

    def _unlike_peers(self) -> Iterator[Finding]:
        """A curve that is fitted to a bond or two follows a wrong quote, and hides it."""
        now, usual = self.now, np.full(len(self.now.id), np.nan)
        for peers in (self.origins.peers, self.origins.close_peers):
            for group in set(peers.tolist()) - {None}:
                if np.isfinite(spreads := now.z_spread[peers == group]).sum() >= _FEWEST_PEERS:
                    usual[peers == group] = _typical(spreads)
        is_wide = now.z_spread > np.maximum(_PEER_MULTIPLE * usual, usual + _ABOVE_PEERS)
        is_unlike = is_wide | ((now.z_spread < _BELOW_THE_CURVE) & (usual > 0))
        sizes = now.clean_price * np.abs(np.expm1((now.z_spread - usual) * now.spread_duration))
        is_new = np.isnan(self.before.clean_price) & now.is_quoted & ~self._is_far
        is_new &= sizes > _LEAST_POINTS

        def words(row: int) -> str:
            spread, theirs = now.z_spread[row] / BASIS_POINT, usual[row] / BASIS_POINT
            return f"its spread is {spread:,.0f} bp, and its peers' is {theirs:,.0f} bp"

        # It may just be distressed, so it ranks below a quote that its own issuer contradicts.
        return self._each(
            "far_from_peers", is_unlike & is_new, np.minimum(sizes, _WHOLE_VALUE) / 2, words
        )

    def _jumps(self) -> Iterator[Finding]:
        now, before = self.now, self.before
        moves = now.z_spread - before.z_spread
        moves = np.where(np.isnan(moves), now.yield_to_worst - before.yield_to_worst, moves)
        shared = _typical(moves) if np.isfinite(moves).sum() >= _FEWEST_PEERS else 0.0
        specific, longer = moves - shared, max(self.days_since / 3, 1.0) ** 0.5
        sizes = before.clean_price * np.abs(np.expm1(-specific * now.spread_duration))
        limits = longer * np.fmax(_JUMP, _SHARE_OF_SPREAD * before.z_spread)
        if abs(shared) > longer * _MARKET_JUMP:
            size = abs(shared) * _typical(self._points_a_unit)
            detail = f"the usual bond moved by {shared / BASIS_POINT:+,.0f} bp: check the curve"
            yield Finding("market_jump", None, size, None, None, detail)

        def words(row: int) -> str:
            return (
                f"from {before.clean_price[row]:.3f} to {now.clean_price[row]:.3f}: "
                f"{specific[row] / BASIS_POINT:+,.0f} bp more than the market"
            )

        yield from self._each(
            "jump", (np.abs(specific) > limits) & (sizes > _LEAST_POINTS), sizes, words
        )

    def _stale_quotes(self) -> Iterator[Finding]:
        now, before, ages = self.now, self.before, self.origins.quote_age

        def missing(row: int) -> str:
            last = "no quote" if np.isinf(ages[row]) else f"no quote for {_days(ages[row])}"
            return f"{last}, so it is marked on its model"

        drift = _DAILY_MOVE * np.sqrt(np.minimum(ages, 365)) * self._points_a_unit
        yield from self._each("stale_quote", np.isfinite(drift), drift, missing)

        is_same = (now.clean_price == before.clean_price) & now.is_quoted & before.is_quoted
        rates = (now.yield_to_worst - now.z_spread) - (before.yield_to_worst - before.z_spread)
        others = _typical(np.where(is_same, np.nan, now.yield_to_worst - before.yield_to_worst))
        due = (
            np.abs(np.where(np.isnan(rates), others, rates))
            * now.clean_price
            * now.duration_to_worst
        )

        def unchanged(row: int) -> str:
            return f"still {now.clean_price[row]:.3f}, though rates have moved it by {due[row]:.2f}"

        is_stuck = is_same & (due > _LEAST_POINTS) & (self.days_since > 0)
        yield from self._each("stale_quote", is_stuck, due, unchanged)

    def _sources(self) -> Iterator[Finding]:
        now, ages, quotes = self.now, self.origins.override_age, self.origins.overridden_quote
        drift, gaps = (
            _DAILY_MOVE * np.sqrt(ages) * self._points_a_unit,
            np.abs(now.clean_price - quotes),
        )

        def old(row: int) -> str:
            return f"its override has been in force for {_days(ages[row])}"

        def far(row: int) -> str:
            return f"overridden at {now.clean_price[row]:.3f}, and quoted at {quotes[row]:.3f}"

        yield from self._each("stale_override", ages >= _OLD_OVERRIDE_DAYS, drift, old)
        is_far = gaps > np.fmax(_LEAST_POINTS, _FAR * self._points_a_unit)
        yield from self._each("override_far_from_quote", is_far, gaps, far)
        sizes = np.full(len(ages), _LEAST_POINTS)
        yield from self._each(
            "crossed_quote", self.origins.is_crossed, sizes, lambda _: "its bid is above its ask"
        )

    def _unrecorded_events(self) -> Iterator[Finding]:
        """A bond that is known to have defaulted has no yield, so it is never suspected."""
        now, calls = self.now, self.origins.open_call

        def distressed(row: int) -> str:
            return f"quoted at {now.clean_price[row]:.3f}: if it has defaulted, add that to events"

        def gone(row: int) -> str:
            return f"no longer quoted: if it was called at {calls[row]:g}, add that to events"

        is_low = (now.clean_price < _DISTRESSED_PRICE) & (now.yield_to_worst > _DISTRESSED_YIELD)
        sizes = np.full(len(calls), _NO_PRICE_AT_STAKE)
        yield from self._each("default_suspected", is_low & now.is_quoted, sizes, distressed)
        sizes = np.fmax(sizes, np.abs(now.clean_price - calls))
        yield from self._each("call_suspected", np.isfinite(calls), sizes, gone)

    def _models(self) -> Iterator[Finding]:
        now, origins = self.now, self.origins
        is_priced = np.isfinite(now.clean_price)

        def at_stake(spread: Floats | float) -> Floats:
            return np.where(now.is_quoted, _ONLY_SPREADS_AT_STAKE, spread * self._points_a_unit)

        def instead(row: int) -> str:
            if origins.model[row] is None:
                return "it has no model, and is marked at its quote alone"
            return (
                f"it has no model of its own, and is on {now.model_name[row] or 'the inline one'}"
            )

        yield from self._each(
            "fallback_model", origins.is_fallback & is_priced, at_stake(_FAR), instead
        )
        sizes = np.nan_to_num(at_stake(2 * _DAILY_MOVE * np.sqrt(origins.model_age)))
        for rows in _groups(origins.model, (origins.model_age > 0) & is_priced):
            row = rows[sizes[rows].argmax()]
            detail = f"the model of {len(rows):,} bonds is {_days(origins.model_age[row])} old"
            yield self._finding("stale_model", row, sizes[row], detail)
        for rows in self._by_model:
            if len(rows := rows[~origins.is_fallback[rows]]) < 2:
                continue
            gaps, points = np.abs(self._gaps[rows]), np.abs(now.clean_price - now.model_price)[rows]
            usual = float(np.quantile(gaps, 0.5, method="lower"))
            if usual > max(_POOR, _SHARE_OF_SPREAD * _typical(now.z_spread[rows])):
                detail = (
                    f"the model misses half its quotes by {usual / BASIS_POINT:,.0f} bp or more"
                )
                size = float(np.quantile(points, 0.5, method="lower"))
                yield self._finding("poor_fit", rows[gaps.argmax()], size, detail)

"""Add up the parts of each bond's profit, over its stretches and its trades."""

from collections.abc import Mapping

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.instruments.bonds.periods import to_maturity
from app.core.numerics.arrays import Floats, Ints
from app.core.portfolio.attribution import Lots, owed, profit, received
from app.core.portfolio.life import settlement_on
from app.core.pricing.results import Column, Priced
from app.core.pricing.unknown_index import has_unknown_index, index_level, with_held_index
from app.services.portfolio.attribution.holdings import Dealt, Held
from app.services.portfolio.attribution.marking import Day
from app.services.portfolio.attribution.request import AttributionRequest


class Sums:
    """By bond, in its currency."""

    def __init__(self, held: Held, request: AttributionRequest) -> None:
        self._held, self._request = held, request
        self._tenors = list(map(label_from_years, request.key_rate_tenors))
        names = ("total", "cash", "carry", "rates", "trading", "default", *self._tenors)
        self._sums = {name: np.zeros(held.items.count) for name in names}

    def _add(self, rows: Ints, notionals: Floats, per_100: Mapping[str, Floats]) -> None:
        for name, values in per_100.items():
            np.add.at(self._sums[name], rows, values * notionals / 100)

    def add_stretch(self, first: Day, last: Day, rows: Ints, notionals: Floats) -> None:
        held, kept = self._held, self._held.book.sound[rows] & (notionals != 0)
        if first is last or not len(rows := rows[kept]):
            return
        start, end, batch = first.setting, last.setting, held.batch.take(rows)
        early, late = (settlement_on(batch, one.today) for one in (start, end))
        lots = Lots.of(held.lives.take(rows), early, late)
        rows, notionals = rows[lots.rows], notionals[kept][lots.rows] * lots.shares
        batch, lives, dirty = batch.take(lots.rows), held.lives.take(rows), first.dirty[rows]
        if has_unknown_index(batch).any():
            level = index_level(start)
            end = with_held_index(end, batch, level)[0]
            start, batch = with_held_index(start, batch, level)
        paid = received(batch, lives, lots, start.today, end)
        held.book.failed.update({int(rows[place]): why for place, why in paid.lacking.items()})
        total = np.where(paid.left > 0, paid.left * last.dirty[rows], 0) + paid.cash - dirty
        was_flat = lives.is_flat(batch, start.today, early[lots.rows])
        is_flat = lives.is_flat(batch, end.today, late[lots.rows]) & (
            lots.called_on >= lives.default_day
        )
        lost = np.where(was_flat, 0, np.where(is_flat, total, -paid.missed))
        self._add(rows, notionals, {"total": total, "cash": paid.cash, "default": lost})
        if len(paying := (~is_flat).nonzero()[0]):
            paid = paid._replace(
                cash=paid.cash[paying], missed=paid.missed[paying], left=paid.left[paying]
            )
            parts = profit(batch.take(paying), start, end, dirty[paying], paid)
            per_100 = {"carry": parts.carry, "rates": parts.rates, **parts.rates_by_tenor}
            self._add(rows[paying], notionals[paying], per_100)

    def add_trades(self, day: Day, dealt: Dealt) -> None:
        """The stretches take each at the mark and the usual settlement. This adds the rest."""
        held, setting = self._held, day.setting
        kept = held.book.sound[dealt.rows] & np.isfinite(day.dirty[dealt.rows])
        rows, notionals, prices, settlements = Dealt._make(column[kept] for column in dealt)
        self._add(rows, notionals, dict.fromkeys(("total", "trading"), day.dirty[rows] - prices))
        if not (accrues := ~held.is_flat(setting.today)[rows]).any():
            return
        rows, notionals, batch = rows[accrues], notionals[accrues], held.batch.take(rows[accrues])
        if has_unknown_index(batch).any():
            setting, batch = with_held_index(setting, batch, index_level(setting))
        usual, stated = (
            owed(
                batch,
                to_maturity(batch, np.arange(len(rows)), days),
                held.lives.default_day[rows],
                setting,
            )
            for days in (settlement_on(batch, setting.today), settlements[accrues])
        )
        cash = (stated.paid - usual.paid).round(10)
        carry = cash - (stated.accrued - usual.accrued)
        per_100 = {
            "total": carry - usual.accrued,
            "trading": -usual.accrued,
            "cash": cash,
            "carry": carry,
        }
        self._add(rows, notionals, per_100)

    def priced(self, first: Floats, last: Floats) -> Priced:
        """Of the sound bonds, given the marks at the start and at the end."""
        held, sums = self._held, self._sums
        problem = Invalid("no_spread", "no spread gives the bond's price at the start")
        held.fail(~np.isfinite(sum(sums.values())), problem)
        sound = held.book.sound
        rows = sound.nonzero()[0]
        before, after = (
            np.where(n != 0, n * p / 100, 0) for n, p in ((held.first, first), (held.last, last))
        )
        figures = sums | {
            "start_notional": held.first,
            "start_value": before,
            "trades": (after - before + sums["cash"] - sums["total"]).round(6) + 0.0,
            "spread": sums["total"]
            - sum(sums[n] for n in ("carry", "rates", "trading", "default")),
        }
        columns: dict[str, Column | None] = {
            name: figures[name][rows] for name in self._request.parts if name in figures
        }
        columns["rates_by_tenor"] = {tenor: sums[tenor][rows] for tenor in self._tenors}
        columns |= {"notional": held.last[rows], "market_value": after[rows]}
        flagged = (one.among(sound) for one in held.warnings)
        return Priced(rows, columns, [one for one in flagged if len(one.rows)], {})

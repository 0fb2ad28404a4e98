"""The past moves of bonds' spreads, from their own quotes."""

import datetime as dt
from collections.abc import Mapping

import numpy as np

from app.core.calibration.shared.market import Yields
from app.core.instruments.bonds.batch import BondBatch
from app.core.instruments.bonds.selection import NO_LABEL
from app.core.models.zero_curve import ZeroCurve
from app.core.numerics.arrays import Floats, Ints
from app.core.portfolio.life import settlement_on
from app.core.portfolio.value_at_risk import (
    BondChanges,
    filled_by_peers,
)
from app.core.pricing.book import price_positions
from app.core.pricing.measures import HELD_SPREAD
from app.core.pricing.request import Quote, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.core.schema import Notice
from app.core.ticket import checkpoint
from app.services.market.fixings import fixing_revisions, load_fixings
from app.services.market.provenance import Provenance
from app.services.market.quotes import QuoteSources
from app.services.portfolio.value_at_risk.request import HistoricalRequest, SpreadHistory
from app.services.pricing.marked_book import MarkedBook


def quoted_changes(
    marked: MarkedBook,
    sources: QuoteSources,
    batch: BondBatch,
    rates: Mapping[str | None, Yields],
    days: Ints,
    rule: SpreadHistory,
    warnings: list[Notice],
) -> BondChanges:
    """Each spread is over its day's zero curve, so that it and the rates' move give the quote's."""
    request = marked.request
    assert isinstance(request, HistoricalRequest)
    spreads, horizon = _spreads(marked, sources, batch, rates, days), request.history.horizon
    if rule.in_proportion:
        spreads[spreads <= 0] = np.nan
    before, after = spreads[:-horizon], spreads[horizon:]
    seen = after / before - 1 if rule.in_proportion else after - before
    ratings = batch.label("rating")
    changes = filled_by_peers(seen, batch.label("issuer"), ratings)
    gaps_so_far = np.isnan(changes).sum()
    changes = filled_by_peers(changes, np.where(ratings.astype(bool), ratings, NO_LABEL))
    if borrowed := int(gaps_so_far - np.isnan(changes).sum()):
        message = f"{borrowed:,} moves of unrated bonds are those of other unrated issuers"
        warnings.append(Notice(code="unrated_peers", message=message))
    if gaps := int((is_gap := np.isnan(changes)).sum()):
        message = (
            f"{is_gap.any(axis=0).sum():,} bonds lack {gaps:,} moves in {rule.quotes}, as do their "
            "issuers and their ratings, so their spreads stand still in those"
        )
        warnings.append(Notice(code="spreads_held", message=message))
    columns = {bond: place for place, bond in enumerate(batch.label("id").tolist())}
    return BondChanges(columns, np.nan_to_num(changes))


def _spreads(
    marked: MarkedBook,
    sources: QuoteSources,
    batch: BondBatch,
    rates: Mapping[str | None, Yields],
    days: Ints,
) -> Floats:
    """As (day, bond), with NaN where there is no quote. A defaulted bond's quote gives none."""
    request, snapshot, (first, last) = marked.request, sources.snapshot, days[[0, -1]].tolist()
    ids, currencies = batch.label("id").tolist(), batch.label("currency")
    quoted = sources.between(first, last, set(filter(None, ids))).prices
    revisions = fixing_revisions(snapshot, batch, request.fixings_revisions)
    fixings = load_fixings(snapshot, batch, revisions, first, last)
    lives, asked = (
        request.lives(snapshot, batch, Provenance()),
        request.instructions(marked.dynamics),
    )
    has_own_rates, spreads = (
        np.isin(currencies, list(filter(None, rates))),
        np.empty((len(days), len(ids))),
    )
    for place, day in enumerate(days.tolist()):
        checkpoint()
        prices, results = (
            np.array([quoted.get((day, bond)) for bond in ids], float),
            Results(len(ids)),
        )
        is_usable = np.isfinite(prices) & ~lives.is_flat(batch, day, settlement_on(batch, day))
        then = asked.model_copy(update={"date": dt.date.fromordinal(day), "settlement": None})
        for currency, levels in rates.items():
            rows = (is_usable & (currencies == currency if currency else ~has_own_rates)).nonzero()[
                0
            ]
            if len(rows):
                kinds = np.full(len(rows), Quote.CLEAN_PRICE.value)
                positions = Positions(batch.take(rows), kinds, prices[rows], 0 * kinds)
                setting = Setting(then, (), _curve(levels, day), fixings=fixings)
                price_positions(setting, [HELD_SPREAD], positions, rows, results)
        spreads[place] = results.numbers(HELD_SPREAD.name)
    return spreads


def _curve(levels: Yields, day: int) -> ZeroCurve:
    rates = levels.panel.values[levels.panel.days.searchsorted(day)]
    seen = np.isfinite(rates)
    return ZeroCurve.model_construct(
        kind="zero_curve",
        tenors=tuple(levels.tenors[seen].tolist()),
        zero_rates=tuple(rates[seen].tolist()),
    )

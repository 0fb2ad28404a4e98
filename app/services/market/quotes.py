"""Bonds' clean prices from histories in order of trust, however the quotes were stored."""

import datetime as dt
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.quotes import RateQuote, StoredQuote, is_crossed
from app.core.pricing.book import price_positions
from app.core.pricing.measures import MEASURES
from app.core.pricing.request import QUOTE_NAMES, Instructions, QuoteName, Setting
from app.core.pricing.results import Results
from app.core.pricing.valuation import Positions
from app.services.bonds.identity import Identity
from app.services.bonds.terms import standing_terms
from app.services.histories.kinds.quotes import QUOTES
from app.services.market.fixings import fixing_revisions, load_fixings
from app.services.market.snapshot import Snapshot
from app.store.histories import Key, View

_LONGEST_CHAIN = 3
"""Of benchmarks that are themselves quoted over a benchmark."""


@dataclass
class Quoted:
    """By day and bond."""

    prices: dict[Key, float] = field(default_factory=dict)
    sources: dict[Key, str] = field(default_factory=dict)
    faults: dict[Key, Problem] = field(default_factory=dict)
    """Why a yield or a spread gives no price. No later source stands in for it."""
    crossed: set[Key] = field(default_factory=set)


@dataclass(frozen=True)
class QuoteSources:
    snapshot: Snapshot
    views: Sequence[View]
    """Whole histories, the most trusted first."""
    fixings_revisions: Mapping[str, int]

    def between(
        self, first: int, last: int, ids: Collection[str], identity: Identity | None = None
    ) -> Quoted:
        """`identity` may be of an earlier revision than the snapshot's."""
        identity, found = identity or self.snapshot.bonds, Quoted()
        names = identity.names_of(ids)
        for whole in self.views:
            view = whole._replace(first=first, last=last)
            stored = QUOTES.storage.of_bonds(identity.connection, view, names)
            if found.sources:
                stored = {at: quote for at, quote in stored.items() if at not in found.sources}
            found.sources |= dict.fromkeys(stored, view.name)
            self._add_prices(found, identity, view, stored, _LONGEST_CHAIN)
        return found

    def quoted_bonds(self, first: int, last: int) -> set[str]:
        identity, views = (
            self.snapshot.bonds,
            (v._replace(first=first, last=last) for v in self.views),
        )
        names = set().union(*(QUOTES.storage.names(identity.connection, view) for view in views))
        return set(identity.ids_of(names))

    def last_quoted(self, until: int, ids: Collection[str]) -> dict[str, int]:
        """The day of each bond's last quote."""
        meant, found = self.snapshot.bonds.names_of(ids), dict[str, int]()
        for view in self.views:
            days = QUOTES.storage.last_days(
                self.snapshot.connection, view._replace(last=until), meant
            )
            for name, day in days.items():
                found[meant[name]] = max(day, found.get(meant[name], day))
        return found

    def _add_prices(
        self,
        found: Quoted,
        identity: Identity,
        view: View,
        stored: Mapping[Key, StoredQuote],
        depth: int,
    ) -> None:
        by_day: dict[int, dict[str, RateQuote]] = defaultdict(dict)
        for at, quote in stored.items():
            if isinstance(quote, RateQuote):
                by_day[at[0]][at[1]] = quote
            else:
                found.prices[at] = quote[0]
                if quote[1] and is_crossed(quote):
                    found.crossed.add(at)
        for day, quotes in by_day.items():
            levels = self._benchmark_yields(identity, view.on(day), quotes.values(), depth)
            given: dict[str, tuple[QuoteName, float]] = {}
            for bond, (kind, rate, benchmark) in quotes.items():
                if kind != "benchmark_spread":
                    given[bond] = kind, rate
                elif benchmark in levels:
                    given[bond] = "yield", levels[benchmark] + rate
                else:
                    detail = f"it is quoted over {benchmark}, which has no terms or no quote"
                    found.faults[day, bond] = Invalid("no_quote", detail, field="benchmark_bond")
            prices, faults = self._figures(identity, day, given, "clean_price")
            found.prices |= {(day, bond): price for bond, price in prices.items()}
            found.faults |= {(day, bond): problem for bond, problem in faults.items()}

    def _benchmark_yields(
        self, identity: Identity, day: View, quotes: Collection[RateQuote], depth: int
    ) -> dict[str | None, float]:
        """By the name that the quotes give each benchmark."""
        named = list({quote.benchmark_bond for quote in quotes if quote.benchmark_bond})
        if not (named and depth):
            return {}
        ids, found = identity.ids_of(named), Quoted()
        stored = QUOTES.storage.of_bonds(identity.connection, day, identity.names_of(ids))
        self._add_prices(found, identity, day, stored, depth - 1)
        given: dict[str, tuple[QuoteName, float]] = {
            bond: ("clean_price", price) for (_, bond), price in found.prices.items()
        }
        yields, _ = self._figures(identity, day.first, given, "yield")
        return {name: yields[bond] for name, bond in zip(named, ids, strict=True) if bond in yields}

    def _figures(
        self,
        identity: Identity,
        day: int,
        given: Mapping[str, tuple[QuoteName, float]],
        measure: str,
    ) -> tuple[dict[str, float], dict[str, Problem]]:
        """One measure of those bonds that are stored, for their usual settlement; or why not."""
        if not given:
            return {}, {}
        stored, rows = standing_terms(identity, list(given))
        if not (ids := [bond for bond, row in zip(given, rows.tolist(), strict=True) if row >= 0]):
            return {}, {}
        batch, results = stored.batch.take(rows[rows >= 0]), Results(len(ids))
        revisions = fixing_revisions(self.snapshot, batch, self.fixings_revisions)
        asked = Instructions.model_construct(date=dt.date.fromordinal(day))
        setting = Setting(asked, fixings=load_fixings(self.snapshot, batch, revisions, day, day))
        kinds = np.array([QUOTE_NAMES.index(given[bond][0]) for bond in ids])
        quoted = Positions(batch, kinds, np.array([given[bond][1] for bond in ids]), 0 * kinds)
        price_positions(setting, [MEASURES[measure]], quoted, np.arange(len(ids)), results)
        faults = {ids[row]: problem for row, problem in results.problems().items()}
        figures = zip(ids, results.numbers(measure).tolist(), strict=True)
        return {bond: figure for bond, figure in figures if bond not in faults}, faults

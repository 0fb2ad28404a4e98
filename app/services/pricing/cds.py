"""Price CDS, a slice at a time."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from app.core.dates.currencies import DEFAULT_CURRENCY
from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid, Problem
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.cds.dates import LONGEST_YEARS, standard_maturities
from app.core.models.base import StepIntensity, Survival
from app.core.models.coverage import beyond_curve
from app.core.models.kinds import AnyModel
from app.core.numerics.arrays import Bools, Ints
from app.core.portfolio.totals import Totals
from app.core.pricing.cds.measures import CDS_MEASURES, CdsMeasure, CdsMeasureName, price_cds
from app.core.pricing.cds.valuation import CdsValuation, Trades
from app.core.pricing.request import KEY_RATE_TENORS, KeyRateTenors
from app.core.pricing.results import Cells, Flagged, Results
from app.core.schema import DEFAULT_MAX_AGE_DAYS, Count, Date, Frozen, Notice
from app.core.ticket import checkpoint, expect
from app.formats.items.bonds import Items
from app.formats.items.cds import CdsItem
from app.services.context import Context
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import AVERAGED, Loaded, ModelsUsed, Resolver
from app.services.pricing.item_models import NO_MODEL, ItemModels, add_item_models, resolved_model

_USUAL_RECOVERY = 0.4
_SLICE_ITEMS = 5000
_SLICE_STRETCHES = 500_000


class CdsRequest(Frozen):
    date: Date
    """The date of the trades."""
    model: AnyModel | None = None
    """For the items without their own. One with a quote needs only a default-free curve."""
    items: list[CdsItem]
    measures: Annotated[tuple[CdsMeasureName, ...], Field(min_length=1, max_length=100)] | None = (
        None
    )
    key_rate_tenors: KeyRateTenors = KEY_RATE_TENORS
    max_age_days: Count = DEFAULT_MAX_AGE_DAYS


@dataclass
class CdsPricing:
    """Read `slices` to the end before `summary`."""

    today: int
    items: Items
    trades: Trades
    families: list[list[Loaded]]
    family_of: Ints
    measures: list[CdsMeasure]
    names: dict[str, Cells]
    totals: Totals | None
    provenance: ModelsUsed
    step: int
    key_rate_tenors: tuple[float, ...]
    failed: int = 0
    labels = ()

    def slices(self) -> Iterator[Results]:
        for start in range(0, self.items.count, self.step):
            with np.errstate(all="ignore"):
                results = self._price(start, min(start + self.step, self.items.count))
            self.failed += len(results.failures)
            yield results

    def summary(self) -> Mapping[str, object]:
        totals = self.totals.summary() if self.totals else {}
        return {"failed": self.failed, **self.provenance, **totals}

    def _price(self, start: int, stop: int) -> Results:
        results = Results(stop - start, names={n: c[start:stop] for n, c in self.names.items()})
        family_of = self.family_of[start:stop]
        for place in (family_of == NO_MODEL).nonzero()[0].tolist():
            results.failures[place] = self.items.failed[start + place]
        for number in np.unique(family_of[family_of != NO_MODEL]).tolist():
            checkpoint()
            family, places = self.families[number], (family_of == number).nonzero()[0]
            trades = self.trades.take(start + places)
            valuation = CdsValuation(
                self.today, [one.model for one in family], trades, self.key_rate_tenors
            )
            try:
                priced = price_cds(valuation, self.measures, places, results)
            except Invalid as problem:
                results.failures.update(dict.fromkeys(places.tolist(), problem))
                continue
            if priced:
                priced.warnings += self._warnings(family, self.trades.take(start + priced.places))
            if priced and self.totals and "notional" in priced.columns:
                self.totals.add(priced, start)
        return results

    def _warnings(self, family: list[Loaded], trades: Trades) -> Iterator[Flagged]:
        everywhere: list[Notice] = [*self.items.warnings]
        if family[0].averaged:
            everywhere.append(AVERAGED)
        for notice in everywhere:
            yield Flagged(np.arange(len(trades.member)), notice.code, notice.message)
        reach = np.array([one.coverage.max_years for one in family], float)[trades.member]
        if isinstance(family[0].model, StepIntensity):
            reach[trades.is_quoted] = np.nan
        if len(rows := (trades.maturity > self.today + reach * DAYS_PER_YEAR + 7).nonzero()[0]):
            message = "the contract runs past the maturities that the model was fitted to"
            yield Flagged(rows, "maturity_extrapolated", message)
        years = (trades.maturity - self.today) / DAYS_PER_YEAR
        is_beyond, notice = beyond_curve(family[0].model.curve_reach(), years)
        if is_beyond.any():
            yield Flagged(is_beyond.nonzero()[0], notice.code, notice.message)


def price_cds_items(context: Context, request: CdsRequest, items: Items) -> CdsPricing:
    with Snapshot.taken(context) as snapshot:
        return cds_pricing(
            snapshot.models_on(request.date, request.max_age_days, None), request, items
        )


def cds_pricing(resolver: Resolver, request: CdsRequest, items: Items) -> CdsPricing:
    today, chosen = request.date.toordinal(), ItemModels(np.full(items.count, NO_MODEL))
    maturities = _maturities(items, today)
    usual = resolved_model(resolver, request.model) if request.model else None
    if "model" in items.columns:
        add_item_models(resolver, items.columns["model"], items.failed, chosen)
    left = chosen.of_item == NO_MODEL
    left[list(items.failed)] = False
    if usual:
        chosen.add(left.nonzero()[0], usual)
    elif "model" in items.columns:
        _fail(
            items, left, Invalid("no_model", "give the item or the request a model", field="model")
        )
    else:
        raise Invalid("no_model", "a CDS needs a model, for its default-free curve", field="model")

    families, family_of, member_of = chosen.in_families()
    loaded = [one.loaded for one in chosen.models]
    recoveries = np.array([*map(_recovery_of, loaded), np.nan])[chosen.of_item]
    numbers = {
        name: items.columns.get(name, np.full(items.count, np.nan)) for name in Trades._fields[1:-1]
    }
    numbers["recovery"] = np.where(np.isnan(numbers["recovery"]), recoveries, numbers["recovery"])
    trades = Trades(maturities, member=member_of, **numbers)

    names = {"id": items.columns["id"]} if "id" in items.columns else {}
    names |= chosen.names() if "model" in items.columns else {}
    currencies = np.array([*(one.currency or DEFAULT_CURRENCY for one in loaded), None], object)[
        chosen.of_item
    ]
    groups = {"model_name": names["model_name"]} if "model_name" in names else {}
    groups |= {"currency": currencies} if len(set(currencies.tolist()) - {None}) > 1 else {}
    totals = (
        Totals(trades.notional, currencies, groups, CDS_MEASURES)
        if "notional" in items.columns
        else None
    )

    kinks = max(
        (len(part.kinks()) for one in families for part in one[0].model.lineage()), default=0
    )
    stretches = int(maturities.max(initial=today) - today) // 90 + kinks + 20
    asked = request.measures or [name for name, one in CDS_MEASURES.items() if one.default]
    repricings = 1 + 2 * len(request.key_rate_tenors) * ("key_rate_dv01" in asked)
    resolver.settings.require_within("max_work", items.count * stretches * repricings, "the work")
    expect(items.count * stretches * repricings / 100)
    return CdsPricing(
        today,
        items,
        trades,
        families,
        family_of,
        [CDS_MEASURES[name] for name in dict.fromkeys(asked)],
        names,
        totals,
        resolver.provenance(request.model),
        min(_SLICE_ITEMS, _SLICE_STRETCHES // stretches),
        request.key_rate_tenors,
    )


def _fail(items: Items, rows: Bools, problem: Problem) -> None:
    for row in rows.nonzero()[0].tolist():
        items.failed.setdefault(row, problem)


def _maturities(items: Items, today: int) -> Ints:
    """The items whose terms disagree join the failures."""
    nothing = np.full(items.count, np.nan)
    tenors, spreads, upfronts = (
        items.columns.get(n, nothing) for n in ("tenor", "spread", "upfront")
    )
    days, by_tenor = (
        items.columns.get("maturity", np.full(items.count, NO_DATE)),
        np.isfinite(tenors),
    )
    for rows, field, detail in (
        ((days != NO_DATE) == by_tenor, "maturity", "give either maturity or tenor"),
        (np.isfinite(spreads + upfronts), "upfront", "give spread or upfront, not both"),
        (
            days > today + 366 * LONGEST_YEARS,
            "maturity",
            f"a CDS runs for at most {LONGEST_YEARS} years",
        ),
    ):
        _fail(items, rows, Invalid("invalid_request", detail, field=field))
    days = np.where(
        by_tenor, standard_maturities(today, np.nan_to_num(tenors).clip(0, LONGEST_YEARS)), days
    )
    _fail(items, days <= today, Invalid("matured", "the protection has ended", field="maturity"))
    days[list(items.failed)] = today
    return days


def _recovery_of(loaded: Loaded) -> float:
    model = loaded.model
    if isinstance(model, StepIntensity) and isinstance(model, Survival):
        return model.recovery_rule().share or 0.0
    return _USUAL_RECOVERY

"""Hedge a position's rate and spread risk with named bonds and CDS."""

from functools import partial
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator, with_config

from app.core.curves.tenors import label_from_years
from app.core.errors import Invalid
from app.core.instruments.bonds.columns import Labels
from app.core.instruments.bonds.conventions import GOVERNMENTS
from app.core.instruments.bonds.selection import (
    NO_LABEL,
    AnyLabel,
    ByLabel,
    LabelName,
    require_labels,
)
from app.core.numerics.arrays import Floats
from app.core.portfolio.hedging import hedge
from app.core.pricing.results import Results
from app.core.schema import Frozen, Label, Notice
from app.formats.items.bonds import Item
from app.formats.items.cds import CdsItem, cds_columns
from app.services.context import Context
from app.services.market.provenance import Provenance, Stated
from app.services.market.snapshot import Snapshot
from app.services.models.resolver import one_currency
from app.services.pricing.book import load_book
from app.services.pricing.cds import CdsRequest, cds_pricing
from app.services.pricing.marked_book import mark_book
from app.services.pricing.prices import pricing_of
from app.services.pricing.request import PriceRequest

_ALL_SPREADS = "all"
_MOST_HEDGES = 1000
_RISKS = ("key_rate_dv01", "cs01")


@with_config(ConfigDict(extra="forbid", allow_inf_nan=False))
class CdsHedge(CdsItem, total=False):
    """With `spread_by`, `group` is the value of that label whose spread it moves with."""

    group: Label | None


class Instruments(Frozen):
    bonds: Annotated[list[Item], Field(max_length=_MOST_HEDGES)] = Field(default_factory=list)
    cds: Annotated[list[CdsHedge], Field(max_length=_MOST_HEDGES)] = Field(default_factory=list)


class HedgeRequest(PriceRequest):
    """A price request for the position, with the instruments to hedge it by."""

    hedges: Instruments
    spread_by: LabelName | AnyLabel | None = None
    """Each value of this label has a spread of its own. By default all spreads move together."""
    default_free: ByLabel = ByLabel.model_construct(convention=GOVERNMENTS)
    """The bonds that have no spread risk. By default, those with a government's convention."""

    @model_validator(mode="after")
    def _can_be_hedged(self) -> Self:
        for name in ("measures", "scenarios", "include", "totals_by", "bonds", "versus"):
            if getattr(self, name):
                raise ValueError(f"{name} has no use in a hedge")
        if self.reporting_currency:
            raise ValueError("a hedge is in its bonds' currency, so give no reporting_currency")
        hedges: list[Any] = [*self.hedges.bonds, *self.hedges.cds]
        if not hedges:
            raise ValueError("give some bonds or cds in hedges")
        if any(one.get("notional") is not None for one in hedges):
            raise ValueError("a hedge takes no notional: that is what is solved for")
        if any(item.get("notional") is None for item in self.items or ()):
            raise ValueError("every item needs a notional")
        if any(bool(one.get("group")) != bool(self.spread_by) for one in self.hedges.cds):
            raise ValueError("give each CDS a group with spread_by, and none without it")
        if not self.default_free.wanted_labels():
            raise ValueError("default_free needs a label")
        return self


class Sensitivities(Frozen):
    """In currency: the gain when a part of the zero curve, or a spread, falls by 1 bp."""

    key_rate_dv01: dict[str, float]
    cs01: dict[str, float]
    """By the value of `spread_by`, or under `all`."""


class Hedge(Sensitivities):
    id: str | None
    notional: float
    """Negative for a bond to sell; positive for protection to buy."""
    market_value: float


class Hedges(Stated):
    currency: str | None
    bonds: list[Hedge]
    cds: list[Hedge]
    position: Sensitivities
    residual: Sensitivities
    """Of the position and the hedges together."""
    residual_share: float
    """The root sum of its squares, over that of the position's."""
    warnings: list[Notice]


class _Priced(NamedTuple):
    """By instrument, for a unit of notional."""

    rates: Floats
    """A row for each tenor, and a column for each instrument."""
    spread: Floats
    groups: Labels
    values: Floats
    ids: list[str | None]
    notionals: Floats


class _Pricer:
    def __init__(self, snapshot: Snapshot, request: HedgeRequest) -> None:
        self._snapshot, self._request = snapshot, request
        self.tenors = list(map(label_from_years, request.key_rate_tenors))
        self.provenance = Provenance()
        self.warnings: dict[tuple[str, str], None] = {}
        self.currencies: set[str] = set()

    def bonds(self, field: str, **changes: Any) -> _Priced:
        request = self._request
        asked = request.model_copy(update={"measures": (*_RISKS, "dirty_price"), **changes})
        marked = mark_book(self._snapshot, asked, partial(load_book, self._snapshot, asked))
        pricing, batch = pricing_of(marked, self._snapshot.settings), marked.book.batch
        results = self._whole(field, Results.joined(pricing.slices()))
        fixings = self.provenance.get("fixings_revisions", {})
        self.provenance |= marked.provenance
        if fixings:
            self.provenance["fixings_revisions"] |= fixings
        self.currencies |= set(batch.label("currency").tolist())
        groups = np.full(len(batch), _ALL_SPREADS, object)
        if request.spread_by:
            if not changes:
                require_labels(batch, [request.spread_by], "spread_by")
            groups = np.array([one or NO_LABEL for one in batch.values(request.spread_by)], object)
        groups[request.default_free.labelled(batch)] = None
        return self._priced(
            results, results.numbers("cs01"), groups, results.numbers("dirty_price")
        )

    def cds(self) -> _Priced:
        request, given = self._request, self._request.hedges.cds
        asked = CdsRequest.model_construct(
            date=request.date,
            model=request.model or request.benchmark,
            items=[],
            measures=(*_RISKS, "upfront", "accrued"),
            key_rate_tenors=request.key_rate_tenors,
            max_age_days=request.max_age_days,
        )
        terms = [{name: value for name, value in one.items() if name != "group"} for one in given]
        resolver = self._snapshot.models_on(request.date, request.max_age_days, None)
        pricing = cds_pricing(resolver, asked, cds_columns(terms, {}))
        results = self._whole("hedges.cds", Results.joined(pricing.slices()))
        self.provenance["models"] = pricing.provenance["models"]
        self.currencies |= {
            one.currency for family in pricing.families for one in family if one.currency
        }
        groups = np.array([one.get("group") or _ALL_SPREADS for one in given], object)
        values = results.numbers("upfront") - results.numbers("accrued")
        return self._priced(results, -results.numbers("cs01"), groups, values)

    def _whole(self, field: str, results: Results) -> Results:
        """A hedge of what is left of a position would be a wrong one."""
        if problems := results.problems():
            place, problem = min(problems.items())
            named = results.names["id"][place] if "id" in results.names else None
            others = f" (and {len(problems) - 1} more)" if len(problems) > 1 else ""
            detail = f"{named or f'{field}.{place}'}{others} has no risk figures: {problem.detail}"
            raise Invalid(problem.code, detail, field=f"{field}.{place}")
        self.warnings |= dict.fromkeys((one.code, one.message) for one in results.warnings())
        return results

    def _priced(self, results: Results, spread: Floats, groups: Labels, values: Floats) -> _Priced:
        rates = np.array([results.numbers("key_rate_dv01", tenor) for tenor in self.tenors])
        ids = results.names["id"].tolist() if "id" in results.names else [None] * results.count
        notionals = results.numbers("notional")
        return _Priced(rates / 100, spread / 100, groups, values / 100, ids, notionals)


def hedge_position(context: Context, request: HedgeRequest) -> Hedges:
    with Snapshot.taken(context, request.bonds_revision) as snapshot:
        pricer, named = _Pricer(snapshot, request), request.hedges
        held, tools = pricer.bonds("positions" if request.positions else "items"), []
        if named.bonds:
            alone = {"positions": None, "positions_revision": None}
            tools.append(pricer.bonds("hedges.bonds", items=named.bonds, **alone))
        if named.cds:
            tools.append(pricer.cds())

    groups = sorted(
        {group for priced in (held, *tools) for group in priced.groups.tolist() if group}
    )
    place = {group: row for row, group in enumerate(groups, len(pricer.tenors))}

    def spread_rows(priced: _Priced) -> list[int]:
        return [place.get(group, -1) for group in priced.groups.tolist()]

    # The last row takes the spread risk of the default-free bonds, and is dropped.
    position = np.zeros(len(pricer.tenors) + len(groups) + 1)
    position[: len(pricer.tenors)] = held.rates @ held.notionals
    np.add.at(position, spread_rows(held), held.spread * held.notionals)
    per_unit = np.hstack([np.pad(priced.rates, ((0, len(groups) + 1), (0, 0))) for priced in tools])
    rows = [row for priced in tools for row in spread_rows(priced)]
    per_unit[rows, range(len(rows))] = np.concatenate([priced.spread for priced in tools])
    position, per_unit = position[:-1], per_unit[:-1]
    found = hedge(position, per_unit)

    def risk(values: Floats, *, sparse: bool = False) -> dict[str, dict[str, float]]:
        rates, spreads = (
            priced.tolist() for priced in np.split(values + 0.0, [len(pricer.tenors)])
        )
        return {
            "key_rate_dv01": dict(zip(pricer.tenors, rates, strict=True)),
            "cs01": {
                g: priced for g, priced in zip(groups, spreads, strict=True) if priced or not sparse
            },
        }

    described = [
        pair for priced in tools for pair in zip(priced.ids, priced.values.tolist(), strict=True)
    ]
    hedges = [
        Hedge(id=name, notional=size, market_value=size * value, **risk(size * unit, sparse=True))
        for (name, value), size, unit in zip(
            described, found.notionals.tolist(), per_unit.T, strict=True
        )
    ]
    warnings = [Notice(code=code, message=message) for code, message in pricer.warnings]
    if found.is_unstable:
        message = (
            "some mix of the hedges has almost no risk, so the notionals are unstable: name fewer"
        )
        warnings.append(Notice(code="hedges_collinear", message=message))
    return Hedges(
        **pricer.provenance,
        currency=one_currency(pricer.currencies),
        bonds=hedges[: len(named.bonds)],
        cds=hedges[len(named.bonds) :],
        position=Sensitivities(**risk(position)),
        residual=Sensitivities(**risk(found.residual)),
        residual_share=float(np.linalg.norm(found.residual) / (np.linalg.norm(position) or 1)),
        warnings=warnings,
    )

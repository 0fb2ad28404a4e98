"""Price a batch of bonds into columns. A failure stays with its item, or with its measure."""

from collections.abc import Mapping, Sequence

import numpy as np

from app.core.dates.days import DAYS_PER_YEAR
from app.core.errors import Invalid, OutOfReach, Problem
from app.core.instruments.bonds.consistency import inconsistent_terms
from app.core.instruments.bonds.settlement import unsettled
from app.core.models.base import CallModel
from app.core.numerics.arrays import Bools, Ints
from app.core.pricing.coupons import unfit_histories
from app.core.pricing.exercise.base import CannotExercise
from app.core.pricing.exercise.choice import exercise_for
from app.core.pricing.measures import Measure
from app.core.pricing.request import Quote, Setting
from app.core.pricing.results import Column, Failed, Priced, Results, gaps
from app.core.pricing.unknown_index import has_unknown_index, index_level, with_held_index
from app.core.pricing.valuation import Positions, Valuation, no_curve
from app.core.pricing.warnings import find_warnings
from app.core.pricing.yield_measures import is_bill


def price_positions(
    setting: Setting, measures: Sequence[Measure], positions: Positions, places: Ints, into: Results
) -> None:
    """Add the positions to the results, as the items at `places`."""
    batch = positions.batch
    if "floating_index" in batch.labels and has_unknown_index(batch).any():
        setting, batch = with_held_index(setting, batch, index_level(setting))
        positions = positions._replace(batch=batch)
    settlement = setting.asked.settlements_of(batch)
    valuation = Valuation(setting, positions, settlement)
    refused = _unpriceable(valuation) | unsettled(batch, settlement) | inconsistent_terms(batch)
    with np.errstate(all="ignore"):
        _Pricer(measures, into).price_but_for(refused, valuation, places)


def _unpriceable(valuation: Valuation) -> dict[int, Invalid]:
    """The rows that the request lacks something for."""
    setting, kinds, found = valuation.setting, valuation.positions.quote_kinds, {}

    def refuse(rows: Bools, problem: Invalid) -> None:
        found.update(dict.fromkeys(rows.nonzero()[0].tolist(), problem))

    if setting.model is None:
        detail = "give the item a quote (clean_price, dirty_price or yield), or the request a model"
        refuse(kinds == Quote.NONE, Invalid("no_quote", detail))
    if setting.curve is None:
        refuse(np.isin(kinds, (Quote.Z_SPREAD, Quote.OAS, Quote.G_SPREAD)), no_curve())
    elif Quote.OAS in valuation.quoted_as and not exercise_for(setting).adjusts_for_options:
        detail = "an oas quote on a bond with options needs hull_white"
        rows = (kinds == Quote.OAS) & valuation.provisions.any
        refuse(rows, Invalid("no_oas", detail, field="hull_white"))
    if Quote.DISCOUNT_RATE in valuation.quoted_as:
        problem = Invalid(
            "not_a_bill", "only a us_bill takes a discount_rate", field="discount_rate"
        )
        refuse((kinds == Quote.DISCOUNT_RATE) & ~is_bill(valuation), problem)
    if Quote.DISCOUNT_MARGIN in valuation.quoted_as:
        detail = "only a bond with floating takes a discount_margin"
        rows = (kinds == Quote.DISCOUNT_MARGIN) & ~valuation.batch.floats
        refuse(rows, Invalid("no_margin", detail, field="discount_margin"))
    if isinstance(setting.model, CallModel) and setting.model.provision == "calls":
        detail = (
            "this model's call spread is of a fixed coupon: use its credit parent and hull_white"
        )
        rows = valuation.batch.floats & valuation.provisions.calls
        refuse(rows, Invalid("cannot_value", detail, field="model"))
    found |= unfit_histories(valuation.batch, setting.fixings)
    if setting.currency:
        currencies = valuation.batch.label("currency")
        for other in set(currencies.tolist()) - {setting.currency}:
            detail = f"the bond is in {other} and the model in {setting.currency}"
            refuse(currencies == other, Invalid("currency_mismatch", detail, field="currency"))
    return found


def _lacking_rates(valuation: Valuation) -> dict[int, Invalid]:
    """The floaters whose coupons cannot be had."""
    if not (coupons := valuation.resolved.coupons):
        return {}
    setting, kinds = valuation.setting, valuation.positions.quote_kinds
    unknown = coupons.any_of(coupons.is_open)
    by_yield = np.isin(kinds, (Quote.YIELD, Quote.DISCOUNT_MARGIN))
    unindexed = unknown & np.isnan(valuation.index_levels)
    rows = unindexed & (by_yield | np.isnan(valuation.flows.accrued))
    if (to_worst := unindexed & (kinds == Quote.YIELD_TO_WORST)).any():
        rows |= to_worst & ~np.isfinite(valuation.dirty)
    detail = "the bond's floating.index has no fixing yet: upload one, or give a benchmark"
    found = dict.fromkeys(
        rows.nonzero()[0].tolist(), Invalid("no_fixing", detail, field="floating.index")
    )
    if setting.model and not setting.curve:
        detail = (
            "a floating coupon needs a default-free curve: give benchmark, or the model's rates"
        )
        found |= dict.fromkeys(
            unknown.nonzero()[0].tolist(), Invalid("no_curve", detail, field="benchmark")
        )
    return found | coupons.lacking()


class _Pricer:
    def __init__(self, measures: Sequence[Measure], results: Results) -> None:
        self._measures, self._results = measures, results

    def price_but_for(
        self, refused: Mapping[int, Problem], valuation: Valuation, places: Ints
    ) -> None:
        if not refused:
            self._price(valuation, places)
            return
        rows = list(refused)
        self._results.failures.update(zip(places[rows].tolist(), refused.values(), strict=True))
        if len(sound := np.delete(np.arange(len(places)), rows)):
            self._price(valuation.part(sound), places[sound])

    def _price(self, valuation: Valuation, places: Ints) -> None:
        """If a model refuses some bonds, they are priced apart from the others."""
        try:
            if lacking := _lacking_rates(valuation):
                self.price_but_for(lacking, valuation, places)
                return
            usable = (valuation.dirty > 0) & (valuation.dirty < np.inf)
            if usable.all():
                self._results.parts.append(self._measured(valuation, places))
                return
        except Invalid as problem:
            blamed = _blamed(valuation, problem)
            if blamed.all():
                self._results.failures.update(dict.fromkeys(places.tolist(), problem))
                return
            for rows in (blamed.nonzero()[0], (~blamed).nonzero()[0]):
                self._price(valuation.part(rows), places[rows])
            return
        detail = "the quote or the model gives no finite dirty price above zero"
        refused = dict.fromkeys((~usable).nonzero()[0].tolist(), Invalid("no_price", detail))
        self.price_but_for(refused, valuation, places)

    def _measured(self, valuation: Valuation, places: Ints) -> Priced:
        columns: dict[str, Column | None] = {}
        errors: dict[str, Failed] = {}
        for measure in self._measures:
            try:
                columns[measure.name] = column = measure.compute(valuation)
            except Invalid as problem:
                if not _blamed(valuation, problem).all():
                    raise
                columns[measure.name] = None
                errors[measure.name] = Failed(np.arange(len(places)), problem)
                continue
            if measure.failure and (missing := gaps(column)) is not None and missing.any():
                errors[measure.name] = Failed(missing.nonzero()[0], Invalid(*measure.failure))

        columns["exercise"] = styles = np.array(["none"], object).repeat(len(places))
        styles[valuation.option_rows] = exercise_for(valuation.setting).style
        if (notionals := valuation.positions.notionals) is not None:
            columns["notional"] = notionals
            columns["market_value"] = notionals * valuation.dirty / 100
        names = {measure.name for measure in self._measures}
        return Priced(places, columns, find_warnings(valuation, names), errors)


def _blamed(valuation: Valuation, problem: Invalid) -> Bools:
    """The rows that a model's refusal is about: never none."""
    if isinstance(problem, OutOfReach):
        last_days = valuation.flows.day[valuation.flows.offsets[1:] - 1]
        years = (last_days - valuation.setting.today) / DAYS_PER_YEAR
        return np.asarray(years >= min(problem.years, years.max()))
    if isinstance(problem, CannotExercise):
        return np.isin(np.arange(len(valuation)), valuation.option_rows[problem.rows])
    return np.ones(len(valuation), bool)

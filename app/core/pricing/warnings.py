"""What a reader should know about each price, and how its provisions were treated."""

from collections.abc import Iterator, Set
from typing import Any

import numpy as np

from app.core.dates.currencies import MARKETS
from app.core.dates.days import DAYS_PER_YEAR
from app.core.instruments.bonds.columns import NO_DATE
from app.core.instruments.bonds.doubts import doubts_about_terms
from app.core.instruments.bonds.provisions import USUAL_NOTICE_DAYS
from app.core.instruments.bonds.record import AMERICAN, HORIZON_YEAR
from app.core.models.base import CallModel, RateModel, face_recovered
from app.core.models.coverage import beyond_curve
from app.core.models.marks import MarksBonds
from app.core.models.stack import Alone
from app.core.numerics.arrays import Bools, Ints, owners
from app.core.pricing.coupons import Coupons
from app.core.pricing.make_whole import make_whole_flows
from app.core.pricing.payments import Payments
from app.core.pricing.request import Quote
from app.core.pricing.results import Cells, Flagged
from app.core.pricing.valuation import Valuation
from app.core.schema import BASIS_POINT

_RISK_AFTER_EXERCISE = {
    "effective_duration",
    "effective_convexity",
    "key_rate_dv01",
    "cs01",
    "scenarios",
    "profits",
}
_TO_A_CALL = {
    "yield_to_worst",
    "duration_to_worst",
    "yields_to_call",
    "oas",
    "option_value",
    "z_spread_to_worst",
    "g_spread_to_worst",
}
_TO_WORST = {
    "yield_to_worst",
    "worst_date",
    "duration_to_worst",
    "g_spread_to_worst",
    "z_spread_to_worst",
}
_AT_A_FLAT_INDEX = _TO_WORST | {
    "yield",
    "discount_margin",
    "g_spread",
    "g_spread_to_average_life",
    "modified_duration",
    "macaulay_duration",
    "convexity",
    "dv01",
}
_QUOTED_AT_A_FLAT_INDEX = {Quote.YIELD, Quote.YIELD_TO_WORST, Quote.DISCOUNT_MARGIN, Quote.G_SPREAD}
_OVER_SWAPS = {"i_spread", "asset_swap_spread"}
_FIXING_SLACK_DAYS = 10
_SLACK = 1e-9
_LEAST_SHARE_OF_RISK = 0.8


def _where(rows: Bools, code: str, message: str) -> Flagged:
    return Flagged(rows.nonzero()[0], code, message)


def find_warnings(valuation: Valuation, measures: Set[str]) -> list[Flagged]:
    everywhere = [
        Flagged(np.arange(len(valuation)), notice.code, notice.message)
        for notice in valuation.setting.warnings
    ]
    return everywhere + [flagged for flagged in _found(valuation, measures) if len(flagged.rows)]


def _found(valuation: Valuation, wanted: Set[str]) -> Iterator[Flagged]:
    has_risk = bool(_RISK_AFTER_EXERCISE & wanted)
    if valuation.setting.asked.settlement is None:
        when_issued = valuation.settlement == valuation.batch.terms["dated_date"]
        yield _where(when_issued, "when_issued", "the bond settles on its dated_date")
    yield from (_where(*doubt) for doubt in doubts_about_terms(valuation.batch))
    if len(valuation.option_rows):
        if not valuation.exercise.adjusts_for_options:
            yield from _provisions(valuation, has_risk)
        if has_risk or _TO_A_CALL & wanted:
            yield from _imminent_calls(valuation)
        if valuation.exercise.adjusts_for_options or "make_whole_price" in wanted:
            yield from _open_ended_make_wholes(valuation)
    if coupons := valuation.resolved.coupons:
        yield from _floating(valuation, coupons, wanted)
    if "cash_flows" in wanted:
        message = f"the list stops in {HORIZON_YEAR}; values count its last year's flows for ever"
        yield _where(valuation.batch.is_perpetual, "flows_cut", message)
    yield from _coverage(valuation)
    yield from _beyond_curves(valuation)
    if "asset_swap_spread" in wanted:
        message = "the swap conventions of the currency are not known, so the leg is on ACT/360"
        is_known = np.isin(valuation.batch.label("currency"), list(MARKETS))
        yield _where(~is_known, "convention_assumed", message)
    if valuation.setting.model is None:
        return
    if _OVER_SWAPS & wanted and valuation.setting.curve is not valuation.model:
        message = (
            "swap spreads are over the credit model's own rates: give a swap curve as benchmark"
        )
        lacks = np.full(len(valuation), valuation.setting.benchmark is None)
        yield _where(lacks, "no_benchmark", message)
    if isinstance(valuation.model, MarksBonds):
        message = "the model has seen no quote of this bond, and marks it on the issuer's curve"
        yield _where(np.isnan(valuation.marks.ages), "never_quoted", message)
    if valuation.setting.asked_for_quotes:
        message = "the history has no quote for this bond, so it is at the model's price"
        yield _where(valuation.positions.quote_kinds == Quote.NONE, "not_quoted", message)
    if not isinstance(valuation.model, RateModel) and valuation.model.default_free():
        above = valuation.straight_price > valuation.default_free_price + _SLACK
        yield _where(above, "negative_spread", "the model values the bond above a default-free one")
    if has_risk and face_recovered(valuation.model, np.ones(1)).any():
        yield from _recovery_in_risk(valuation)
    if isinstance(valuation.model, CallModel) and len(valuation.option_rows):
        yield from _call_model(valuation, valuation.model)


def _floating(valuation: Valuation, coupons: Coupons, wanted: Set[str]) -> Iterator[Flagged]:
    setting, terms = valuation.setting, valuation.batch.terms
    if not setting.asked.hull_white:
        message = "the floor counts only where the projected rate is below it: give hull_white"
        yield _where(coupons.any_of(coupons.has_floor), "floor_option_ignored", message)
        message = "the cap counts only where the projected rate is above it: give hull_white"
        yield _where(coupons.any_of(coupons.has_cap), "cap_option_ignored", message)
    elif len(valuation.option_rows):
        resets = (terms["index_months"] > 12) & coupons.any_of(coupons.is_open)
        message = (
            "between resets the coupon is taken to move with rates, which undervalues options there"
        )
        yield _where(resets & _has_option_between_resets(valuation), "reset_approximated", message)
    if len(valuation.option_rows) and (
        _TO_WORST & wanted or Quote.YIELD_TO_WORST in valuation.quoted_as
    ):
        message = "the index has no fixing, so only the calls before it floats are compared"
        rows = np.isnan(valuation.yields) & np.isfinite(valuation.worst.rate)
        yield _where(rows, "worst_to_call_only", message)
    if _AT_A_FLAT_INDEX & wanted or _QUOTED_AT_A_FLAT_INDEX.intersection(valuation.quoted_as):
        last, is_open = coupons.last_fixed(), coupons.any_of(coupons.is_open)
        message = "the index has no fixing, so the yield holds it at today's rate on the curve"
        yield _where(is_open & (last == NO_DATE) & bool(setting.curve), "index_from_curve", message)
        oldest = setting.today - 31 * terms["index_months"].clip(0, 12) - _FIXING_SLACK_DAYS
        message = "the yield holds the index at a fixing that is older than its tenor"
        yield _where(is_open & (last != NO_DATE) & (last < oldest), "stale_fixing", message)


def _has_option_between_resets(valuation: Valuation) -> Bools:
    batch, terms = valuation.batch, valuation.batch.terms
    found = valuation.provisions.calls & (terms["call_style"] == AMERICAN)
    origin = np.where(terms["floating_start"], terms["floating_start"], terms["dated_date"])
    for schedule in (batch.calls, batch.puts):
        row = owners(schedule.offsets)
        cycle = np.maximum(terms["index_months"][row], 1) * 365.25 / 12
        since = np.maximum(schedule.days - origin[row], 0) % cycle
        found[row[np.minimum(since, cycle - since) > 100]] = True
    return np.asarray(found)


def _provisions(valuation: Valuation, has_risk: bool) -> Iterator[Flagged]:
    model, left = valuation.setting.model, valuation.provisions
    priced = model.priced_provisions() if isinstance(model, CallModel) else ()
    advice = "use another model with hull_white" if priced else "give hull_white"
    whole = left.make_whole & (model is not None and "make_whole" not in priced)
    if whole.any() and not priced and valuation.setting.curve:
        whole &= ~(valuation.z_spread > valuation.batch.terms["make_whole_spread"])
    left_out = {
        "puts": left.puts,
        "calls": left.calls & (priced == ("make_whole",)),
        "make_whole": whole,
    }
    for term, rows in left_out.items():
        message = f"the value leaves out the bond's {term}: {advice}"
        yield _where(rows, "provision_ignored", message)
    if has_risk:
        message = f"risk is to the worst call, not option-adjusted: {advice}"
        yield _where(left.calls, "risk_to_worst", message)


def _imminent_calls(valuation: Valuation) -> Iterator[Flagged]:
    left, clean = valuation.provisions, valuation.dirty - valuation.flows.accrued
    above = (left.next_call < valuation.settlement + USUAL_NOTICE_DAYS) & (
        clean >= left.next_call_price
    )
    soon = left.make_whole & (valuation.batch.terms["call_notice_days"] < USUAL_NOTICE_DAYS)
    if valuation.exercise.adjusts_for_options and valuation.setting.curve and soon.any():
        flows, margins = make_whole_flows(valuation.batch, valuation.settlement)
        owed = Payments.of(flows, valuation.settlement, valuation.setting.today).prices_at_spread(
            valuation.curve.log_discount, margins, 0
        )
        above |= soon & (clean >= 100) & (valuation.dirty >= owed)
    message = (
        f"the price is not below a call that can be paid within {USUAL_NOTICE_DAYS} days, so "
        "yields, spreads and risk after exercise turn on a few days: check call_notice_days"
    )
    yield _where(above, "call_imminent", message)


def _open_ended_make_wholes(valuation: Valuation) -> Iterator[Flagged]:
    open_ended = valuation.batch.terms["make_whole_until"] == NO_DATE
    rows = valuation.provisions.make_whole & valuation.provisions.calls & open_ended
    message = "the make-whole is taken to maturity: give until if it ends at the first call"
    yield _where(rows, "make_whole_to_maturity", message)


def _recovery_in_risk(valuation: Valuation) -> Iterator[Flagged]:
    """A recovery comes sooner than the promised flows, at whose spread risk is measured."""
    payments, curve = valuation.payments, valuation.curve.log_discount
    spreads = payments.spreads_at_price(curve, valuation.straight_price, 0)
    held = payments.prices_at_spread(curve, spreads + BASIS_POINT, 0) - valuation.straight_price
    shifted = valuation.models.with_rates_shifted(BASIS_POINT)
    change = shifted.dirty_prices(payments) - valuation.straight_price
    message = (
        "rate risk holds the spread of the promised flows, and the model's price, which counts "
        "on a recovery, moves much less: see model_duration"
    )
    short = (change / held < _LEAST_SHARE_OF_RISK) & ~valuation.batch.floats
    yield _where(short, "risk_ignores_recovery", message)


def _coverage(valuation: Valuation) -> Iterator[Flagged]:
    if not valuation.setting.coverages:
        return
    reach, fitted_issuer = (
        each[valuation.positions.members] for each in valuation.setting.coverage
    )
    latest = valuation.setting.today + reach * DAYS_PER_YEAR + 7
    for (years,), rows in _by_value(valuation.batch.terms["maturity"] > latest, reach):
        message = f"cash flows run past the {years:.3g} years that the model was fitted to"
        yield Flagged(rows, "maturity_extrapolated", message)
    if not isinstance(valuation.model, RateModel):
        issuers = valuation.batch.label("issuer")
        differ = (issuers != fitted_issuer) & issuers.astype(bool) & fitted_issuer.astype(bool)
        for (fitted, each), rows in _by_value(differ, fitted_issuer, issuers):
            yield Flagged(rows, "other_issuer", f"the model is of {fitted}, the bond of {each}")


def _beyond_curves(valuation: Valuation) -> Iterator[Flagged]:
    """Of the benchmark, and of the default-free curve under the model: the shorter counts."""
    setting = valuation.setting
    if models := list(filter(None, (setting.benchmark, setting.model))):
        reach = min(model.curve_reach() for model in models)
        years = (valuation.batch.terms["maturity"] - setting.today) / DAYS_PER_YEAR
        rows, notice = beyond_curve(reach, years)
        yield _where(rows, notice.code, notice.message)


def _by_value(chosen: Bools, *columns: Cells) -> Iterator[tuple[tuple[Any, ...], Ints]]:
    """The chosen rows, in groups that agree in the columns."""
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, *values in zip(
        *(c[chosen].tolist() for c in (np.arange(len(chosen)), *columns)), strict=True
    ):
        groups.setdefault(tuple(values), []).append(row)
    return ((values, np.array(rows)) for values, rows in groups.items())


def _call_model(valuation: Valuation, model: CallModel) -> Iterator[Flagged]:
    terms, left, today = valuation.batch.terms, valuation.provisions, valuation.setting.today
    exposures = model.exposures(valuation.batch, np.arange(len(valuation)), left, today)
    message = "the model values the bond above a straight one: prefer optimal exercise (hull_white)"
    yield _where(
        valuation.model_price > valuation.straight_price + _SLACK, "negative_call_cost", message
    )
    if (exact := model.exact()) is not model:
        exactly = valuation.models._replace(stack=Alone(exact))
        distances = valuation.model_price - valuation.after_exercise(
            exactly, valuation.straight_price
        )
        for row in exposures.any.nonzero()[0].tolist():
            message = f"the series' price is {distances[row]:+.6g} from the exact one"
            yield Flagged(np.array([row]), "series_error", message)
    if "make_whole" in model.priced_provisions():
        until = np.where(left.calls, left.next_call, terms["maturity"])
        ends_early = left.make_whole & (terms["make_whole_end"] < until)
        is_used = ~left.calls | (np.isfinite(exposures.coupon) & (exposures.first_call > 0))
        message = "the call spread runs on past the make-whole's end; hull_white does not"
        yield _where(ends_early & is_used, "call_protection_ignored", message)
    if model.provision != "calls":
        return
    protected = left.next_call > valuation.settlement + np.maximum(terms["call_notice_days"], 1)
    protected &= exposures.first_call == 0
    message = "the call spread ignores call protection and the call price; hull_white does not"
    if model.waits_for_first_call(np.zeros(1, bool)).all():
        message = (
            "the call spread ignores the call price, and gaps between calls; hull_white does not"
        )
    yield _where(protected | (left.next_call_price > 100), "call_protection_ignored", message)
    message = "the call spread takes one coupon, so it is given the mean over the remaining life"
    yield _where(left.calls & left.steps, "coupon_averaged", message)
    coverage = next(iter(valuation.setting.coverages), None)
    if coverage and coverage.min_coupon is not None and coverage.max_coupon is not None:
        low, high = coverage.min_coupon, coverage.max_coupon
        outside = left.calls & ((left.coupon < low) | (left.coupon > high))
        message = f"the model was fitted to coupons from {low:g} to {high:g}"
        yield _where(outside, "coupon_extrapolated", message)

"""What a reader should know about each price, and how its provisions were treated."""

from collections.abc import Iterable, Iterator

import numpy as np

from app.core.bonds.dates import DAYS_PER_YEAR
from app.core.bonds.provisions import USUAL_NOTICE_DAYS
from app.core.models.base import CallModel, RateModel, face_recovered
from app.core.numerics.arrays import Bools
from app.core.pricing.make_whole import make_whole_flows
from app.core.pricing.payments import Payments
from app.core.pricing.valuation import Valuation
from app.core.schema import BASIS_POINT

Found = tuple[int, str, str]
"""A row, a code and a message."""

_RISK_AFTER_EXERCISE = {
    "effective_duration",
    "effective_convexity",
    "key_rate_dv01",
    "cs01",
    "scenarios",
}
_TO_A_CALL = {"yield_to_worst", "duration_to_worst", "yields_to_call", "oas", "option_value"}
_SLACK = 1e-9
_LEAST_SHARE_OF_RISK = 0.8


def exercise_style(v: Valuation) -> str:
    """For a bond that has a provision."""
    if isinstance(v.setting.model, CallModel):
        return "intensity"
    return "optimal" if v.setting.asked.hull_white else "worst"


def _where(rows: Bools, code: str, message: str) -> Iterator[Found]:
    return ((row, code, message) for row in rows.nonzero()[0].tolist())


def find_warnings(v: Valuation, measures: Iterable[str]) -> Iterator[Found]:
    asked, wanted = v.setting.asked, set(measures)
    has_risk = bool(_RISK_AFTER_EXERCISE & wanted)
    if asked.settlement is None:
        when_issued = v.settlement == v.batch.terms["dated_date"]
        yield from _where(when_issued, "when_issued", "the bond settles on its dated_date")
    if len(v.option_rows):
        if not asked.hull_white:
            yield from _provisions(v, has_risk)
        if has_risk or _TO_A_CALL & wanted:
            yield from _imminent_calls(v)
        if asked.hull_white or "make_whole_price" in wanted:
            yield from _open_ended_make_wholes(v)
    if v.setting.model is None:
        return
    yield from _coverage(v)
    if not isinstance(v.model, RateModel) and v.model.default_free():
        above = v.straight_price > v.default_free_price + _SLACK
        yield from _where(
            above, "negative_spread", "the model values the bond above a default-free one"
        )
    if has_risk and face_recovered(v.model, np.ones(1)).any():
        yield from _recovery_in_risk(v)
    if isinstance(v.model, CallModel) and len(v.option_rows):
        yield from _call_model(v, v.model)


def _provisions(v: Valuation, has_risk: bool) -> Iterator[Found]:
    model, left = v.setting.model, v.provisions
    priced = model.provision if isinstance(model, CallModel) else None
    advice = "use another model with hull_white" if priced else "give hull_white"
    whole = left.make_whole & (model is not None and priced != "make_whole")
    if whole.any() and not priced and v.setting.curve:
        whole &= ~(v.z_spread > v.batch.terms["make_whole_spread"])
    left_out = {
        "puts": left.puts,
        "calls": left.calls & (priced == "make_whole"),
        "make_whole": whole,
    }
    for term, rows in left_out.items():
        message = f"the value leaves out the bond's {term}: {advice}"
        yield from _where(rows, "provision_ignored", message)
    if has_risk:
        message = f"risk is to the worst call, not option-adjusted: {advice}"
        yield from _where(left.calls, "risk_to_worst", message)


def _imminent_calls(v: Valuation) -> Iterator[Found]:
    left, clean = v.provisions, v.dirty - v.flows.accrued
    above = (left.next_call < v.settlement + USUAL_NOTICE_DAYS) & (clean >= left.next_call_price)
    soon = left.make_whole & (v.batch.terms["notice_days"] < USUAL_NOTICE_DAYS)
    if v.setting.asked.hull_white and v.setting.curve and soon.any():
        flows, margins = make_whole_flows(v.batch, v.settlement)
        owed = Payments.of(flows, v.settlement, v.today).prices_at_spread(
            v.curve.log_discount, margins, 0
        )
        above |= soon & (clean >= 100) & (v.dirty >= owed)
    message = (
        f"the price is not below a call that can be paid within {USUAL_NOTICE_DAYS} days, so "
        "yields, spreads and risk after exercise turn on a few days: check call_notice_days"
    )
    yield from _where(above, "call_imminent", message)


def _open_ended_make_wholes(v: Valuation) -> Iterator[Found]:
    for row in (v.provisions.make_whole & v.provisions.calls).nonzero()[0].tolist():
        if v.batch.bonds[row].make_whole_until is None:
            message = "the make-whole is taken to maturity: give until if it ends at the first call"
            yield row, "make_whole_to_maturity", message


def _recovery_in_risk(v: Valuation) -> Iterator[Found]:
    """A recovery comes sooner than the promised flows, at whose spread risk is measured."""
    payments, curve = v.payments, v.curve.log_discount
    spreads = payments.spreads_at_price(curve, v.straight_price, 0)
    held = payments.prices_at_spread(curve, spreads + BASIS_POINT, 0) - v.straight_price
    own = payments.dirty_prices(v.model.with_rates_shifted(BASIS_POINT)) - v.straight_price
    message = (
        "rate risk holds the spread of the promised flows, and the model's price, which counts "
        "on a recovery, moves much less: see model_duration"
    )
    yield from _where(own / held < _LEAST_SHARE_OF_RISK, "risk_ignores_recovery", message)


def _coverage(v: Valuation) -> Iterator[Found]:
    coverage = v.setting.coverage
    if coverage is None:
        return
    if coverage.max_years is not None:
        latest = v.today + coverage.max_years * DAYS_PER_YEAR + 7
        message = (
            f"cash flows run past the {coverage.max_years:.3g} years that the model was fitted to"
        )
        yield from _where(v.batch.terms["maturity"] > latest, "maturity_extrapolated", message)
    if coverage.issuer and not isinstance(v.model, RateModel):
        for row, bond in enumerate(v.batch.bonds):
            if bond.issuer and bond.issuer != coverage.issuer:
                message = f"the model is of {coverage.issuer}, the bond of {bond.issuer}"
                yield row, "other_issuer", message


def _call_model(v: Valuation, model: CallModel) -> Iterator[Found]:
    terms, left, coverage = v.batch.terms, v.provisions, v.setting.coverage
    message = "the model values the bond above a straight one: prefer optimal exercise (hull_white)"
    yield from _where(v.model_price > v.straight_price + _SLACK, "negative_call_cost", message)
    if (exact := model.exact()) is not model:
        distances = v.model_price - v.price_on(exact, v.straight_price)
        for row in np.isfinite(model.exposures(terms, left)).nonzero()[0].tolist():
            message = f"the series' price is {distances[row]:+.6g} from the exact one"
            yield row, "series_error", message
    if model.provision != "calls":
        ends_early = left.make_whole & ~left.calls & (terms["make_whole_end"] < terms["maturity"])
        message = "the call spread runs to maturity, past the make-whole's end; hull_white does not"
        yield from _where(ends_early, "call_protection_ignored", message)
        return
    protected = left.next_call > v.settlement + np.maximum(terms["notice_days"], 1)
    message = "the call spread ignores call protection and the call price; hull_white does not"
    yield from _where(protected | (left.next_call_price > 100), "call_protection_ignored", message)
    message = "the call spread takes one coupon, so it is given the mean over the remaining life"
    yield from _where(left.calls & left.steps, "coupon_averaged", message)
    if coverage and coverage.min_coupon is not None and coverage.max_coupon is not None:
        low, high = coverage.min_coupon, coverage.max_coupon
        outside = left.calls & ((left.coupon < low) | (left.coupon > high))
        message = f"the model was fitted to coupons from {low:g} to {high:g}"
        yield from _where(outside, "coupon_extrapolated", message)

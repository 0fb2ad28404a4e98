"""Every measure of a CDS, and a batch of them priced into columns."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from app.core.dates.days import numpy_dates
from app.core.errors import Invalid
from app.core.instruments.cds.dates import cash_settlement
from app.core.numerics.arrays import Ints
from app.core.pricing.cds.curves import no_hazard
from app.core.pricing.cds.valuation import CdsValuation
from app.core.pricing.declaration import Declared
from app.core.pricing.results import Cells, Column, Failed, Priced, Results, gaps

CdsMeasure = Declared[CdsValuation]


def _settlement(cds: CdsValuation) -> Cells:
    return numpy_dates(np.full(len(cds.trades.maturity), cash_settlement(cds.today)))


_DECLARED: tuple[CdsMeasure, ...] = (
    CdsMeasure(
        "maturity", "The last day of protection.", "date",
        lambda cds: numpy_dates(cds.trades.maturity), dt.date, default=True,
    ),
    CdsMeasure(
        "settlement", "Of the cash, three weekdays on.", "date", _settlement, dt.date, default=True,
    ),
    CdsMeasure(
        "recovery", "The item's, or else its hazard model's, or else 0.4.", "%",
        lambda cds: cds.trades.recovery, default=True,
    ),
    CdsMeasure(
        "upfront", "Clean, paid by the buyer: at the quote, or else on the model.", "per 100",
        lambda cds: cds.values.upfront, default=True, additive=True,
    ),
    CdsMeasure(
        "par_spread", "The coupon at which the upfront would be zero.", "bp",
        lambda cds: cds.values.spread, default=True,
    ),
    CdsMeasure(
        "accrued", "The coupon up to the step-in day, which the buyer is paid back.", "per 100",
        lambda cds: cds.accrued, default=True, additive=True,
    ),
    CdsMeasure(
        "cs01", "The buyer's gain when the quote, or else each of the curve's, rises by 1 bp.",
        "per 100", lambda cds: cds.values.cs01, default=True, additive=True,
    ),
    CdsMeasure(
        "jump_to_default", "The buyer's gain: the loss that is paid, less the upfront.", "per 100",
        lambda cds: 100 * (1 - cds.trades.recovery) - cds.values.upfront,
        default=True, additive=True,
    ),
    CdsMeasure(
        "key_rate_dv01",
        "By tenor: the buyer's gain when that part of the zero curve falls by 1 bp.",
        "per 100", CdsValuation.key_rate_dv01, dict[str, float], additive=True,
    ),
    CdsMeasure(
        "model_upfront", "On the hazard curve, whatever the quote.", "per 100",
        lambda cds: cds.model_upfront, needs="hazard", additive=True,
    ),
    CdsMeasure(
        "model_spread", "The par spread on the hazard curve, whatever the quote.", "bp",
        lambda cds: cds.model_spread, needs="hazard",
    ),
    CdsMeasure(
        "cs01_by_tenor", "By CDS tenor: the rise in `model_upfront` for 1 bp on that spread.",
        "per 100", CdsValuation.cs01_by_tenor, dict[str, float], needs="hazard", additive=True,
    ),
)  # fmt: skip
CDS_MEASURES = {measure.name: measure for measure in _DECLARED}

if TYPE_CHECKING:
    CdsMeasureName = str
else:
    CdsMeasureName = Literal[tuple(CDS_MEASURES)]


def price_cds(
    valuation: CdsValuation, measures: Sequence[CdsMeasure], places: Ints, into: Results
) -> Priced | None:
    """Add the trades to the results, as the items at `places`. Returns the part that was priced."""
    trades = valuation.trades
    if not valuation.has_curves and not trades.is_quoted.all():
        detail = "give the item a quote (spread or upfront), or a hazard model"
        problem, failed = Invalid("no_quote", detail), ~trades.is_quoted
    else:
        detail = (
            "no flat intensity gives this quote: an upfront lies between minus the coupons' "
            "value and the loss at default"
        )
        problem, failed = Invalid("no_spread", detail), ~np.isfinite(valuation.values.upfront)
    if failed.any():
        into.failures.update(dict.fromkeys(places[failed].tolist(), problem))
        if not len(kept := (~failed).nonzero()[0]):
            return None
        return price_cds(replace(valuation, trades=trades.take(kept)), measures, places[kept], into)

    columns: dict[str, Column | None] = {}
    errors: dict[str, Failed] = {}
    for measure in measures:
        if measure.needs == "hazard" and not valuation.has_curves:
            problem = no_hazard(measure.name, valuation.models[0])
            columns[measure.name], errors[measure.name] = (
                None,
                Failed(np.arange(len(places)), problem),
            )
            continue
        columns[measure.name] = column = measure.compute(valuation)
        if measure.failure and (missing := gaps(column)) is not None and missing.any():
            errors[measure.name] = Failed(missing.nonzero()[0], Invalid(*measure.failure))
    if np.isfinite(trades.notional).any():
        columns["notional"] = trades.notional
        columns["market_value"] = (
            trades.notional * (valuation.values.upfront - valuation.accrued) / 100
        )
    into.parts.append(priced := Priced(places, columns, [], errors))
    return priced

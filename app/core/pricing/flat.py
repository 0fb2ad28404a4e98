"""The figures of defaulted bonds, which trade flat: a price, and no cash flows to discount."""

from collections.abc import Sequence

import numpy as np

from app.core.curves.tenors import label_from_years
from app.core.dates.days import numpy_dates
from app.core.numerics.arrays import Ints
from app.core.pricing.measures import Measure
from app.core.pricing.request import Instructions
from app.core.pricing.results import Column, Flagged, Listed, Priced
from app.core.pricing.valuation import Positions

DEFAULTED = "defaulted"
_NO_RISK = (
    "accrued",
    "macaulay_duration",
    "modified_duration",
    "convexity",
    "dv01",
    "duration_to_worst",
    "option_value",
    "effective_duration",
    "effective_convexity",
    "model_duration",
    "cs01",
    "jump_to_default",
)


def priced_flat(
    asked: Instructions, measures: Sequence[Measure], positions: Positions, places: Ints
) -> Priced:
    """Each position has a price as its quote. A measure that has no meaning is null."""
    rows, prices = np.arange(len(places)), positions.quotes
    zeros, settlement = np.zeros(len(rows)), asked.settlements_of(positions.batch)
    no_flows = {"date": numpy_dates(rows[:0])} | dict.fromkeys(
        ("interest", "principal", "amount"), zeros[:0]
    )
    known: dict[str, Column] = {
        **dict.fromkeys(_NO_RISK, zeros),
        "settlement": numpy_dates(settlement),
        "clean_price": prices,
        "dirty_price": prices,
        "cash_flows": Listed(np.zeros(len(rows) + 1, np.int64), no_flows),
        "key_rate_dv01": dict.fromkeys(map(label_from_years, asked.key_rate_tenors), zeros),
        "scenarios": {
            one.name: {"clean_price": prices, "change": zeros} for one in asked.scenarios
        },
    }
    columns = {
        one.name: one.when_flat(positions) if one.when_flat else known.get(one.name)
        for one in measures
    }
    columns["exercise"] = np.full(len(rows), "none", object)
    if (notionals := positions.notionals) is not None:
        columns |= {"notional": notionals, "market_value": notionals * prices / 100}
    message = "it has defaulted: it trades flat, and has no yield and no rate risk"
    return Priced(places, columns, [Flagged(rows, DEFAULTED, message)], {})

"""A small simulated desk, and its close."""

import datetime as dt

import numpy as np

from tests.support.api import CURVE
from tests.support.markets import load_zero_rates
from tests.support.models import hazard

DAYS = ["2024-03-13", "2024-03-14", "2024-03-15"]
CURVE_STEP = {"kind": "zero_curve", "name": "govt", "yields": "zero"}
FIT = {
    "kind": "hazard",
    "rates": "govt",
    "quotes": "q",
    "recovery": 0.4,
    "recovery_of": "face",
    "loss": "robust",
}
PRICES = {"positions": "p", "quotes": "q", "model_by": ["corp.{issuer}", "market"]}
CLOSE = {
    "name": "close",
    "date": DAYS[-1],
    "calibrations": [
        CURVE_STEP,
        FIT | {"name": "market"},
        FIT | {"name": "corp", "group_by": "issuer"},
    ],
    "prices": PRICES,
}


def load_desk(api, sizes=(8, 8, 8, 1)):
    """Issuers with so many bonds each. Rates rise by 10 bp a day. Returns prices by date and id."""
    bonds = [
        {"id": f"I{issuer}-{n}", "issuer": f"I{issuer}", "rating": "AB"[issuer % 2]}
        | {"coupon": 0.03 + 0.004 * n, "maturity": f"{2030 - n + 3 * (n % 4) * 2}-0{n + 1}-15"}
        for issuer, size in enumerate(sizes)
        for n in range(size)
    ]
    api.post("/v1/bonds", bonds)
    rates = [np.add(CURVE["zero_rates"], 0.001 * day) for day in range(len(DAYS))]
    load_zero_rates(api, "zero", list(map(dt.date.fromisoformat, DAYS)), CURVE["tenors"], rates)
    quoted = {}
    for date, own in zip(DAYS, rates, strict=True):
        curve = CURVE | {"zero_rates": own.tolist()}
        items = [
            {
                "bond": b["id"],
                "model": hazard("face", 0.01 + 0.001 * int(b["issuer"][1:]), rates=curve),
            }
            for b in bonds
        ]
        quoted[date] = {one["id"]: one["clean_price"] for one in api.prices(items, date=date)}
    api.post(
        "/v1/quotes/q",
        [
            {"date": d, "id": i, "clean_price": p}
            for d, own in quoted.items()
            for i, p in own.items()
        ],
    )
    api.post(
        "/v1/positions/p",
        [
            {"date": DAYS[0], "id": bond["id"], "notional": 1e5 * (n - 3.5)}
            for n, bond in enumerate(bonds)
        ],
    )
    return quoted

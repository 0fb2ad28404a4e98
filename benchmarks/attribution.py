"""A month's attribution of a real fund's bonds, with simulated daily quotes and trades."""

import numpy as np
import pyarrow as pa

from benchmarks.books import quantlib_loop
from benchmarks.issuers import fund_items
from benchmarks.measure import cost, deployed, require_real_data, side_by_side
from tests.support.markets import FUND_CLOSE, load_fund
from tests.support.tables import arrow_bytes

TRADES_A_DAY = 100


def load_month(api):
    """Returns its last day."""
    random = np.random.default_rng(0)
    quoted = {one["id"]: one["clean_price"] for one in api.get("/v1/quotes/fund")["items"]}
    held = api.get("/v1/positions/fund")["items"]
    ids, faces = (np.array([one[name] for one in held]) for name in ("id", "notional"))
    prices = np.array([quoted[bond] for bond in ids])
    for day in np.busday_offset(FUND_CLOSE["date"], range(1, 22)).tolist():
        api.calibrate(kind="zero_curve", name="govt", yields="h15", date=str(day))
        prices = prices + random.normal(0, 0.1, len(ids))
        rows = random.choice(len(ids), TRADES_A_DAY, replace=False)
        bought = (faces[rows] * random.uniform(-0.3, 0.3, TRADES_A_DAY)).round(-3)
        faces[rows] += bought
        tables = {
            "quotes": {"id": ids, "clean_price": prices},
            "positions": {"id": ids, "notional": faces},
            "trades": {"id": ids[rows], "notional": bought, "clean_price": prices[rows] + 0.05},
        }
        for kind, columns in tables.items():
            table = pa.table({"date": [day] * len(columns["id"]), **columns})
            api.post(f"/v1/{kind}/fund", arrow_bytes(table))
    return day


def run():
    require_real_data()
    items = fund_items()
    with deployed() as deployment:
        api = deployment.serve().api()
        load_fund(api)
        request = dict.fromkeys(("positions", "quotes", "trades"), "fund") | {"benchmark": "govt"}
        request |= {"start": FUND_CLOSE["date"], "end": str(load_month(api))}
        totals = api.post("/v1/attribution", request)["totals"]
        assert (totals["failed"], "unexplained_trade" in totals.get("warnings", ())) == (0, False)
        peer, ours = side_by_side(
            lambda: quantlib_loop(items), lambda: api.post("/v1/attribution", request)
        )
        yield cost(
            "A month of positions and trades", ours, "QuantLib prices the book once", peer, 5
        )

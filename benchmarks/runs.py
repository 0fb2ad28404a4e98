"""The close: a real fund's, and a simulated million positions on Postgres."""

import datetime as dt

import numpy as np
import pyarrow as pa

from benchmarks.books import megabytes, quantlib_loop
from benchmarks.issuers import fund_items
from benchmarks.measure import (
    Row,
    cost,
    deployed,
    require_real_data,
    seconds,
    shown,
    side_by_side,
    speedup,
)
from tests.support.api import CURVE, DATE
from tests.support.markets import FUND_CLOSE, load_fund
from tests.support.models import hazard
from tests.support.tables import arrow_bytes

ISSUERS, AT_ONCE = 1000, 100_000


def closed(api, request, path="/v1/runs"):
    run = api.post(path, request)
    while run["status"] in ("queued", "running"):
        run = api.finished(run["id"], 280)
    assert (run["status"], run["failed"]) == ("succeeded", 0), run["error"]
    return run


def real_fund():
    items = fund_items()
    with deployed() as deployment:
        api = deployment.serve().api()
        load_fund(api)
        first = seconds(lambda: closed(api, FUND_CLOSE))
        peer, ours = side_by_side(lambda: quantlib_loop(items), lambda: closed(api, FUND_CLOSE))
        yardstick = "QuantLib prices the book once"
        yield cost(
            "A real fund's close, from the request to stored marks", ours, yardstick, peer, 6
        )
        yield cost("A worker's first", first, yardstick, peer, None)
        runs, quote = [closed(api, FUND_CLOSE)], api.get("/v1/quotes/fund")["items"][7]

        def corrected():
            api.post(
                "/v1/quotes/fund", [quote | {"clean_price": quote["clean_price"] + len(runs) / 100}]
            )
            runs.append(closed(api, None, f"/v1/runs/{runs[-1]['id']}/rerun"))

        full, again = side_by_side(lambda: closed(api, FUND_CLOSE), corrected)
        yield cost("A rerun after one correction", again, "the close", full, 1 / 3)
        book = {
            "positions": "fund",
            "quotes": "fund",
            "benchmark": "govt",
            "date": FUND_CLOSE["date"],
        }
        (risk,) = side_by_side(
            lambda: api.post("/v1/value-at-risk", book | {"history": {"yields": "h15"}})
        )
        yield cost("Its value at risk, by 250 revaluations", risk, yardstick, peer, None)


def load_positions(api, count):
    """Simulated bonds of a thousand issuers, each quoted on its issuer's curve."""
    random, today = np.random.default_rng(0), dt.date.fromisoformat(DATE)
    for issuer in range(ISSUERS):
        curve = hazard("face", 0.005 + 0.00002 * issuer, rates=CURVE)
        api.post("/v1/models", {"name": f"corp.I{issuer}", "as_of": DATE, "parameters": curve})
    ids = [f"B{number:07}" for number in range(count)]
    for start in range(0, count, AT_ONCE):
        own = ids[start : start + AT_ONCE]
        terms = {
            "issuer": [f"I{(start + n) * ISSUERS // count}" for n in range(AT_ONCE)],
            "coupon": random.uniform(0.02, 0.08, AT_ONCE).round(4),
            "maturity": [
                today + dt.timedelta(int(n)) for n in random.integers(400, 11_000, AT_ONCE)
            ],
        }
        api.post("/v1/bonds", arrow_bytes(pa.table({"id": own} | terms)))
        asked = {
            "date": DATE,
            "model_by": "corp.{issuer}",
            "measures": "clean_price",
            "format": "arrow",
        }
        prices = pa.ipc.open_stream(
            api.send("/v1/prices", arrow_bytes(pa.table(terms)), **asked).content
        ).read_all()
        quotes = {"date": [today] * AT_ONCE, "id": own, "clean_price": prices["clean_price"]}
        api.post("/v1/quotes/q", arrow_bytes(pa.table(quotes)))
    for name, size in (("all", count), ("tenth", count // 10)):
        held = {"date": [today] * size, "id": ids[:size], "notional": [1e6] * size}
        api.post(f"/v1/positions/{name}", arrow_bytes(pa.table(held)))


def a_million(count=1_000_000):
    def close(name):
        prices = FUND_CLOSE["prices"] | {"positions": name, "quotes": "q"}
        return {"name": name, "date": DATE, "prices": prices}

    with deployed(postgres=True) as deployment:
        server = deployment.serve("--no-worker")
        load_positions(server.api(ready=False), count)
        server.stop()
        server, worker = deployment.serve("--no-worker"), deployment.start("worker")
        api = server.api()
        closed(api, close("tenth"))
        small, idle = megabytes(worker, "VmHWM"), megabytes(server, "VmHWM")
        run = closed(api, close("all"))
        large = megabytes(worker, "VmHWM")
        yield Row(
            "A worker's peak memory, for a million positions",
            f"{large:.0f} MB",
            f"a tenth, {small:.0f} MB",
            large / small,
            at_most=1.3,
        )
        reading = seconds(
            lambda: api.http.get(
                f"/v1/runs/{run['id']}/results", params={"format": "parquet"}
            ).raise_for_status()
        )
        peak = megabytes(server, "VmHWM")
        yield Row(
            f"The API's, to accept it and to give it as Parquet in {shown(reading)}",
            f"{peak:.0f} MB",
            f"a tenth, {idle:.0f} MB",
            peak / idle,
        )
        one = seconds(lambda: closed(api, close("all")))
        deployment.start("worker").first("worker started")
        closed(api, close("tenth"))
        two = seconds(lambda: closed(api, close("all")))
        yield speedup("Their close with key rates, on two workers", two, "one worker", one, 1.6)


def run():
    yield from a_million()
    require_real_data()
    yield from real_fund()

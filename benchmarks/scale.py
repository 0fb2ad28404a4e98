"""Start-up, a fan-out over 1,000 simulated issuers on Postgres, and a million quotes."""

import datetime as dt
import statistics
import time

import numpy as np

from benchmarks.books import megabytes
from benchmarks.latency import for_seconds, p99, store_curve
from benchmarks.measure import Row, cost, deployed, seconds, shown, speedup
from demo import simulate
from tests.support.api import CURVE, DATE
from tests.support.processes import until

ISSUERS = 1000
FIT = {
    "kind": "hazard",
    "name": "all",
    "rates": "curve",
    "quotes": "q",
    "date": DATE,
    "recovery": 0.4,
    "knots": [2, 5, 10],
}


def load_issuers(api):
    random, bonds, rows = np.random.default_rng(0), [], []
    for issuer in range(ISSUERS):
        own = [simulate.bond(f"I{issuer}", 0.05, f"{2025 + 2 * i}-06-15") for i in range(12)]
        hazard = {
            "kind": "hazard",
            "rates": CURVE,
            "recovery": 0.4,
            "intensities": [random.uniform(0.003, 0.08)],
        }
        rows += simulate.quotes(
            simulate.model_of(hazard), dt.date.fromisoformat(DATE), own, 5e-4, random
        )
        bonds += own
    store_curve(api)
    api.store_bonds(bonds)
    api.post("/v1/quotes/q", simulate.quote_file(rows))


def fan_out(api):
    began = time.perf_counter()
    job = api.wait(api.post("/v1/calibrations", FIT | {"group_by": "issuer"})["id"], 280)
    assert len({child["model"] for child in job["children"]} - {None}) == ISSUERS
    return time.perf_counter() - began


def workers():
    with deployed(postgres=True) as deployment:
        server, _ = deployment.serve("--no-worker"), deployment.start("worker")
        api = server.api()
        load_issuers(api)
        one = fan_out(api)
        deployment.start("worker").first("worker started")
        two = fan_out(api)
        yield speedup("1,000 issuers, none lost, two workers", two, "one worker", one, at_least=1.5)

        idle = p99(api, for_seconds(5))
        batch = api.post("/v1/calibrations", FIT | {"group_by": "issuer"})["id"]
        until(lambda: api.wait(batch, 0.2)["progress"] > 0.02)
        single = seconds(lambda: api.calibrate(**FIT, bonds={"issuer": "I0"}))
        busy = p99(api, for_seconds(5))
        assert api.wait(batch, 0)["status"] == "running"
        yield cost("A single job sent during the batch", single, "the batch", two, at_most=0.1)
        yield cost("One-bond p99 during the batch", busy, "idle", idle, at_most=3)


def import_quotes(count):
    """The time, and the growth of the API process's peak memory."""
    days = [dt.date(2020, 1, 1) + dt.timedelta(day) for day in range(count // 1000)]
    prices = iter(np.random.default_rng(0).uniform(80, 120, count).round(3).tolist())
    content = simulate.quote_file(
        (day, f"B{bond}", next(prices)) for day in days for bond in range(1000)
    )
    with deployed() as deployment:
        server = deployment.serve()
        api = server.api()
        before = megabytes(server, "VmHWM")
        return seconds(lambda: api.post("/v1/quotes/q", content)), megabytes(
            server, "VmHWM"
        ) - before


def start_up():
    with deployed() as deployment:
        return seconds(lambda: deployment.serve().api())


def run():
    ready = statistics.median(start_up() for _ in range(5))
    yield Row(
        "From `obligor serve` to ready, once compiled", shown(ready), "5 s", ready / 5, at_most=1
    )
    yield from workers()
    (small, little), (large, much) = import_quotes(100_000), import_quotes(1_000_000)
    what = "Importing a million quotes, a quote"
    yield cost(what, large / 1e6, "100,000", small / 1e5, at_most=1.3)
    yield Row(
        "Its memory, a quote",
        f"{much * 1.048576:.0f} B",
        f"100,000, {little * 10.48576:.0f} B",
        much / little / 10,
        at_most=1.3,
    )

"""A curve for each issuer: a real fund of 394, and 10,000 simulated ones on Postgres."""

import csv

import orjson

from benchmarks.books import megabytes, quantlib_loop, sender
from benchmarks.latency import for_seconds, p99
from benchmarks.measure import (
    Row,
    cost,
    deployed,
    require_real_data,
    seconds,
    side_by_side,
    speedup,
)
from tests.support.api import DATE
from tests.support.markets import FUND_FIT, ISSUER_FITS, load_fund, load_issuers
from tests.support.processes import until
from tests.support.resources import real_data

BOOK = {"date": DATE, "positions": "p", "quotes": "q", "model_by": ["corp.{issuer}"]}


def fit_groups(api, **request):
    job = api.post("/v1/calibrations", request | {"group_by": "issuer"})
    while job["status"] in ("queued", "running"):
        job = api.wait(job["id"], 280)
    assert job["summary"]["statuses"].keys() == {"succeeded"}
    return job["summary"]


def fund_items():
    def rows(name):
        with real_data(f"credit-2024-04-25/{name}.csv").open() as lines:
            return list(csv.DictReader(lines))

    prices = {row["id"]: float(row["clean_price"]) for row in rows("quotes")}
    return [
        {
            "bond": {"coupon": float(row["coupon"]) / 100, "maturity": row["maturity"]},
            "clean_price": prices[row["id"]],
        }
        for row in rows("bonds")
    ]


def real_fund():
    items = fund_items()
    with deployed() as deployment:
        api = deployment.serve().api()
        load_fund(api)
        api.calibrate(**FUND_FIT, name="market")
        peer, free, leaning = side_by_side(
            lambda: quantlib_loop(items),
            lambda: fit_groups(api, **FUND_FIT, name="corp"),
            lambda: fit_groups(api, **FUND_FIT, name="lean", prior="market"),
        )
        yardstick = "QuantLib prices the book once"
        yield cost("394 issuers' fits, submit to stored", free, yardstick, peer, at_most=4)
        yield cost("The same with a prior", leaning, yardstick, peer, at_most=None)
        book = {"date": FUND_FIT["date"], "positions": "fund", "quotes": "fund"}
        many, one = (
            orjson.dumps(book | models)
            for models in ({"model_by": ["corp.{issuer}"]}, {"model": "market"})
        )
        cold = seconds(sender(api, many))
        many, one = side_by_side(sender(api, many), sender(api, one), repeats=31)
        yield cost("Its 2,464 positions on their 394 curves", many, "one curve", one, at_most=2)
        yield cost("The first time, when the curves are read", cold, "one curve", one, at_most=None)


def at_size(deployment, issuers):
    """Seconds to fit and to price, and how far the processes' peak memory grew."""
    server, worker = deployment.serve("--no-worker"), deployment.start("worker")
    api = server.api()
    load_issuers(api, issuers)
    server.stop()
    server = deployment.serve("--no-worker")
    api = server.api()
    before = megabytes(server, "VmHWM") + megabytes(worker, "VmHWM")
    fitting = seconds(lambda: fit_groups(api, **ISSUER_FITS))
    (pricing,) = side_by_side(sender(api, orjson.dumps(BOOK), format="arrow"), repeats=3)
    return api, fitting, pricing, megabytes(server, "VmHWM") + megabytes(worker, "VmHWM") - before


def simulated():
    with deployed(postgres=True) as deployment:
        _, *small = at_size(deployment, 2500)
    with deployed(postgres=True) as deployment:
        api, fitting, pricing, memory = at_size(deployment, 10_000)
        yield cost(
            "10,000 simulated issuers' fits, an issuer",
            fitting / 1e4,
            "2,500",
            small[0] / 2500,
            at_most=1.3,
        )
        yield cost(
            "Their 100,000 positions, a position",
            pricing / 1e5,
            "25,000",
            small[1] / 25e3,
            at_most=1.3,
        )
        yield Row(
            "Peak memory over idle, both",
            f"{memory:.0f} MB",
            f"4 × {small[2]:.0f} MB",
            memory / small[2] / 4,
            at_most=1.3,
        )
        deployment.start("worker").first("worker started")
        two = seconds(lambda: fit_groups(api, **ISSUER_FITS))
        yield speedup("The fits on two workers", two, "one worker", fitting, at_least=1.6)

        idle = p99(api, for_seconds(3))
        batch = api.post("/v1/calibrations", ISSUER_FITS | {"group_by": "issuer"})["id"]
        until(lambda: api.get("/v1/calibrations", limit=1)["items"][0]["progress"] > 0.02)
        single = seconds(lambda: api.calibrate(**ISSUER_FITS, bonds={"issuer": "I0"}))
        busy = p99(api, for_seconds(3))
        assert api.wait(batch, 0)["status"] == "running"
        yield cost("A single job sent during them", single, "all of them", two, at_most=0.1)
        yield cost("One-bond p99 during them", busy, "idle", idle, at_most=3)


def run():
    yield from simulated()
    require_real_data()
    yield from real_fund()

"""The memory that the limits need, and what a small request waits beside large work."""

import datetime as dt
import time
from concurrent.futures import ThreadPoolExecutor

import orjson

from benchmarks.books import FIELDS, book, megabytes, sender
from benchmarks.latency import ONE_BOND, store_curve
from benchmarks.measure import Row, cost, deployed, seconds, shown, side_by_side


def beside(api, large, small):
    """The time of all the `large` actions at once, and of the slowest `small` one meanwhile."""
    with ThreadPoolExecutor(len(large)) as callers:
        began, running, times = time.monotonic(), [callers.submit(one) for one in large], []
        while not all(one.done() for one in running):
            times.append(seconds(small))
            assert api.http.get("/readyz").is_success
            time.sleep(0.05)
        for one in running:
            one.result()
    return time.monotonic() - began, max(times)


def peak(what, server, limit=None):
    used = megabytes(server, "VmHWM")
    return Row(what, f"{used:,.0f} MB", "1,024 MB", used / 1024, at_most=limit)


def too_many_items(server, api):
    item = orjson.dumps(ONE_BOND["items"][0]) + b","
    body = [b'{"date":"2024-03-15","items":[', *[item * (2**20 // len(item))] * 255, b"{}]}"]

    def refused():
        assert api.http.post("/v1/prices", content=iter(body)).status_code == 413

    took, worst = beside(api, [refused], one_bond(api))
    yield cost("One bond, at worst, while 255 MB of items are refused", worst, "that", took, None)
    yield peak("Peak memory after that", server, limit=1)


def selections(server, api):
    items = book(100_000)
    for start in range(0, len(items), 10_000):
        part = enumerate(items[start : start + 10_000], start)
        api.post("/v1/bonds", [item["bond"] | {"id": f"B{n}"} for n, item in part])
    small = sender(api, {"items": items[:1200]})
    (alone,) = side_by_side(small)
    _, worst = beside(api, [sender(api, {"bonds": {}})] * 8, small)
    yield cost(
        "1,200 bonds, at worst, beside eight selections of 100,000", worst, "alone", alone, None
    )
    yield peak("Peak memory after that", server)


def largest_book(server, api):
    calls = [{"date": f"{2025 + n // 12}-{1 + n % 12:02}-15", "price": 100} for n in range(77)]
    bond = {"coupon": 0.05, "maturity": "2032-01-15", "call_style": "bermudan", "calls": calls}
    body = orjson.dumps(FIELDS | {"items": [{"bond": bond}] * 96_000, "measures": ["accrued"]})
    sender(api, body)()
    yield peak(f"Peak memory for {len(body) / 2**20:.0f} MB of bonds with 77 calls each", server)


def largest_upload(server, api):
    days = [dt.date(2010, 1, 1) + dt.timedelta(day) for day in range(3000)]
    rows = "".join(f"{day},B{bond},99.{bond}\n" for day in days for bond in range(1000))
    content = f"date,id,price\n{rows}".encode()
    took, worst = beside(api, [lambda: api.post("/v1/quotes/q", content)], one_bond(api))
    what = "One bond, at worst, during an upload of 3 million quotes"
    yield Row(what, shown(worst), f"the upload, {shown(took)}", worst / took)
    yield peak("Peak memory after that", server)


def one_bond(api):
    return lambda: api.post("/v1/prices", ONE_BOND)


def run():
    for part in (too_many_items, selections, largest_book, largest_upload):
        with deployed() as deployment:
            server = deployment.serve()
            store_curve(api := server.api())
            yield from part(server, api)

"""Start-up, and a million quotes."""

import datetime as dt
import statistics

import numpy as np

from benchmarks.books import megabytes
from benchmarks.measure import Row, cost, deployed, seconds, shown
from demo import simulate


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

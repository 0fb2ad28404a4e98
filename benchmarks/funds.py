"""What it costs to load a real fund's file, with its tie-out and its implied terms."""

from benchmarks.books import quantlib_loop
from benchmarks.issuers import fund_items
from benchmarks.measure import cost, deployed, require_real_data, side_by_side
from tests.support.resources import real_data


def run():
    require_real_data()
    with deployed() as deployment:
        api = deployment.serve().api()
        content = real_data("funds-2021-12-31/LQD.csv").read_bytes()
        bonds = api.post("/v1/holdings/LQD", content, dry_run=True)["bonds"]["rows"]
        items = fund_items()[:bonds]
        peer, ours = side_by_side(
            lambda: quantlib_loop(items),
            lambda: api.post("/v1/holdings/LQD", content, dry_run=True),
        )
        yield cost(
            "Loading and tying out a fund of 2,456 bonds", ours, "QuantLib prices as many", peer, 3
        )

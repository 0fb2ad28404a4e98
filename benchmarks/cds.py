"""CDS from spread to upfront and `cs01`, and the bootstrap of an index's names."""

import random

import numpy as np
import orjson
import QuantLib as ql

from app.core.calibration.hazard.cds import _contracts, cds_days
from app.core.calibration.registry import calibration_adapter
from app.core.calibration.shared.market import Market, Timeline, YieldHistory
from app.core.curves.tenors import years_from_label
from app.core.estimation.panel import Panel
from app.services.models.resolver import model_adapter
from benchmarks.issuers import fit_groups
from benchmarks.measure import deployed, require_real_data, side_by_side, speedup
from tests.support import cds
from tests.support.api import DATE
from tests.support.models import hazard
from tests.support.resources import real_data
from tests.support.tables import arrow_bytes, table_of

COUNT, PEER_COUNT = 10_000, 1000
FIT = {"kind": "hazard", "name": "cds", "cds": "c", "rates": "swaps", "recovery": 0.4}


def conversions(api):
    draw, curve = random.Random(0), cds.discount_curve(DATE)
    items = [
        {
            "tenor": draw.choice(["1Y", "3Y", "5Y", "5Y", "7Y", "10Y"]),
            "coupon": draw.choice([0.01, 0.05]),
            "spread": draw.uniform(0.002, 0.08),
        }
        for _ in range(COUNT)
    ]
    query = {"date": DATE, "model": "swaps", "measures": ["upfront", "cs01"]}
    bodies = orjson.dumps(query | {"items": items}), arrow_bytes(table_of(items))

    def peer():
        found = []
        for item in items[:PEER_COUNT]:
            end = ql.cdsMaturity(
                cds.ql_date(DATE), ql.Period(item["tenor"]), ql.DateGeneration.CDS2015
            )
            spreads = item["spread"], item["spread"] + 1e-4
            found.append(cds.upfronts(curve, end, item["coupon"], 0.4, *spreads)[0])
        return found

    ours = [result["upfront"] for result in api.post("/v1/cds", bodies[0])["results"]]
    assert np.abs(np.subtract(ours[:PEER_COUNT], peer())).max() < 1e-4
    theirs, in_json, in_arrow = side_by_side(
        peer,
        lambda: api.send("/v1/cds", bodies[0]).raise_for_status(),
        lambda: api.send("/v1/cds", bodies[1], format="arrow", **query).raise_for_status(),
    )
    theirs /= PEER_COUNT
    yield speedup("10,000 CDS to upfront and `cs01`, JSON", in_json / COUNT, "QuantLib", theirs, 30)
    yield speedup("The same in Arrow", in_arrow / COUNT, "QuantLib", theirs, 30)


def bootstraps(api):
    api.post("/v1/cds-quotes/c", real_data("credit-2024-04-25/cds-bp.csv").read_bytes(), unit="bp")
    names, date = {}, "2024-04-25"
    for quote in api.get("/v1/cds-quotes/c")["items"]:
        names.setdefault(quote["issuer"], {})[quote["tenor"]] = quote["spread"]
    curve, days = cds.discount_curve(date), np.array([cds.ql_date(date).to_date().toordinal()])
    base = model_adapter().validate_python(hazard("face", 0.0, rates=cds.FLAT_FORWARDS))

    def history(spreads):
        tenors = np.array(list(map(years_from_label, spreads)))
        return YieldHistory("c", "spread", 0, tenors, Panel(days, np.array([[*spreads.values()]])))

    def alone():
        _contracts.cache_clear()
        for issuer, spreads in names.items():
            cds_days(history(spreads), issuer).targets[0].bootstrapped(base)

    def with_reports():
        for issuer, spreads in names.items():
            request = calibration_adapter().validate_python(FIT | {"issuer": issuer})
            market = Market(
                grid={issuer: history(spreads)}, parents={"rates": Timeline(base.rates)}
            )
            request.prepare(market)(lambda _: None)

    theirs, ours, reported, job = side_by_side(
        lambda: [cds.bootstrapped(curve, spreads) for spreads in names.values()],
        alone,
        with_reports,
        lambda: fit_groups(api, **FIT, max_age_days=60),
    )
    yield speedup("125 names from spreads to intensities, in process", ours, "QuantLib", theirs, 10)
    yield speedup("With each one's request and fit report", reported, "QuantLib", theirs)
    yield speedup("The same as a job, submit to stored", job, "QuantLib", theirs)


def run():
    with deployed() as deployment:
        api = deployment.serve().api()
        api.post("/v1/models", {"name": "swaps", "as_of": DATE, "parameters": cds.FLAT_FORWARDS})
        yield from conversions(api)
        require_real_data()
        yield from bootstraps(api)

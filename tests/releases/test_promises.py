"""Programs written against a release keep working, and what it stored still opens."""

import copy
import csv
import json
import lzma
import re
from pathlib import Path

import psycopg
import pytest
from pytest import approx
from sqlalchemy import make_url

from tests.releases.interface import OpenApiLosses, client_names, command_line, settings
from tests.releases.record import FOLDER, KEY, exchange
from tests.releases.script import DATE

RELEASES = sorted(path.parent.name for path in FOLDER.glob("*/interface.json.xz"))
pytestmark = pytest.mark.parametrize("release", RELEASES)

FREE_TO_CHANGE = {"request_id", "detail", "message", "description"}
CORRECTED_DEFAULTS = (".floating.day_count has another default",)
"""A floater's day count follows its currency. ACT/360 gave sterling floaters wrong coupons."""
ON_THE_GRID = 2e-4
"""Optimal exercise is an approximation, which may be refined. Other numbers agree to rounding."""


def recorded(release, name):
    content = lzma.decompress((FOLDER / release / f"{name}.xz").read_bytes())
    return json.loads(content) if name.endswith(".json") else content


def restore(dump, url):
    url = make_url(url)
    if url.drivername == "sqlite":
        Path(url.database).write_bytes(dump)
        return
    address = url.set(drivername="postgresql").render_as_string(hide_password=False)
    with psycopg.connect(address) as connection:
        connection.execute(re.sub(rb"(?m)^\\(un)?restrict .*$", b"", dump))


def differences(old, new, close, path=""):
    """A reply may gain fields and warnings. It may not lose or change any."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name, value in old.items():
            if name not in new:
                yield f"{path}.{name} is gone"
            elif name == "warnings":
                yield from (f"{path} lost {c}" for c in _codes(value) - _codes(new[name]))
            elif name not in FREE_TO_CHANGE:
                yield from differences(value, new[name], close, f"{path}.{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for place, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, close, f"{path}.{place}")
    elif new != (close(old, path) if isinstance(old, float) else old):
        yield f"{path} was {old!r:.80} and is {new!r:.80}"


def _codes(warnings):
    """From a CSV cell, from counts by code, or from a list of warnings."""
    if isinstance(warnings, list):
        return {warning["code"] for warning in warnings}
    return set(warnings.split() if isinstance(warnings, str) else warnings)


def _cell(text):
    try:
        return json.loads(text)
    except ValueError:
        return text


def _comparable(call, reply):
    if "format=csv" in call["path"] and isinstance(reply, str):
        header, *rows = csv.reader(reply.splitlines())
        return [dict(zip(header, map(_cell, row), strict=True)) for row in rows]
    return _cell(reply) if isinstance(reply, str) else reply


def _tolerance(call):
    on_the_grid = isinstance(call["body"], dict) and "hull_white" in call["body"]
    slack = ON_THE_GRID if on_the_grid else 1e-9

    def close(value, path):
        per_100 = 1e4 if path.startswith(".totals") else 1
        return approx(value, rel=1e-7, abs=slack * per_100)

    return close


@pytest.mark.database
def test_its_database_gives_the_same_replies_and_runs_its_open_jobs(deployment, backend, release):
    restore(recorded(release, f"{backend}.dump"), deployment.url)
    then = recorded(release, f"{backend}.json")
    api = deployment.serve("--no-worker").api(ready=False)
    assert api.http.get("/v1/models").status_code == 401
    api.http.headers["Authorization"] = f"Bearer {KEY}"

    changed = []
    for call in then["exchanges"]:
        now = exchange(api, call)
        if call["status"] == 500:
            continue
        assert now["status"] == call["status"], (call["path"], now)
        old, new = (_comparable(call, one["reply"]) for one in (call, now))
        changed += [f"{call['path']}: {d}" for d in differences(old, new, _tolerance(call))]
    assert changed == []

    for listed in api.get("/v1/models", limit=1000)["items"]:
        fit = api.get(f"/v1/models/{listed['id']}")["fit"] or {"warnings": []}
        assert listed["warnings"] == fit["warnings"]

    deployment.start("worker")
    jobs = [api.wait(job_id) for job_id in then["open_jobs"]]
    leaves = [leaf for job in jobs for leaf in job["children"] or [job]]
    assert [job["status"] for job in (*jobs, *leaves)] == ["succeeded"] * (3 + 7)
    made = [model["calibration"] for model in api.get("/v1/models", limit=1000)["items"]]
    assert [made.count(leaf["id"]) for leaf in leaves] == [1] * 7

    for run in map(api.finished, then.get("open_runs", ())):
        assert (run["status"], run["items"], run["failed"]) == ("succeeded", 25, 0)
        jumps = [one["id"] for one in api.exceptions(run) if one["code"] == "jump"]
        assert jumps == (["I1-3"] if run["previous"] else [])
        live = api.post("/v1/prices", run["request"]["prices"] | run["inputs"])
        assert run["totals"]["market_value"] == approx(live["totals"]["market_value"], rel=1e-12)

    for run in api.get("/v1/runs", status="succeeded")["items"]:
        path = f"/v1/runs/{run['id']}"
        assert api.http.get(f"{path}/results?format=xlsx").is_success
        if reviews := [
            {"id": e["id"], "code": e["code"], "note": "seen"} for e in api.exceptions(run)
        ]:
            assert len(api.post(f"{path}/reviews", reviews)["items"]) == len(reviews)
        if quotes := api.get(path)["request"]["prices"].get("quotes"):
            assert api.get(f"{path}/verification", against=quotes)["totals"]["items"] > 0
        if api.get(path)["request"]["prices"].get("positions"):
            again = api.post("/v1/prices", {"run": run["id"]})["totals"]
            assert again["market_value"] == approx(run["totals"]["market_value"], rel=1e-9)

    book = {"bonds": {"issuer": "BOLT"}, "quotes": "market", "model": "corp.BOLT"}
    run = api.run(name="close", date=DATE, prices=book)
    stored = api.get(f"/v1/runs/{run['id']}/results")["results"]
    live = api.post("/v1/prices", book | {"date": DATE})["results"]
    assert [one["model_price"] for one in stored] == [one["model_price"] for one in live] != []


def test_its_database_holds_every_kind_of_model(release):
    schemas = recorded(release, "interface.json")["openapi"]["components"]["schemas"].values()
    offered = {schema.get("properties", {}).get("kind", {}).get("const") for schema in schemas}
    replies = [call["reply"] for call in recorded(release, "sqlite.json")["exchanges"]]
    held = {reply["kind"] for reply in replies if isinstance(reply, dict) and "fit" in reply}
    assert held == offered - {None}


def test_no_route_field_flag_or_setting_is_lost(api, release):
    then = recorded(release, "interface.json")
    losses = OpenApiLosses(then["openapi"], api.get("/openapi.json"))
    assert [loss for loss in losses if not loss.endswith(CORRECTED_DEFAULTS)] == []
    assert set(then["names"]) - {*command_line(), *settings(), *client_names()} == set()


def test_a_loss_would_be_seen(release):
    old = recorded(release, "interface.json")["openapi"]
    new = copy.deepcopy(old)
    schemas = new["components"]["schemas"]
    del new["paths"]["/v1/options"], schemas["PriceResult"]["properties"]["cs01"]
    schemas["HullWhite"]["required"].append("refinement")
    schemas["HullWhite"]["properties"]["kappa"]["maximum"] = 4
    schemas["CurveRequest"]["properties"]["max_age_days"]["default"] = 1
    assert set(OpenApiLosses(old, new)) >= {
        "POST /v1/curves: .max_age_days has another default",
        "POST /v1/options: the route",
        "POST /v1/prices: .hull_white.kappa has a tighter maximum",
        "POST /v1/prices: .hull_white.refinement is now required",
        "POST /v1/prices: .results.(items).cs01",
    }

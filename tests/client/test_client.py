"""The Python client, and one that is generated from the OpenAPI document."""

import datetime as dt
import importlib
import io
import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from pytest import approx

import obligor
from demo.simulate import MARKET
from tests.support.api import CURVE, DATE, InlineClient
from tests.support.closes import CLOSE, CURVE_STEP, DAYS, load_desk
from tests.support.models import HULL_WHITE, MODELS
from tests.support.network import free_port
from tests.support.resources import ROOT

TERMS = {
    "coupon": [0.05, 0.06],
    "maturity": [dt.date(2030, 1, 15), dt.date(2040, 6, 1)],
    "clean_price": [96.5, None],
}


@pytest.fixture
def client(api):
    return InlineClient(api)


def test_every_route_has_a_method_and_a_short_name(api):
    names = [
        one["operationId"]
        for path in api.get("/openapi.json")["paths"].values()
        for one in path.values()
    ]
    assert [name for name in names if not callable(getattr(obligor.Client, name, None))] == []
    assert (len(set(names)), max(map(len, names)) <= 20) == (len(names), True)


def test_importing_it_loads_neither_the_service_nor_numba():
    code = "import obligor, sys; print({'app', 'numba', 'numpy', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT, text=True) == "set()\n"


@pytest.mark.parametrize(
    "make", [pd.DataFrame, pl.DataFrame, pa.table], ids=["pandas", "polars", "arrow"]
)
def test_a_frame_of_bonds_gives_a_frame_of_prices(api, client, make):
    frame = make(TERMS | {"issuer": ["A", "B"]})
    request = {
        "model": CURVE,
        "hull_white": HULL_WHITE,
        "measures": ["yield", "key_rate_dv01"],
        "key_rate_tenors": [2, 10],
    }
    priced = client.price(frame, date=dt.date.fromisoformat(DATE), **request)
    items = [
        {"bond": {"coupon": c, "maturity": str(m)}, "clean_price": p}
        for c, m, p in zip(*TERMS.values(), strict=True)
    ]
    expected = api.prices(items, **request)
    assert type(priced) is type(frame)
    assert np.array(priced["yield"]).tolist() == [one["yield"] for one in expected]
    assert np.array(priced["key_rate_dv01.10Y"]).tolist() == [
        one["key_rate_dv01"]["10Y"] for one in expected
    ]


def test_a_pandas_frame_keeps_its_index_and_says_what_failed(client):
    frame = pd.DataFrame(TERMS | {"notional": [1e6, 2e6]}, index=["x", "y"])
    frame["maturity"] = pd.to_datetime(frame["maturity"])
    frame["rating"] = pd.Categorical(["A", "B"])
    with pytest.warns(obligor.ItemsFailed, match="1 of 2 rows") as told:
        priced = client.price(
            frame, date=pd.Timestamp(DATE), include=["rating"], totals_by="rating"
        )
    assert (told[0].filename, priced.loc["x", "clean_price"], priced.loc["y", "rating"]) == (
        __file__,
        96.5,
        "B",
    )
    assert priced.loc["y", "error"]["type"].endswith("no_quote")
    assert priced.attrs["totals_by"]["rating"]["A"]["notional"] == 1e6
    cds = client.price_cds(
        pd.DataFrame({"tenor": ["5Y"], "coupon": 0.01, "spread": 0.01}), date=DATE, model=CURVE
    )
    assert cds["upfront"][0] == approx(0, abs=1e-9)


def test_a_day_through_the_client(api, client):
    load_desk(api)
    assert client.store_bonds(MARKET / "bonds.csv")["added"] == 43
    assert client.add_quotes("market", str(MARKET / "quotes.csv"))["added"] == 1044
    assert len(list(client.read_quotes("market", id="ACME-6-2040"))) == 144
    held = pl.DataFrame({"date": [dt.date(2024, 3, 1)], "id": ["I0-0"], "notional": [5.0]})
    assert client.add_positions("own", held)["added"] == 1
    assert (
        client.add_series(
            "s", [{"date": dt.date(2024, 1, 1), "series": "x", "value": np.float32(2)}]
        )["rows"]
        == 1
    )
    assert client.remove_positions("own", id=["I0-0"])["removed"] == 1
    assert len(list(client.list_bonds())) == 68

    run = client.submit_run(**CLOSE)
    with pytest.raises(obligor.WaitTimedOut) as waiting:
        client.wait(run, timeout=0.01)
    api.finished(waiting.value.job["id"])
    assert (
        client.wait(run["id"])["totals"]["items"]
        == len(client.read_results(run["id"], "polars"))
        == 25
    )
    assert list(client.list_exceptions(run["id"])) == []
    assert [mark["date"] for mark in client.list_marks("I0-0")] == [DATE]
    assert client.read_model("corp.I0")["kind"] == "hazard"
    assert float(client.price_figure("clean_price", bond="I0-0", date=DATE, quotes="q")) > 0
    api.calibrate(**CURVE_STEP, date=DAYS[0])
    assert (
        client.attribute(start=DAYS[0], end=DATE, benchmark="govt", quotes="q", positions="p")[
            "totals"
        ]["rates"]
        < 0
    )
    job = client.cancel_calibration(client.submit_calibration(**CURVE_STEP)["id"])
    with pytest.raises(obligor.JobFailed, match="cancelled"):
        client.wait(job)


def test_errors_are_typed(client):
    with pytest.raises(obligor.NotFound) as raised:
        client.read_bond("a/b c")
    assert (raised.value.code, raised.value.status, "'a/b c'" in str(raised.value)) == (
        "unknown_bond",
        404,
        True,
    )
    assert pickle.loads(pickle.dumps(raised.value)).code == "unknown_bond"
    with pytest.raises(obligor.InvalidRequest) as raised:
        client.price(pd.DataFrame(TERMS | {"desk": 1}), date=DATE)
    assert raised.value.field == "desk"
    with (
        pytest.raises(obligor.Unavailable),
        obligor.Client(f"http://127.0.0.1:{free_port()}") as away,
    ):
        away.health()


def test_a_generated_client_uploads_and_prices(api, tmp_path, monkeypatch):
    (tmp_path / "api.json").write_text(json.dumps(api.get("/openapi.json")))
    (tmp_path / "config.yml").write_text("post_hooks: []")
    options = [
        "--path",
        "api.json",
        "--config",
        "config.yml",
        "--output-path",
        "made",
        "--meta",
        "none",
    ]
    done = subprocess.run(
        [sys.executable, "-m", "openapi_python_client", "generate", *options],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    told = (done.stdout + done.stderr).split("WARNING")[1:]
    assert [warning[:300] for warning in told if "Unsupported content" not in warning] == []
    monkeypatch.syspath_prepend(tmp_path)
    made, models, types = (
        importlib.import_module(f"made{part}") for part in ("", ".models", ".types")
    )
    client = made.Client(base_url="http://localhost").set_httpx_client(api.http)

    def call(operation, *arguments, **more):
        return importlib.import_module(f"made.api.{operation}").sync(
            *arguments, client=client, **more
        )

    day = dt.date.fromisoformat(DATE)
    bond = models.Bond(id="A", coupon=0.05, maturity=dt.date(2030, 1, 15))
    assert call("bonds.store_bonds", body=models.StoreBondsJsonBondsUpload(items=[bond])).added == 1
    assert (
        call(
            "bonds.store_bonds", body=types.File(io.BytesIO((MARKET / "bonds.csv").read_bytes()))
        ).added
        == 43
    )
    quote = models.QuoteRecord(date=day, id="A", clean_price=99.0)
    assert (
        call(
            "market_data.add_quotes", "q", body=models.AddQuotesJsonQuotesUpload(items=[quote])
        ).added
        == 1
    )
    file = types.File(io.BytesIO(b"date,1Y\n2024-03-15,4.5\n"), "y.csv")
    form = models.AddYieldsFilesBody(file=file)
    assert (
        call("market_data.add_yields", "y", body=form, basis=models.AddYieldsBasisType0.ZERO).added
        == 1
    )
    request = models.PriceRequest(
        date=day, quotes="q", items=[models.Item(bond="A", notional=100.0)]
    )
    priced = call("prices.price", body=request)
    assert priced.totals.market_value == approx(priced.results[0].dirty_price)
    assert call("bonds.read_bond", "A").maturity == dt.date(2030, 1, 15)
    for name in ("hazard face", "duffee", "affine with a spread"):
        api.post("/v1/models", {"name": name, "as_of": DATE, "parameters": MODELS[name]})
        assert call("models.read_model", name).parameters.kind == MODELS[name]["kind"]
    assert call("models.read_model", "hazard face").parameters.intensities == [0.01, 0.03, 0.02]
    job = call(
        "calibrations.submit_calibration",
        body=models.ZeroCurveCalibration(kind="zero_curve", yields="y"),
    )
    assert api.wait(job.id)["status"] == "succeeded"

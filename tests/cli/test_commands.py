import csv
import json
import re
import socket
import subprocess
import sys
from functools import partial

import pytest

from app.cli.wording import in_flags
from app.store.database import Database
from app.store.tables import workers
from demo.simulate import MARKET
from tests.support.closes import CLOSE, CURVE_STEP, DAYS, load_desk
from tests.support.markets import load_demo
from tests.support.processes import Deployment, until
from tests.support.resources import ROOT, delete_all, empty_database
from tests.support.treasury import treasury_site


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    with empty_database("sqlite", folder) as url, Deployment(url, folder) as deployment:
        yield deployment, deployment.serve().api()


@pytest.fixture
def api(served):
    """The one service of this module, with nothing stored."""
    deployment, api = served
    delete_all(Database(deployment.url), but={workers})
    until(lambda: api.http.get("/v1/bonds").is_success)
    return api


@pytest.fixture
def run(served, api):
    return partial(served[0].run, url=api.http.base_url)


def test_a_session_at_the_command_line(api, run):
    assert "43 added" in run("import", "bonds", MARKET / "bonds.csv").stdout
    assert (
        json.loads(run("import", "quotes", MARKET / "quotes.csv", "--name", "q", "--json").stdout)[
            "revision"
        ]
        == 1
    )
    refused = run("import", "yields", MARKET / "yields.csv", "--name", "y")
    assert (refused.returncode, "basis" in refused.stderr) == (1, True)

    with treasury_site() as site:
        assert (
            run("fetch", "treasury", "--start", 2024, "--end", 2025, "--source", site).returncode
            == 0
        )
        assert (
            run(
                "fetch",
                "treasury",
                "--start",
                2023,
                "--end",
                2025,
                "--source",
                site,
                "--name",
                "partial",
            ).returncode
            == 3
        )
        empty = run("fetch", "treasury", "--start", 2021, "--end", 2021, "--source", site)
        assert (empty.returncode, "2021 holds no rates" in empty.stderr) == (3, True)
    (history,) = api.get("/v1/yields")["items"]
    assert (history["name"], history["rows"], history["start"], history["tenors"][0]) == (
        "treasury",
        3,
        "2024-01-02",
        0.125,
    )

    assert (
        "taus.1"
        in run(
            "calibrate", "-", stdin='{"kind": "svensson", "name": "govt", "yields": "treasury"}'
        ).stdout
    )
    hopeless = {
        "kind": "merton",
        "rates": "govt",
        "date": "2025-12-31",
        "leverage": 3,
        "risk_premium": 0,
        "default_frequency": {"tenor": 1, "probability": 0.01},
    }
    assert run("calibrate", json.dumps(hopeless)).returncode == 4
    assert [row["status"] for row in csv.DictReader(run("jobs", "--csv").stdout.splitlines())] == [
        "failed",
        "succeeded",
    ]
    assert [model["name"] for model in json.loads(run("models", "--json").stdout)] == ["govt"]

    price = ["price", "--date", "2025-12-31", "--model", "govt", "--bond", "ACME-6-2040"]
    (row,) = csv.DictReader(run(*price, "--csv").stdout.splitlines())
    assert (
        float(row["model_price"])
        == api.price("ACME-6-2040", date="2025-12-31", model="govt")["model_price"]
    )
    assert run(*price, "--bond", "none").returncode == 5

    secret = run("keys", "create", "desk").stdout.strip()
    assert [run("models", api_key=key).returncode for key in ("", secret)] == [1, 0]
    assert run("keys", "revoke", "desk").returncode == 0
    assert (
        api.http.get("/v1/models", headers={"Authorization": f"Bearer {secret}"}).status_code == 401
    )


def test_a_book_at_the_command_line(api, run, tmp_path):
    load_demo(api)
    (tmp_path / "held.csv").write_text("id,notional\nACME-6-2040,5e6\nACME-6.75-2035,-2e6\n")
    held = "positions", tmp_path / "held.csv", "--name", "fund", "--date", "2025-12-31"
    assert "2 added" in run("import", *held).stdout
    api.calibrate(kind="zero_curve", name="govt", yields="par")
    fits = {"kind": "hazard", "name": "corp", "rates": "govt", "quotes": "market", "recovery": 0.4}
    fits |= {"bonds": {"issuer": ["ACME", "BOLT"]}, "group_by": "issuer"}
    assert "corp.BOLT" in run("calibrate", json.dumps(fits)).stdout
    listed = json.loads(run("models", "--name-prefix", "corp.", "--json").stdout)
    assert {model["name"] for model in listed} == {"corp.ACME", "corp.BOLT"}

    book = "--date", "2025-12-31", "--positions", "fund", "--model-by", "corp.{issuer}"
    price = "price", *book, "--include", "coupon", "--totals-by", "issuer"
    reply = json.loads(run(*price, "--json").stdout)
    assert [(r["model_name"], r["coupon"]) for r in reply["results"]] == [
        ("corp.ACME", 0.06),
        ("corp.ACME", 0.0675),
    ]
    assert reply["totals_by"]["issuer"]["ACME"]["notional"] == 3e6
    assert "market_value" in run(*price).stdout

    (tmp_path / "fx.csv").write_text("date,base,currency,rate\n2025-12-31,EUR,USD,1.25\n")
    assert "1 added" in run("import", "fx", tmp_path / "fx.csv", "--name", "ecb").stdout
    shown = run(*price, "--fx", "ecb", "--reporting-currency", "EUR", "--versus", "fund").stdout
    assert re.search(r"\nversus\.notional +2,400,000 +EUR", shown), shown

    short = "--name", "fund", "--bond", "ACME-6.75-2035"
    assert "1 removed; fund is at revision 2" in run("remove", "positions", *short).stdout
    assert "is retired" in run("retire", "model", api.get("/v1/models/corp.ACME")["id"]).stdout
    assert run(*price).returncode == 5

    holdings = "import", "holdings", ROOT / "tests" / "reference" / "files" / "etf-holdings.csv"
    assert (
        "give --date" in run(*holdings).stderr,
        api.get("/v1/bonds", sector="Communications")["items"],
    ) == (True, [])
    assert "fixed-to-float" in run(*holdings, "--date", "2025-12-17").stderr
    named = dict.fromkeys(("positions", "quotes"), "etf-holdings")
    totals = api.post("/v1/prices", named | {"date": "2025-12-17"})["totals"]
    assert (totals["items"], totals["failed"], totals["notional"]) == (3, 2, 6.45e6)
    with treasury_site() as site:
        run("fetch", "sofr", "--start", "2024-03-14", "--end", "2024-03-15", "--source", site)
    assert [fixing["yield"] for fixing in api.get("/v1/yields/sofr")["items"]] == [0.0001, 0.0005]


def cells(line):
    return re.split(r"\s{2,}", line.strip())


def test_closes_at_the_command_line(api, run):
    quoted = load_desk(api)[DAYS[-1]]
    close = json.dumps(CLOSE)
    api.post("/v1/quotes/q", [{"date": DAYS[-1], "id": "I1-3", "clean_price": quoted["I1-3"] - 9}])

    week = run("run", close, "--start", "2024-03-12", "--end", "2024-03-17", "--exceptions", 1)
    assert (week.returncode, "2024-03-12 skipped" in week.stderr) == (0, True)
    assert re.findall(r"close (\S+): succeeded", week.stdout) == DAYS
    worst, more = week.stdout.splitlines()[-2:]
    assert (cells(worst)[:2], more[:9]) == (["I1-3", "I1 4.2 2045-04-15"], "and 1 mor")

    cut = run("runs", "--limit", 2, "--json")
    last = json.loads(cut.stdout)[0]
    assert (last["date"], "--limit" in cut.stderr) == (DAYS[-1], True)
    assert len(list(csv.DictReader(run("runs", last["id"], "--csv").stdout.splitlines()))) == 25

    table = run("price", "--date", DAYS[-1], "--bond", "I0-0", "--model", "corp.I0").stdout
    names, units, _, row = map(cells, table.splitlines())
    due = api.price("I0-0", model="corp.I0")
    shown = dict(zip(names, zip(units[2:], row[2:], strict=False), strict=False))
    assert row[:2] == ["I0-0", "I0 3 2030-01-15"]
    assert shown["clean_price"] == ("per 100", f"{due['clean_price']:.4f}")
    assert shown["yield"] == ("%", f"{100 * due['yield']:.3f}")
    assert shown["z_spread"] == ("bp", f"{1e4 * due['z_spread']:.1f}")
    listed = csv.DictReader(run("models", "--date", DAYS[-1], "--csv").stdout.splitlines())
    assert "exact_fit" in {row["name"]: row["warnings"] for row in listed}["corp.I3"]
    listed = csv.DictReader(run("runs", "--csv").stdout.splitlines())
    assert [row["date"] for row in listed] == DAYS[::-1]
    parameters = run("models", "corp.I0").stdout
    assert parameters.index("intensities.0") < parameters.index("rates.zero_rates.0")

    unmarked = CLOSE | {"prices": CLOSE["prices"] | {"model_by": ["corp.{rating}"], "quotes": None}}
    hopeless = {"kind": "merton", "rates": "govt", "leverage": 3, "risk_premium": 0}
    hopeless["default_frequency"] = {"tenor": 1, "probability": 0.01}
    failing = CLOSE | {"calibrations": [CURVE_STEP, hopeless]}
    assert [run("run", json.dumps(one)).returncode for one in (unmarked, failing)] == [5, 4]
    assert run("run", close, "--start", DAYS[0]).returncode == 2
    refused = run("run", json.dumps(CLOSE | {"prices": {"positions": "none"}}))
    assert (refused.returncode, "obligor import positions" in refused.stderr) == (1, True)


@pytest.mark.parametrize(
    ("advice", "expected"),
    [
        ("pass skip_bad_rows=true", "pass --skip-bad-rows"),
        ("give date_order=dmy or date_order=mdy", "give --date-order dmy or --date-order mdy"),
        ("see GET /v1/models", "see obligor models"),
    ],
)
def test_advice_speaks_of_flags(advice, expected):
    assert in_flags(advice) == expected


def test_what_cannot_start_or_be_reached_says_why(deployment):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        assert (
            deployment.run("models", url=f"http://127.0.0.1:{closed.getsockname()[1]}").returncode
            == 3
        )
    assert "only to loopback" in deployment.run("serve", "--host", "0.0.0.0", "--no-worker").stderr
    assert "OBLIGOR_MAX_ITEMS" in deployment.run("serve", max_items="many").stderr


def test_a_first_key_comes_from_the_environment(deployment):
    http = deployment.serve("--no-worker", first_key="k" * 24).api(ready=False).http
    assert [
        http.get("/v1/bonds", headers=h).status_code
        for h in ({}, {"Authorization": f"Bearer {'k' * 24}"})
    ] == [401, 200]


def test_help_imports_nothing_heavy():
    code = (
        "import sys, app.cli.main; "
        "print({'numpy', 'pydantic', 'httpx', 'sqlalchemy'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"

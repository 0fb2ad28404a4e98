"""The manual's examples run as they are written."""

import csv
import json
import os
import re
import subprocess
import sys
from functools import partial
from pathlib import Path

import openpyxl
from pytest import approx

from app.settings import Settings
from demo import desk
from demo.run import CALIBRATIONS, CLOSE
from tests.support.api import InlineClient
from tests.support.markets import load_demo
from tests.support.processes import environment
from tests.support.resources import ROOT

PARENTS_FIRST = (
    *("models/curves", "models/cir", "calibration", "models/intensity", "models/hazard"),
    *("models/evaluated", "models/optimal-exercise"),
    *("models/affine", "models/gaussian-var", "models/essentially-affine", "models/structural"),
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def test_the_walkthrough_the_readme_and_the_clients_page(deployment, tmp_path):
    api = deployment.serve().api()
    url = str(api.http.base_url)

    def output(program, script):
        env = environment(deployment.url, url=url)
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
        command = [*program, script.replace("http://127.0.0.1:8000", url)]
        return subprocess.check_output(command, env=env, cwd=tmp_path, text=True)

    shell, python = partial(output, ["bash", "-ec"]), partial(output, [sys.executable, "-c"])
    load_demo(api)
    for request in CALIBRATIONS:
        if request["name"] in ("govt", "corp"):
            api.job(**request)
    (command,), (shown,) = blocks("README.md", "sh"), blocks("README.md", "json")
    (result,), (expected,) = (json.loads(text)["results"] for text in (shell(command), shown))
    assert result == {
        name: approx(value, rel=1e-3) if isinstance(value, float) else value
        for name, value in expected.items()
    }
    script = [*blocks("docs/client.md", "python"), *blocks("README.md", "python")]
    rates, priced = python("".join([*script, "print(prices.clean_price.count())"])).splitlines()
    assert (len(json.loads(rates)), priced) == (2, "2")

    page = "docs/walkthrough.md"  # it comes last, since it makes keys
    printed = [shell("".join(blocks(page, "sh"))), *map(python, blocks(page, "python"))]
    lines = {line.rstrip() for text in printed for line in text.splitlines()}
    assert set("".join(blocks(page, "text")).splitlines()) - lines == set()
    assert "Exceptions: none" in lines
    rows = csv.DictReader((tmp_path / "risk.csv").read_text().splitlines())
    assert [row["id"] for row in rows if row["exercise"] == "optimal"] == ["ZED-36C"]
    inputs = dict(openpyxl.load_workbook(tmp_path / "close.xlsx")["Inputs"].values)
    assert (inputs["official"], inputs["sign_off.key"], inputs["key"]) == (True, "bob", "ann")


def test_the_close_and_what_explains_it(api, tmp_path):
    desk.load(InlineClient(api), tmp_path, count=120, issuers=12)
    close, attribution, risk = map(json.loads, blocks("docs/runs.md", "json"))
    assert close == json.loads(CLOSE.read_text())
    runs = [api.run(**close | {"date": attribution[day]}) for day in ("start", "end")]
    assert [(run["items"], run["failed"]) for run in runs] == [(120, 0)] * 2
    totals = api.post("/v1/attribution", attribution)["totals"]
    assert [totals["start_value"], totals["market_value"]] == approx(
        [run["totals"]["market_value"] for run in runs]
    )
    assert len(api.post("/v1/value-at-risk", risk)["profits"]) == 250


def test_the_models_pages(api):
    load_demo(api)
    for page in PARENTS_FIRST:
        for example in map(json.loads, blocks(f"docs/{page}.md", "json")):
            if "name" in example:
                assert api.job(**example)["status"] == "succeeded", example
            else:
                assert 0 < api.curves(example, [5])["discount"][0] < 1
    for page in ("pricing", "floating"):
        (request,) = blocks(f"docs/{page}.md", "json")
        assert api.post("/v1/prices", request)["failed"] == 0
    assert api.post("/v1/cds", *blocks("docs/cds.md", "json"))["failed"] == 0
    (held,), (request,) = blocks("docs/books.md", "text"), blocks("docs/books.md", "json")
    api.post("/v1/positions/fund", held)
    assert api.send("/v1/prices", request).json()["totals"]["items"] == 2


def test_every_setting_is_documented_and_every_link_leads_somewhere():
    operations = (ROOT / "docs/operations.md").read_text()
    assert [name for name in Settings.model_fields if name.upper() not in operations] == []
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for target in re.findall(r"\]\(([\w./-]+)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)

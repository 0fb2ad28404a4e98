"""The manual's examples run as they are written."""

import csv
import json
import os
import re
import subprocess
import sys
from pathlib import Path

from pytest import approx

from app.settings import Settings
from demo.run import CALIBRATIONS
from tests.support.markets import load_demo
from tests.support.processes import environment
from tests.support.resources import ROOT
from tests.support.treasury import treasury_site

PARENTS_FIRST = (
    *("models/curves", "models/cir", "calibration", "models/intensity", "models/hazard"),
    *("models/evaluated", "models/optimal-exercise"),
    *("models/affine", "models/gaussian-var", "models/essentially-affine", "models/structural"),
)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


def test_the_readme_and_the_walkthrough(deployment, tmp_path):
    api = deployment.serve().api()
    url = str(api.http.base_url)

    def shell(script, **settings):
        env = environment(deployment.url, url=url, **settings)
        env["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{env['PATH']}"
        script = script.replace("http://127.0.0.1:8000", url)
        return subprocess.check_output(["bash", "-ec", script], env=env, cwd=tmp_path, text=True)

    with treasury_site() as site:
        steps = [shell(step, treasury_source=site) for step in blocks("docs/walkthrough.md", "sh")]
    assert "scenarios.selloff" in steps[-2]
    rows = list(csv.DictReader((tmp_path / "priced.csv").read_text().splitlines()))
    assert [row["exercise"] for row in rows] == ["none", "optimal"]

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

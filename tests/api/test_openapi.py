import subprocess
import sys
from pathlib import Path

import pytest

from app.core.pricing.cds.measures import CDS_MEASURES
from app.core.pricing.measures import MEASURES
from tests.support.markets import load_demo


def test_every_example_runs(api):
    ran = 0
    paths = api.get("/openapi.json")["paths"].items()
    for path, operations in sorted(paths, key=lambda pair: pair[0] == "/v1/value-at-risk"):
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        bodies = [
            example["value"]
            for example in content.get("application/json", {}).get("examples", {}).values()
        ]
        for body in bodies + (
            [content["text/csv"]["example"]] if "example" in content.get("text/csv", ()) else []
        ):
            reply = api.post(
                path.replace("{name}", "ust"),
                body,
                **({"basis": "par"} if "yields" in path else {}),
            )
            assert not reply.get("failed")
            assert path != "/v1/calibrations" or api.wait(reply["id"])["status"] == "succeeded"
            assert path != "/v1/runs" or api.finished(reply["id"])["failed"] == 0
            ran += 1
    assert ran == 27


@pytest.mark.parametrize(("page", "measures"), [("pricing", MEASURES), ("cds", CDS_MEASURES)])
def test_the_manual_lists_every_measure_as_it_is_declared(page, measures):
    manual = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text()
    for measure in measures.values():
        total = "sum" if measure.additive else "mean" if measure.averaged else ""
        flags = ["yes" if measure.default else "", total]
        needs = measure.needs.replace("nothing", "")
        cells = [f"`{measure.name}`", measure.description, measure.unit, needs, *flags]
        assert f"| {' | '.join(cells)} |" in manual


def test_schemathesis_finds_no_fault(deployment, tmp_path):
    server = deployment.serve()
    api = server.api()
    load_demo(api)
    checks = (
        "not_a_server_error,status_code_conformance,"
        "content_type_conformance,response_schema_conformance"
    )
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{api.http.base_url}/openapi.json"]
    options = [
        "--checks",
        checks,
        "--seed",
        "1",
        "--max-examples",
        "6",
        "--phases",
        "examples,fuzzing",
        "--suppress-health-check",
        "all",
    ]
    done = subprocess.run(
        command + options, cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout[-6000:] + str(server.events("request crashed")[:2])
    assert len(server.events("request")) > 200

from pathlib import Path

import pytest
import schemathesis

from app.core.pricing.cds.measures import CDS_MEASURES
from app.core.pricing.measures import MEASURES
from tests.support.fuzzing import fuzz


def test_every_example_runs_and_its_reply_meets_the_schema(api):
    ran, document = 0, api.get("/openapi.json")
    paths, declared = document["paths"].items(), schemathesis.openapi.from_dict(document)
    for path, operations in sorted(paths, key=lambda pair: pair[0] == "/v1/value-at-risk"):
        content = operations.get("post", {}).get("requestBody", {}).get("content", {})
        bodies = [
            example["value"]
            for example in content.get("application/json", {}).get("examples", {}).values()
        ]
        for body in bodies + (
            [content["text/csv"]["example"]] if "example" in content.get("text/csv", ()) else []
        ):
            response = api.send(
                path.replace("{name}", "ust"),
                body,
                **({"basis": "par"} if "yields" in path else {}),
            )
            assert response.is_success, response.text
            declared[path]["POST"].validate_response(response)
            reply = response.json()
            assert not reply.get("failed")
            assert path != "/v1/calibrations" or api.wait(reply["id"])["status"] == "succeeded"
            assert path != "/v1/runs" or api.finished(reply["id"])["failed"] == 0
            ran += 1
    assert ran == 36


@pytest.mark.parametrize(("page", "measures"), [("pricing", MEASURES), ("cds", CDS_MEASURES)])
def test_the_manual_lists_every_measure_as_it_is_declared(page, measures):
    manual = (Path(__file__).parents[2] / "docs" / f"{page}.md").read_text()
    for measure in measures.values():
        total = "sum" if measure.additive else "mean" if measure.averaged else ""
        flags = ["yes" if measure.default else "", total]
        needs = measure.needs.replace("nothing", "")
        cells = [f"`{measure.name}`", measure.description, measure.reply_unit, needs, *flags]
        assert f"| {' | '.join(cells)} |" in manual


def test_schemathesis_finds_no_fault(deployment):
    """`benchmarks/fuzz.py` goes on for longer."""
    assert fuzz(deployment, examples=5, phases="fuzzing") > 200

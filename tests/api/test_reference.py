"""The cases in tests/reference, over HTTP."""

import pytest

from app.core.models.paths import flattened
from tests.support.api import DATE
from tests.support.resources import reference

FILES = (
    "conventions",
    "measures",
    "models",
    "exercise",
    "structural",
    "faults",
    "floating",
    "swaps-cds",
    "credit-exercise",
    "swaptions",
    "wrong-numbers",
)


@pytest.mark.parametrize("case", [case for name in FILES for case in reference(name)])
def test_request_gives_its_answer(api, case):
    for step in case.get("setup", ()):
        made = api.http.post(step["route"], json=step["request"]).raise_for_status().json()
        assert "status" not in made or api.wait(made["id"])["status"] == "succeeded"
    reply = api.post(case["route"], case["request"])
    if "status" in reply:
        reply = flattened(api.get(f"/v1/models/{api.wait(reply['id'])['model']}"))
    found = reply["results"][0] | flattened(reply["results"][0]) if "results" in reply else reply
    for field, expected in case["expected"].items():
        if isinstance(expected, str):
            assert found[field] == expected
            continue
        tolerance = (
            case["tolerance"][field] if isinstance(case["tolerance"], dict) else case["tolerance"]
        )
        assert found[field] == pytest.approx(expected, abs=tolerance, rel=0), field


@pytest.mark.parametrize("case", reference("curve-fits"))
def test_curve_fit_finds_the_best_known(api, case):
    points = zip(case["tenors"], case["zero_rates"], strict=True)
    api.post(
        "/v1/yields/day", [{"date": DATE, "tenor": t, "yield": y} for t, y in points], basis="zero"
    )
    model = api.calibrate(kind=case["kind"], yields="day", date=DATE)
    assert model["fit"]["rmse_bp"] <= case["rmse_bp_at_most"]
    assert max(map(abs, model["parameters"]["betas"])) <= 2

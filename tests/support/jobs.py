"""Jobs on the demo's market, and what must hold when they have ended."""

from tests.support.processes import until

QUICK = {"kind": "zero_curve", "yields": "par"}
SLOW = {"kind": "svensson", "yields": "par", "start": "2023-01-01"}
LONG = SLOW | {"start": "2014-01-01", "loss": "robust"}
GROUPS = {
    "kind": "nelson_siegel",
    "name": "by",
    "quotes": "market",
    "bonds": {"issuer": ["BOLT", "CRUX", "GOVT"]},
    "group_by": "issuer",
}


def submit(api, *requests):
    """Their ids, once the first is running."""
    first = api.post("/v1/calibrations", requests[0])["id"]
    until(lambda: api.wait(first, 0)["status"] != "queued", every=0.06)
    return [first, *(api.post("/v1/calibrations", request)["id"] for request in requests[1:])]


def assert_one_result_each(api, job_ids):
    jobs = [api.wait(job_id) for job_id in job_ids]
    assert [job["status"] for job in jobs] == ["succeeded"] * len(jobs)
    made = [model["calibration"] for model in api.get("/v1/models", limit=1000)["items"]]
    for leaf in (leaf for job in jobs for leaf in job["children"] or [job]):
        assert made.count(leaf["id"]) == 1

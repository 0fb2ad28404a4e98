"""The API as tests use it, in process or over a socket."""

import obligor
from app.core.errors import PROBLEM_TYPE_PREFIX
from app.services import job_kinds
from app.services.calibration import fan_out
from app.services.queueing.tasks import advance
from app.services.runs import steps

CURVE = {
    "kind": "zero_curve",
    "tenors": [0.5, 2, 5, 10, 30],
    "zero_rates": [0.052, 0.046, 0.043, 0.043, 0.044],
}
DATE = "2024-03-15"


def code_of(problem):
    return problem["type"].removeprefix(PROBLEM_TYPE_PREFIX)


def codes(holder):
    return [warning["code"] for warning in holder["warnings"]]


class Api:
    def __init__(self, http):
        self.http = http

    def _checked(self, response):
        assert response.is_success, response.text
        return response.json()

    def get(self, path, **query):
        return self._checked(self.http.get(path, params=query))

    def post(self, path, body=None, **query):
        """A body of text or bytes goes as a file."""
        return self._checked(self.send(path, body, **query))

    def delete(self, path, **query):
        return self._checked(self.http.delete(path, params=query))

    def send(self, path, body=None, **query):
        content = {"content" if isinstance(body, str | bytes) else "json": body}
        return self.http.post(path, params=query, **content)

    def refused(self, path, body, status=422, **query):
        response = self.send(path, body, **query)
        assert response.status_code == status, response.text
        assert response.headers["content-type"] == "application/problem+json"
        return response.json()

    def store_bonds(self, bonds):
        return self.post("/v1/bonds", [bond.stated() for bond in bonds])

    def prices(self, items, **request):
        return self.post("/v1/prices", {"date": DATE, "items": items, **request})["results"]

    def price(self, bond, quote=None, **request):
        return self.prices([{"bond": bond, **(quote or {})}], **request)[0]

    def curves(self, model, tenors, **request):
        return self.post("/v1/curves", {"model": model, "tenors": list(tenors), **request})

    def wait(self, job_id, seconds=90):
        return self.get(f"/v1/calibrations/{job_id}", wait=seconds)

    def job(self, **request):
        return self.wait(self.post("/v1/calibrations", request)["id"])

    def finished(self, run_id, seconds=90):
        return self.get(f"/v1/runs/{run_id}", wait=seconds)

    def run(self, **request):
        return self.finished(self.post("/v1/runs", request)["id"])

    def exceptions(self, run):
        return self.get(f"/v1/runs/{run['id']}/exceptions", limit=10_000)["items"]

    def calibrate(self, **request):
        """The stored model."""
        job = self.job(**request)
        assert job["status"] == "succeeded", job["error"]
        return self.get(f"/v1/models/{job['model']}")


class InlineApi(Api):
    """Runs a job's steps in this process when it is waited for, in place of a worker."""

    @property
    def context(self):
        return self.http.app.state.context

    def wait(self, job_id, seconds=0):
        queue, tasks = self.http.app.state.queue, [job_id]
        if fans_out := self.get(f"/v1/calibrations/{job_id}")["request"].get("group_by"):
            tasks = fan_out.spawn_children(self.context, queue, job_id)
        for task in tasks:
            if advance(self.context, task, 0):
                self._compute(task)
        if fans_out:
            fan_out.gather_children(self.context, job_id)
        return super().wait(job_id, 0)

    def _compute(self, task):
        outcome = job_kinds.compute(self.context, task, lambda _: None)
        job_kinds.kind_of(task).store(self.context, self.http.app.state.queue, task, outcome)

    def advance(self, run_id):
        return steps.advance(self.context, self.http.app.state.queue, run_id)

    def finished(self, run_id, seconds=0):
        while self.advance(run_id) != "ended":
            for step in super().finished(run_id, 0)["steps"]:
                if step["calibration"] and step["status"] == "queued":
                    self.wait(step["calibration"])
                elif step["kind"] == "prices" and step["groups"]:
                    for part in range(sum(step["groups"].values())):
                        self._compute(f"{run_id}.{part + 1}")
        return super().finished(run_id, 0)


class InlineClient(obligor.Client):
    """The Python client of an InlineApi."""

    def __init__(self, api):
        self._http, self._api = api.http, api

    def calibrate(self, **request):
        return self._api.wait(self.submit_calibration(**request)["id"])

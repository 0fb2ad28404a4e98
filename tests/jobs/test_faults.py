"""Real processes: every accepted job ends in exactly one result, whatever is killed."""

import os
import shutil
import sqlite3
import subprocess
import tempfile
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest
from sqlalchemy import make_url

from tests.support.api import CURVE, DATE, code_of
from tests.support.jobs import GROUPS, LONG, QUICK, SLOW, assert_one_result_each, submit
from tests.support.markets import ISSUER_FITS, load_demo, load_issuers
from tests.support.models import HULL_WHITE, SPREAD_FACTOR
from tests.support.network import free_port
from tests.support.processes import Deployment, has_ended, until
from tests.support.resources import need


def test_one_service_through_kills_cancels_and_a_clean_stop(deployment):
    server = deployment.serve()
    api = server.api()
    load_demo(api)
    jobs = submit(api, SLOW, QUICK)
    server.compute_process().kill()
    assert_one_result_each(api, jobs)

    (cancelled,), computing = submit(api, LONG), server.compute_process()
    until(lambda: api.wait(cancelled, 0)["progress"] > 0)
    assert api.post(f"/v1/calibrations/{cancelled}/cancel")["status"] == "cancelled"
    until(lambda: has_ended(computing), 10)

    jobs, family = submit(api, SLOW, GROUPS, QUICK), server.family()
    server.popen.kill()
    until(lambda: all(map(has_ended, family)), 10)
    server = deployment.serve()
    api = server.api()
    assert_one_result_each(api, jobs)
    assert (api.wait(cancelled)["status"], api.wait(cancelled)["model"]) == ("cancelled", None)

    family = server.family()
    server.popen.terminate()
    assert server.popen.wait(15) == 0
    until(lambda: all(map(has_ended, family)), 10)


@pytest.mark.parametrize("backend", ["postgres"])
def test_processes_that_start_together_share_state_and_take_over(deployment):
    servers = [deployment.serve("--no-worker") for _ in range(2)]
    doomed = deployment.start("worker")
    one, other = (server.api() for server in servers)
    for rate in (0.03, 0.04):
        one.post(
            "/v1/models",
            {"name": "m", "as_of": DATE, "parameters": CURVE | {"zero_rates": [rate] * 5}},
        )
        one.post("/v1/bonds", [{"id": "A", "coupon": rate, "maturity": "2030-01-15"}])
        assert other.curves("m", [1])["zero_rate"] == [rate]
        assert other.price("A", model="m") == one.price(
            {"id": "A", "coupon": rate, "maturity": "2030-01-15"}, model="m"
        ) | {"bond_version": round(100 * rate) - 2}

    load_demo(one)
    jobs = submit(one, SLOW, GROUPS, QUICK)
    until(lambda: other.wait(jobs[1], 0)["children"])
    doomed.popen.kill()
    until(lambda: other.http.get("/readyz").status_code == 503)
    heir = deployment.start("worker")
    assert_one_result_each(other, jobs)
    assert heir.first("worker taken over")["jobs"] == 2


@pytest.mark.parametrize("backend", ["postgres"])
def test_a_run_s_groups_and_parts_each_end_once_through_kills(deployment, api_on):
    api, worker = api_on(deployment.url), deployment.start("worker")
    load_issuers(api, 300)
    steps = [ISSUER_FITS | {"name": "market"}, ISSUER_FITS | {"group_by": "issuer"}]
    prices = {"positions": "p", "quotes": "q", "model_by": ["corp.{issuer}"]}
    # These two make the parts small.
    prices |= {"hull_white": HULL_WHITE, "spread_factor": SPREAD_FACTOR}
    run = api.post(
        "/v1/runs", {"name": "close", "date": DATE, "calibrations": steps, "prices": prices}
    )
    for step in (1, 2):
        until(lambda n=step: api.finished(run["id"], 0)["steps"][n]["progress"] > 0)
        worker.compute_process().kill()
        worker.popen.kill()
        assert api.finished(run["id"], 0)["steps"][step]["status"] == "running"
        worker = deployment.start("worker")
    run = api.finished(run["id"])
    assert [step["groups"] for step in run["steps"]] == [None, {"succeeded": 300}, {"succeeded": 6}]
    assert_one_result_each(api, [step["calibration"] for step in run["steps"][:2]])
    live = api.post("/v1/prices", prices | {"date": DATE})
    assert api.get(f"/v1/runs/{run['id']}/results")["results"] == live["results"]
    warned = [totals.pop("warnings")["beyond_curve"] for totals in (run["totals"], live["totals"])]
    assert (run["totals"], warned[0]) == (pytest.approx(live["totals"]), pytest.approx(warned[1]))


def test_a_job_that_takes_too_long_fails_and_the_next_runs(deployment, api_on):
    api = api_on(deployment.url)
    deployment.start("worker", max_job_seconds=1)
    load_demo(api)
    api.post(
        "/v1/yields/par",
        "date,1Y,2Y,3Y,5Y,7Y,10Y,30Y\n"
        + "".join(
            f"{1990 + n // 12}-{n % 12 + 1:02}-15,3,3.4,3.5,4,4.1,4.{n},5\n" for n in range(280)
        ),
    )
    assert api.job(**LONG | {"start": "1990-01-01"})["error"]["limit"] == "OBLIGOR_MAX_JOB_SECONDS"
    until(lambda: api.job(**QUICK)["status"] == "succeeded")


def test_a_job_whose_compute_process_keeps_dying_fails(deployment, api_on):
    api, worker = api_on(deployment.url), deployment.start("worker")
    load_demo(api)
    (job,) = submit(api, LONG)
    for death in (1, 2, 3):
        until(lambda: api.wait(job, 0)["progress"] > 0)
        worker.compute_process().kill()
        until(lambda n=death: len(worker.events("compute process started")) > n)
        until(lambda: (now := api.wait(job, 0))["progress"] == 0 or now["error"])
    assert code_of(api.wait(job)["error"]) == "compute_died"
    assert api.job(**QUICK)["status"] == "succeeded"


def test_a_job_that_outlives_its_workers_is_abandoned(deployment, api_on):
    api = api_on(deployment.url)
    load_demo(api)
    doomed = deployment.start("worker")
    (job,) = submit(api, LONG)
    doomed.stop()
    with closing(sqlite3.connect(make_url(deployment.url).database)) as database, database:
        counted = database.execute("SELECT recovery_attempts FROM workflow_status").fetchall()
        assert counted == [(0,)], "a clean stop does not count"
        # Starting six more workers would take a minute, so their deaths are written in.
        database.execute("UPDATE workflow_status SET recovery_attempts = 6")
    deployment.start("worker")
    assert code_of(api.wait(job)["error"]) == "job_abandoned"
    assert (api.job(**QUICK)["status"], len(api.get("/v1/models")["items"])) == ("succeeded", 1)


@contextmanager
def own_postgres():
    """A cluster of our own on loopback: its URL, and a function that runs pg_ctl on it."""
    found = [shutil.which("initdb"), *sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))]
    need("postgres", any(found), "no initdb")
    programs = Path(next(filter(None, found))).resolve().parent
    user = "nobody" if os.geteuid() == 0 else None
    port = free_port()
    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            subprocess.run(
                [programs / program, "-D", f"{folder}/data", *arguments],
                user=user,
                cwd=folder,
                check=True,
                stdout=subprocess.DEVNULL,
            )

        def control(*action):
            run(
                "pg_ctl",
                "-w",
                "-l",
                f"{folder}/log",
                "-o",
                f"-p {port} -h 127.0.0.1 -k {folder}",
                *action,
            )

        run(
            "initdb",
            "--auth=trust",
            "--username=postgres",
            "--no-sync",
            "--encoding=UTF8",
            "--no-locale",
        )
        control("start")
        try:
            yield f"postgresql://postgres@127.0.0.1:{port}/postgres", control
        finally:
            if (pid_file := Path(folder, "data", "postmaster.pid")).exists() and psutil.pid_exists(
                int(pid_file.read_text().split()[0])
            ):
                control("stop", "-m", "immediate")


def test_jobs_outlast_a_restart_of_postgres(tmp_path):
    with (
        own_postgres() as (url, control),
        Deployment(url, tmp_path, worker_timeout_seconds=4) as deployment,
    ):
        server = deployment.serve()
        api = server.api()
        load_demo(api)
        jobs = submit(api, SLOW, GROUPS, QUICK)
        control("stop", "-m", "immediate")
        assert code_of(api.refused("/v1/calibrations", QUICK, 503)) == "database_unavailable"
        assert [
            api.http.get(path).status_code for path in ("/v1/models", "/readyz", "/healthz")
        ] == [503, 503, 200]
        until(lambda: "upkeep failed" in server.log.read_text())
        control("start")
        until(lambda: api.http.get("/readyz").is_success)
        assert_one_result_each(api, jobs + submit(api, QUICK))

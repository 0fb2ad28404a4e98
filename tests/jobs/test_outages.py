"""A dependency that is stuck must not make the service so."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import make_url

from app.core.errors import Unavailable
from app.store.database import Database
from tests.support.api import CURVE, code_of
from tests.support.jobs import GROUPS, LONG, QUICK, SLOW, assert_one_result_each, submit
from tests.support.markets import load_demo
from tests.support.network import Relay, pgbouncer
from tests.support.processes import Deployment, until
from tests.support.resources import empty_database

BOND = {"coupon": 0.05, "maturity": "2035-09-20"}


@pytest.fixture
def postgres(tmp_path):
    with empty_database("postgres", tmp_path) as url:
        yield url


def test_the_service_outlasts_connections_that_go_silent(postgres, tmp_path):
    with Relay(postgres) as relay, Deployment(relay.url, tmp_path) as deployment:
        server, worker = deployment.serve("--no-worker"), deployment.start("worker")
        api = server.api(ready=False)
        relay.new_lines = "close"
        relay.cut()
        until(
            lambda: worker.events("waiting for the database") or worker.events("worker started"), 60
        )
        relay.new_lines = "work"
        api = server.api()
        api.http.timeout = 20
        load_demo(api)

        jobs = submit(api, SLOW, GROUPS, QUICK)
        relay.silence()
        until(lambda: api.http.get("/v1/models").is_success)
        api.http.timeout = 120
        assert_one_result_each(api, jobs)
        assert "went silent" in worker.log.read_text()

        relay.new_lines, api.http.timeout = "hang", 20
        relay.silence()
        worker.popen.terminate()
        with ThreadPoolExecutor(60) as callers:
            replies = callers.map(api.http.get, ["/v1/models", "/readyz"] * 30)
            assert {code_of(reply.json()) for reply in replies} == {"database_unavailable"}
        assert "obligor_database_up 0" in api.http.get("/metrics").text
        assert worker.popen.wait(15) == 0
        relay.new_lines = "work"
        until(lambda: "obligor_database_up 1" in api.http.get("/metrics").text)


def test_a_long_statement_is_not_taken_for_a_lost_one(postgres):
    with pgbouncer(postgres) as pooled, Database(pooled).read() as connection:
        assert connection.exec_driver_sql("SELECT 1 FROM pg_sleep(2.7)").scalar() == 1


def test_a_transaction_on_a_silent_connection_gives_up_its_lock(postgres):
    with Relay(postgres) as relay:

        def interrupted():
            with Database(relay.url).write("quotes", patience=1000) as connection:
                relay.silence()
                connection.exec_driver_sql("SELECT 1")

        with pytest.raises(Unavailable):
            interrupted()
        with Database(postgres).write("quotes") as connection:
            assert connection.exec_driver_sql("SELECT 1").scalar() == 1


HOLD_THE_LOCK = """
import sys
from app.store.database import Database
with Database(sys.argv[1]).write("submissions"):
    print(flush=True)
    sys.stdin.read()
"""


@pytest.mark.parametrize("backend", ["postgres"])
def test_a_frozen_process_loses_its_lock(api, api_with):
    load_demo(api)
    command = [sys.executable, "-c", HOLD_THE_LOCK, api.context.settings.database_url]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as frozen:
        frozen.stdout.readline()
        frozen.send_signal(signal.SIGSTOP)
        try:
            assert api.job(**QUICK)["status"] == "succeeded"
            assert api_with(max_queue_depth=5).job(**QUICK)["status"] == "succeeded"
        finally:
            frozen.send_signal(signal.SIGCONT)
        assert b"DatabaseAway" in frozen.communicate()[1]


def test_behind_pgbouncer_workers_with_different_slots_share_the_jobs(postgres, tmp_path):
    with pgbouncer(postgres) as pooled, Deployment(pooled, tmp_path) as deployment:
        wide = deployment.start("worker", worker_slots=2)
        api = deployment.serve("--no-worker").api()
        load_demo(api)
        with ThreadPoolExecutor(8) as callers:
            assert all(r.is_success for r in callers.map(api.http.get, ["/v1/quotes"] * 200))
        assert_one_result_each(api, submit(api, GROUPS, QUICK))
        for worker in (wide, deployment.start("worker", worker_slots=1)):
            worker.first("worker started")

        jobs = [api.post("/v1/calibrations", LONG)["id"] for _ in range(4)]
        until(lambda: all(api.wait(job, 0)["status"] == "running" for job in jobs[:3]))
        assert api.wait(jobs[3], 1)["status"] == "queued"
        assert "prepared statement" not in wide.log.read_text()


def test_on_sqlite_nothing_but_writers_waits_for_a_writer(deployment):
    api = deployment.serve().api()
    with ThreadPoolExecutor(50) as callers:
        with Database(deployment.url).write():
            bonds = [[BOND | {"id": f"B{number}"}] for number in range(50)]
            uploads = [callers.submit(api.post, "/v1/bonds", body) for body in bonds]
            past_the_heartbeat = time.monotonic() + 5.5
            while time.monotonic() < past_the_heartbeat:
                assert api.http.get("/readyz", timeout=20).is_success
                assert api.price(BOND, model=CURVE)["model_price"] > 0
        assert [upload.result()["added"] for upload in uploads] == [1] * 50


def test_a_wrong_database_name_is_named(postgres, tmp_path):
    wrong = make_url(postgres).set(database="mistyped").render_as_string(hide_password=False)
    failed = Deployment(wrong, tmp_path).run("worker")
    assert (failed.returncode, '"mistyped" does not exist' in failed.stderr) == (3, True)

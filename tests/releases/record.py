"""Record this checkout as a release: `python -m tests.releases.record NAME`.

It writes, under `tests/releases/NAME`, the release's interface, a SQLite database and a Postgres
dump of a simulated market, and the replies that each of the two gave.
"""

import json
import lzma
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from sqlalchemy import make_url

from tests.releases import desk, script
from tests.releases.interface import client_names, command_line, settings
from tests.support.processes import Deployment, until
from tests.support.resources import empty_database

FOLDER = Path(__file__).parent
KEY = "a-key-for-the-recorded-databases"


def exchange(api, call):
    """The reply to one of `script.calls`, as it is recorded."""
    body = {"content" if isinstance(call["body"], str) else "json": call["body"]}
    response = api.http.request(call["method"], call["path"], **body)
    is_json = "json" in response.headers["content-type"]
    return {"status": response.status_code, "reply": response.json() if is_json else response.text}


def _api(server):
    api = server.api()
    api.http.headers["Authorization"] = f"Bearer {KEY}"
    return api


def _stall_a_run(deployment, worker):
    """A run with some of its parts priced. Its compute process is left suspended."""
    server = deployment.serve("--no-worker", max_items=desk.PART_SIZE)
    api, compute = _api(server), worker.compute_process()
    run = api.post("/v1/runs", desk.IN_PARTS)["id"]

    def parts():
        return api.finished(run, 0)["steps"][-1]["groups"] or {}

    until(lambda: parts().get("succeeded"), every=0.001)
    compute.suspend()
    assert parts().get("queued")
    server.stop()
    return run


def _leave_jobs_open(api, worker):
    """One group whose worker dies after splitting it, and two jobs that no worker has seen."""
    split = api.post("/v1/calibrations", script.SLOW_GROUPS)["id"]
    until(lambda: api.wait(split, 0)["children"])
    for process in worker.family():
        process.kill()
    return [split, *(api.post("/v1/calibrations", job)["id"] for job in script.QUEUED)]


def _dump(url, folder):
    url = make_url(url)
    if url.drivername == "sqlite":
        with closing(sqlite3.connect(url.database)) as live:
            live.execute("VACUUM INTO ?", [str(folder / "copy.db")])
        return (folder / "copy.db").read_bytes()
    source = url.set(drivername="postgresql").render_as_string(hide_password=False)
    return subprocess.check_output(["pg_dump", "--no-owner", "--rows-per-insert=500", source])


def _record(backend, folder):
    with (
        empty_database(backend, folder) as url,
        Deployment(url, folder, first_key=KEY) as deployment,
    ):
        server, worker = deployment.serve("--no-worker"), deployment.start("worker")
        api = _api(server)
        script.store_everything(api)
        stalled = _stall_a_run(deployment, worker)
        open_jobs = _leave_jobs_open(api, worker)
        open_runs = [stalled, api.post("/v1/runs", desk.QUEUED)["id"]]
        exchanges = [call | exchange(api, call) for call in script.calls(api)]
        openapi = api.get("/openapi.json")
        server.stop()
        replies = {"open_jobs": open_jobs, "open_runs": open_runs, "exchanges": exchanges}
        return _dump(url, folder), replies, openapi


def main(name):
    target = FOLDER / name
    target.mkdir()

    def write(file, content):
        data = content if isinstance(content, bytes) else json.dumps(content).encode()
        (target / f"{file}.xz").write_bytes(lzma.compress(data))

    for backend in ("sqlite", "postgres"):
        with tempfile.TemporaryDirectory() as folder:
            database, replies, openapi = _record(backend, Path(folder))
        write(f"{backend}.dump", database)
        write(f"{backend}.json", replies)
    names = [*command_line(), *settings(), *client_names()]
    write("interface.json", {"openapi": openapi, "names": names})


if __name__ == "__main__":
    main(sys.argv[1])

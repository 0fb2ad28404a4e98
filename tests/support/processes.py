"""Real service processes, on loopback. Only processes started here are ever signalled."""

import json
import os
import subprocess
import sys
import time
from contextlib import suppress

import httpx
import psutil

from tests.support.api import Api

OBLIGOR = [sys.executable, "-m", "app.cli"]


def until(condition, seconds=120, every=0.03):
    """The first true value of `condition`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(every)
    return value


def environment(url, /, **settings):
    kept = {
        k: v
        for k, v in os.environ.items()
        if not k.startswith("OBLIGOR_") or k == "OBLIGOR_CACHE_DIR"
    }
    return kept | {
        f"OBLIGOR_{name.upper()}": str(value)
        for name, value in {"database_url": url, "worker_slots": 1, **settings}.items()
    }


class Process:
    def __init__(self, command, env, log):
        self.log = log
        with log.open("wb") as stream:
            self.popen = subprocess.Popen(command, env=env, stderr=stream)

    def events(self, name):
        lines = self.log.read_text().split("\n")[:-1]
        return [
            entry
            for line in lines
            if line.startswith("{") and (entry := json.loads(line))["event"] == name
        ]

    def first(self, name):
        def seen():
            assert self.popen.poll() is None, self.log.read_text()
            return self.events(name)

        return until(seen, every=0.1)[0]

    def family(self):
        own = psutil.Process(self.popen.pid)
        return [own, *own.children(recursive=True)]

    def compute_process(self):
        return psutil.Process(self.events("compute process started")[-1]["pid"])

    def api(self, ready=True):
        http = httpx.Client(base_url=self.first("listening")["url"], timeout=300, trust_env=False)
        until(lambda: http.get("/readyz" if ready else "/healthz").is_success, every=0.25)
        return Api(http)

    def stop(self):
        if self.popen.poll() is None:
            family = self.family()
            self.popen.terminate()
            try:
                self.popen.wait(15)
            except subprocess.TimeoutExpired:
                for process in family:
                    with suppress(psutil.NoSuchProcess):
                        process.kill()
                raise


def has_ended(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class Deployment:
    """Processes on one database, all stopped on exit."""

    def __init__(self, url, folder, **settings):
        self.url, self.folder, self.settings, self.processes = url, folder, settings, []

    def start(self, *arguments, **settings):
        env = environment(self.url, **self.settings | settings)
        process = Process([*OBLIGOR, *arguments], env, self.folder / f"{len(self.processes)}.log")
        self.processes.append(process)
        return process

    def serve(self, *arguments, **settings):
        return self.start("serve", "--port", "0", *arguments, **settings)

    def run(self, *arguments, stdin=None, **settings):
        env = environment(self.url, **self.settings | settings)
        return subprocess.run(
            [*OBLIGOR, *map(str, arguments)],
            env=env,
            input=stdin,
            capture_output=True,
            text=True,
            check=False,
            timeout=120,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.stop()

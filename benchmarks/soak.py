"""Two API processes and two workers on Postgres, under mixed load, through seeded faults.

Each process reaches the database through a relay of its own. One API process and one worker are
never killed, so that their memory can be followed. Callers send again until they get an answer.
"""

import datetime as dt
import random
import signal
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import psutil

from benchmarks.books import megabytes
from benchmarks.measure import MissingData, Row, deployed, shown
from tests.support.api import CURVE, DATE, Api
from tests.support.jobs import GROUPS, QUICK
from tests.support.markets import load_demo
from tests.support.network import Relay, free_port
from tests.support.processes import until
from tests.support.resources import has_postgres

FAULTS, SEED = 200, 0
BOOK = {"date": "2025-12-31", "model": CURVE, "quotes": "market", "bonds": {}}
QUOTES_AN_UPLOAD = 200


class Member:
    """A process, which is started again whenever it has been ended."""

    def __init__(self, deployment, relay, port=None):
        self.deployment, self.relay, self.port = deployment, relay, port
        self.start()

    def start(self):
        command = ("serve", "--no-worker", "--port", str(self.port)) if self.port else ("worker",)
        self.process = self.deployment.start(*command, database_url=self.relay.url)

    def is_up(self):
        if self.process.popen.poll() is not None:  # it started during an outage
            self.start()
        return self.process.events("listening" if self.port else "worker started")

    def end(self, number):
        self.process.popen.send_signal(number)
        self.process.popen.wait(30)
        self.start()

    def freeze(self, seconds):
        frozen = self.process.popen
        frozen.send_signal(signal.SIGSTOP)
        threading.Timer(seconds, frozen.send_signal, [signal.SIGCONT]).start()

    def lose_database(self, how, seconds):
        self.relay.new_lines = how
        (self.relay.cut if how == "close" else self.relay.silence)()
        threading.Timer(seconds, setattr, [self.relay, "new_lines", "work"]).start()


def inflict(draw, steady, mortal):
    """One fault, and its name."""
    anyone, victim = draw.choice(steady + mortal), draw.choice(mortal)
    seconds = draw.uniform(0.5, 8)

    def end(number):
        until(victim.is_up)
        victim.end(number)

    def kill_compute():
        worker = draw.choice([member for member in steady + mortal if not member.port])
        with suppress(psutil.NoSuchProcess, IndexError):
            worker.process.compute_process().kill()

    faults = {
        "kill": (2, lambda: end(signal.SIGKILL)),
        "stop": (1, lambda: end(signal.SIGTERM)),
        "compute kill": (1, kill_compute),
        "freeze": (5, lambda: anyone.freeze(seconds)),
        "cut": (4, anyone.relay.cut),
        "silence": (4, anyone.relay.silence),
        "outage": (3, lambda: anyone.lose_database(draw.choice(["close", "hang"]), seconds)),
    }
    (name,) = draw.choices(list(faults), [weight for weight, _ in faults.values()])
    faults[name][1]()
    return name


class Callers:
    def __init__(self, ports):
        self.clients = [
            httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)
            for port in ports
        ]
        self.done, self.statuses, self.longest = threading.Event(), Counter(), 0.0

    def send(self, path, body, key):
        attempt = key
        while True:
            began, attempt = time.monotonic(), attempt + 1
            try:
                reply = self.clients[attempt % 2].post(
                    path, json=body, headers={"Idempotency-Key": str(key)}
                )
            except httpx.TimeoutException:
                self.statuses["hung"] += 1
            except httpx.TransportError:
                self.statuses["no connection"] += 1
            else:
                self.statuses[reply.status_code] += 1
                self.longest = max(self.longest, time.monotonic() - began)
                if reply.is_success:
                    return reply.json()
                assert reply.status_code in (429, 500, 503), reply.text
            time.sleep(0.2)

    def repeat(self, path, body_of, pause):
        """The replies."""
        replies = []
        while not self.done.wait(pause):
            replies.append(self.send(path, body_of(len(replies)), len(replies)))
        return replies


def quotes_of_day(number):
    day = str(dt.date(2000, 1, 1) + dt.timedelta(number))
    return [{"date": day, "id": f"B{n}", "clean_price": 99} for n in range(QUOTES_AN_UPLOAD)]


def everything(api, path):
    items, page = [], {"next_cursor": None}
    while True:
        page = api.get(path, limit=1000, **({"cursor": page["next_cursor"]} if items else {}))
        items += page["items"]
        if not page["next_cursor"]:
            return items


def audit(api, jobs, uploads, models):
    """How much is lost or doubled, and how many jobs failed."""
    ended = [api.wait(job["id"], 240) for job in jobs]
    leaves = [leaf for job in ended for leaf in job["children"] or [job]]
    stored = everything(api, "/v1/models")
    made = Counter(model["calibration"] for model in stored)
    history = api.get("/v1/quotes/soak", limit=1)
    wrong = [
        sum(job["status"] in ("queued", "running") for job in ended + leaves),
        len(everything(api, "/v1/calibrations")) - len(jobs),
        *(made[leaf["id"]] - (leaf["status"] == "succeeded") for leaf in leaves),
        history["revision"] - len(uploads),
        history["rows"] - QUOTES_AN_UPLOAD * len(uploads),
        len({m["id"] for m in stored if not m["calibration"]} ^ {m["id"] for m in models}),
    ]
    return sum(map(abs, wrong)), sum(leaf["status"] == "failed" for leaf in leaves), len(leaves)


def run():
    if not has_postgres():
        raise MissingData("it needs Postgres")
    with ExitStack() as stack:
        deployment = stack.enter_context(deployed(postgres=True, worker_timeout_seconds=5))
        ports = free_port(), free_port()
        members = [
            Member(deployment, stack.enter_context(Relay(deployment.url)), port)
            for port in (ports[0], None, ports[1], None)
        ]
        until(lambda: all(member.is_up() for member in members))
        steady, callers = members[:2], Callers(ports)
        api = Api(callers.clients[0])
        load_demo(api)
        expected, draw, memory = api.post("/v1/prices", BOOK), random.Random(SEED), []
        loads = (
            ("/v1/calibrations", lambda number: QUICK if number % 8 else GROUPS, 1.0),
            ("/v1/quotes/soak", quotes_of_day, 0.5),
            ("/v1/models", lambda _: {"as_of": DATE, "parameters": CURVE}, 0.5),
            ("/v1/prices", lambda _: BOOK, 0.1),
        )
        began = time.monotonic()
        with ThreadPoolExecutor(len(loads)) as threads:
            running = [threads.submit(callers.repeat, *load) for load in loads]
            try:
                for _ in range(FAULTS):
                    time.sleep(draw.uniform(0.5, 3))
                    inflict(draw, steady, members[2:])
                    memory.append(sum(megabytes(member.process, "VmRSS") for member in steady))
                time.sleep(10)
            finally:
                callers.done.set()
        took, api.http.timeout = time.monotonic() - began, 300
        jobs, uploads, models, prices = (load.result() for load in running)
        wrong, failed, fits = audit(api, jobs, uploads, models)

    what = f"Lost or doubled, through {FAULTS} faults in {shown(took)}"
    work = f"{fits:,} fits, {len(uploads):,} uploads, {len(models):,} models"
    yield Row(what, str(wrong), work, wrong, at_most=0)
    yield Row("Fits that failed", str(failed), f"{fits:,} fits", failed / fits)
    differ = sum(reply != expected for reply in prices)
    yield Row("Price replies that differ", str(differ), f"{len(prices):,}", differ, at_most=0)
    bad, statuses = callers.statuses[500] + callers.statuses["hung"], callers.statuses
    sent = f"{statuses.total():,} sent, {statuses[503]:,} got 503"
    yield Row("Requests that hung or got 500", str(bad), sent, bad, at_most=0)
    yield Row(
        "The slowest reply", shown(callers.longest), "the longest freeze, 8 s", callers.longest / 8
    )
    early, late = memory[FAULTS // 4], memory[-1]
    what = "Memory of the processes that were never killed"
    yield Row(what, f"{late:.0f} MB", f"after a quarter, {early:.0f} MB", late / early, at_most=1.1)

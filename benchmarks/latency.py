"""One bond on a stored model: beside a liveness probe, and while large batches run."""

import json
import multiprocessing
import socket
import time
from contextlib import ExitStack

import httpx
import numpy as np

from benchmarks.books import book
from benchmarks.measure import cost, deployed, seconds, side_by_side
from tests.support.api import CURVE, DATE

_REQUESTS, _LINES = 4000, 8
ONE_BOND = {
    "date": DATE,
    "model": "curve",
    "items": [{"bond": {"coupon": 0.05, "maturity": "2035-09-20"}, "clean_price": 96.5}],
}


def store_curve(api):
    api.post("/v1/models", {"name": "curve", "as_of": DATE, "parameters": CURVE})


def p99(api, busy):
    """Of one-bond requests, one after another while `busy()`."""
    times = []
    while busy():
        times.append(seconds(lambda: api.post("/v1/prices", ONE_BOND)))
    return float(np.quantile(times, 0.99))


def for_seconds(duration):
    deadline = time.monotonic() + duration
    return lambda: time.monotonic() < deadline


def keep_busy(port, route, body=""):
    """Over bare sockets, so that the client costs little beside the service."""
    request = f"{route} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n{body}"
    with ExitStack() as stack:
        address = "127.0.0.1", port
        lines = [stack.enter_context(socket.create_connection(address, 30)) for _ in range(_LINES)]
        for _ in range(_REQUESTS // _LINES):
            for line in lines:
                line.sendall(request.encode())
            for line in lines:
                reply = line.recv(65536)
                assert reply.startswith(b"HTTP/1.1 200"), reply
                while not reply.endswith(b"}"):
                    reply = line.recv(65536)


def _send_batches(url, body, count):
    with httpx.Client(base_url=url, timeout=60, trust_env=False) as http:
        for _ in range(count):
            http.post("/v1/prices", content=body).raise_for_status()


def run():
    with deployed(max_requests_per_second=1e6) as deployment:
        api = deployment.serve().api()
        store_curve(api)
        port, one_bond = api.http.base_url.port, json.dumps(ONE_BOND)
        probe, one = side_by_side(
            lambda: keep_busy(port, "GET /healthz"),
            lambda: keep_busy(port, "POST /v1/prices", one_bond),
        )
        what = "One bond on a stored model, at full load, a request"
        yield cost(what, one / _REQUESTS, "`/healthz`", probe / _REQUESTS, at_most=3)

        body = json.dumps(ONE_BOND | {"items": book(10_000)})
        (batch,) = side_by_side(lambda: api.send("/v1/prices", body))
        load = multiprocessing.get_context("fork").Process(
            target=_send_batches, args=(str(api.http.base_url), body, 50)
        )
        load.start()
        tail = p99(api, load.is_alive)
        what = "Its p99 while 10,000-bond batches run"
        yield cost(what, tail, "one batch alone", batch, at_most=0.333)

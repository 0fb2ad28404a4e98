"""Admission by size, work that nobody waits for, and bodies too large to parse."""

import json
import socket
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from app.api.lanes import READS, WRITES
from app.formats.tables.json_outline import outline
from app.store.database import Database
from tests.support.api import CURVE, DATE, code_of
from tests.support.processes import until

BOND = {"coupon": 0.05, "maturity": "2054-09-20"}
CALLABLE = {"bond": BOND | {"calls": [{"date": "2025-09-20", "price": 100}]}, "clean_price": 95}
PRICE = {"date": DATE, "model": CURVE}
ON_A_GRID = PRICE | {"hull_white": {"kappa": 0.03, "sigma": 0.01}, "measures": ["oas"]}


@contextmanager
def occupied(*lanes):
    free = threading.Event()
    blockers = [lane.threads.submit(free.wait) for lane in lanes for _ in range(16)]
    try:
        yield
    finally:
        free.set()
        wait(blockers)


def test_a_request_queues_by_its_work_and_not_by_its_body(api, api_with):
    api.post("/v1/bonds", [BOND | {"id": f"B{n}", "issuer": f"I{n // 1200}"} for n in range(3000)])
    api.post("/v1/positions/p", [{"date": DATE, "id": f"B{n}", "notional": 1} for n in range(3000)])
    hasty = api_with(max_wait_seconds=0.1)
    large = (
        PRICE | {"bonds": {}},
        PRICE | {"positions": "p"},
        ON_A_GRID | {"items": [CALLABLE] * 300},
    )
    with occupied(*READS[1:], *WRITES):
        assert len(hasty.post("/v1/prices", PRICE | {"bonds": {"issuer": "I0"}})["results"]) == 1200
        for request in large:
            refused = hasty.send("/v1/prices", request)
            assert (refused.status_code, refused.headers["Retry-After"]) == (429, "1")
            assert refused.json()["limit"] == "OBLIGOR_MAX_WAIT_SECONDS"
        assert code_of(hasty.refused("/v1/bonds", [BOND | {"id": "late"}], 429)) == "overloaded"
    assert [hasty.post("/v1/prices", request)["failed"] for request in large] == [0, 0, 0]
    assert hasty.http.get("/v1/bonds/late").status_code == 404


def quote_file(count):
    """With semicolons, which the slow general reader takes."""
    rows = (f"2024-03-{1 + n % 28:02};B{n // 28};99\n" for n in range(count))
    return f"date;id;price\n{''.join(rows)}".encode()


def test_work_ends_with_its_client_and_a_stop_tells_the_truth(deployment):
    server = deployment.serve("--no-worker")
    api, process = server.api(ready=False), psutil.Process(server.popen.pid)
    until(lambda: code_of(api.http.get("/readyz").json()) == "no_worker")
    fine = {"kappa": 0.03, "sigma": 0.01, "refinement": 4}
    slow = json.dumps(ON_A_GRID | {"hull_white": fine, "items": [CALLABLE] * 400}).encode()
    for count, (path, body) in enumerate((("prices", slow), ("quotes/q", quote_file(400_000))), 1):
        head = f"POST /v1/{path} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {len(body)}\r\n\r\n"
        lines = [socket.create_connection(("127.0.0.1", api.http.base_url.port)) for _ in range(4)]
        for line in lines:
            line.sendall(head.encode() + body)
        until(lambda: process.cpu_percent(0.3) > 30)
        for line in lines:
            line.close()
        until(
            lambda n=count: sum(e["status"] == 499 for e in server.events("request")) == 4 * n, 10
        )
        assert process.cpu_percent(0.3) < 20
    assert api.get("/v1/quotes")["items"] == []

    with ThreadPoolExecutor() as caller:
        upload = caller.submit(api.send, "/v1/quotes/q", quote_file(1_500_000))
        until(lambda: process.cpu_percent(0.3) > 30)
        server.popen.terminate()
        assert code_of(upload.result().json()) == "shutting_down"
    assert server.popen.wait(15) == 0
    with Database(deployment.url).read() as connection:
        assert connection.exec_driver_sql("SELECT count(*) FROM quotes").scalar() == 0


@pytest.mark.parametrize(
    ("path", "start", "entry", "end", "limit"),
    [
        ("prices", b'{"date": "2024-03-15", "items": [', b'{"bond":"A"},', b"{}]}", "ITEMS"),
        ("quotes/q", b"[", b"{},", b"{}]", "ROWS"),
        ("prices", b'{"items": [[', b"0,", b"0]]}", None),
        ("curves", b'{"tenors": [', b"1.0000000,", b"1]}", None),
    ],
)
def test_a_body_past_a_limit_is_refused_unparsed(api, monkeypatch, path, start, entry, end, limit):
    monkeypatch.setattr("app.api.bodies.orjson", None)
    monkeypatch.setattr("app.api.price_bodies.split_request", None)
    body, headers = start + entry * 4_000_000 + end, {"Content-Type": "application/json"}
    refused = api.http.post(f"/v1/{path}", content=body, headers=headers)
    assert refused.status_code == 413
    assert refused.json().get("limit") == (limit and f"OBLIGOR_MAX_{limit}")


TEXT = st.sampled_from(["items", '"items"', "\\", '\\"', "[{,", "é"])
VALUES = st.recursive(
    TEXT | st.integers(),
    lambda inner: st.lists(inner, min_size=1) | st.dictionaries(TEXT, inner, min_size=1),
)


def depth_and_values(value):
    if not isinstance(value, list | dict):
        return 0, 0
    inner = [
        depth_and_values(one) for one in (value.values() if isinstance(value, dict) else value)
    ]
    return 1 + max(depth for depth, _ in inner), len(inner) + sum(count for _, count in inner)


@given(VALUES)
def test_an_outline_is_what_parsing_finds(value):
    rows = value.get("items") if isinstance(value, dict) else value
    rows = rows if isinstance(rows, list) else None
    expected = (*depth_and_values(value), len(rows or ()), depth_and_values(rows)[1])
    assert outline(json.dumps(value, indent=1).encode()) == expected

"""Keys, the loopback rule, limits, logs and metrics."""

import json
import logging

import pytest
from starlette.testclient import TestClient

from app.services import keys
from tests.support.api import CURVE, DATE, code_of

BOND = {"id": "A", "coupon": 0.05, "maturity": "2035-09-20"}
PRICE = {"date": DATE, "model": CURVE, "items": [{"bond": BOND}] * 3}


@pytest.mark.parametrize(
    ("headers", "status"),
    [
        ({}, 200),
        ({"Origin": "http://localhost"}, 200),
        ({"Host": "[::1]:8000"}, 200),
        ({"Origin": "http://elsewhere.invalid"}, 403),
        ({"Origin": "null"}, 403),
        ({"Origin": "http://localhost:9"}, 403),
        ({"Sec-Fetch-Site": "cross-site"}, 403),
        ({"Host": "localhost.elsewhere.invalid"}, 403),
        ({"Forwarded": "for=192.0.2.1"}, 403),
        ({"X-Forwarded-For": "127.0.0.1"}, 403),
        ({"X-Forwarded-Proto": "https"}, 403),
        ({"X-Real-IP": "192.0.2.1"}, 403),
        ({"CF-Connecting-IP": "192.0.2.1"}, 403),
        ({"Via": "1.1 proxy"}, 403),
    ],
)
def test_without_keys_only_local_callers_write(api, headers, status):
    assert api.http.post("/v1/bonds", json=[BOND], headers=headers).status_code == status


def test_without_keys_a_remote_peer_is_refused(api):
    remote = TestClient(api.http.app, base_url="http://localhost", client=("192.0.2.1", 1))
    assert remote.get("/v1/bonds").status_code == 403


@pytest.mark.database
def test_scopes_records_and_revocation(api, api_with, caplog):
    secrets = {scope: keys.create_key(api.context, scope, scope) for scope in ("read", "write")}
    reader, writer = ({"Authorization": f"Bearer {secret}"} for secret in secrets.values())
    http = api_with().http
    assert [
        http.post("/v1/bonds", json=[BOND], headers=h).status_code
        for h in ({}, {"Authorization": "Bearer x"}, reader, writer)
    ] == [401, 401, 403, 200]
    assert [http.get(path).status_code for path in ("/healthz", "/", "/metrics", "/v1/bonds")] == [
        200,
        200,
        401,
        401,
    ]
    assert http.post("/v1/prices", json=PRICE, headers=reader).status_code == 200
    assert http.get("/v1/bonds/A", headers=reader).json()["key"] == "write"

    with caplog.at_level(logging.INFO, "obligor"):
        cell = {"bond": "A", "date": DATE, "clean_price": 99}
        assert [
            http.get("/v1/prices/yield", params=cell | {"key": s}).status_code
            for s in secrets.values()
        ] == [200, 403]
        assert http.get("/v1/bonds", params={"key": secrets["read"]}).status_code == 401
    logged = json.dumps([record.fields for record in caplog.records if record.name == "obligor"])
    assert "/v1/prices/yield" in logged
    assert not any(
        secret in logged + str(keys.list_keys(api.context)) for secret in secrets.values()
    )

    for name in secrets:
        keys.revoke_key(api.context, name)
    assert [api_with().http.get("/v1/bonds", headers=h).status_code for h in (reader, {})] == [
        401,
        401,
    ]


@pytest.mark.parametrize(
    ("limit", "value", "path", "body"),
    [
        ("max_body_mb", 0.0001, "/v1/prices", PRICE),
        ("max_items", 2, "/v1/prices", PRICE),
        ("max_nesting", 3, "/v1/prices", PRICE),
        ("max_work", 1000, "/v1/prices", PRICE | {"measures": ["key_rate_dv01"]}),
        ("max_rows", 1, "/v1/bonds", [BOND, BOND]),
        ("max_rows", 1, "/v1/quotes/q", "date,A,B\n2024-03-15,99,99\n"),
        (
            "max_model_dimension",
            5,
            "/v1/calibrations",
            {"kind": "gaussian_var", "yields": "y", "factor_count": 3, "lags": 2},
        ),
    ],
)
def test_a_refusal_names_its_limit(api_with, limit, value, path, body):
    assert (
        api_with(**{limit: value}).refused(path, body, 413)["limit"] == f"OBLIGOR_{limit.upper()}"
    )


def test_the_other_limits(api_with):
    assert (
        api_with(max_maturity_years=5).price(BOND, model=CURVE)["error"]["limit"]
        == "OBLIGOR_MAX_MATURITY_YEARS"
    )
    unannounced = iter([b"x" * 200])
    assert (
        api_with(max_body_mb=0.0001).http.post("/v1/bonds", content=unannounced).status_code == 413
    )
    assert api_with(max_nesting=3).post("/v1/bonds", [BOND | {"issuer": '[[[["{{{{'}])["added"] == 1

    crowded, request = api_with(max_queue_depth=1), {"kind": "zero_curve", "yields": "y"}
    crowded.post("/v1/yields/y", f"date,1Y\n{DATE},4\n", basis="zero")
    crowded.post("/v1/calibrations", request)
    assert code_of(crowded.refused("/v1/calibrations", request, 429)) == "queue_full"
    slow = api_with(max_requests_per_second=0.01).http
    assert [slow.get(path).status_code for path in ("/v1/bonds", "/v1/bonds", "/healthz")] == [
        200,
        429,
        200,
    ]


def test_request_ids_and_metrics(api_with):
    http = api_with().http
    assert (
        http.get("/v1/bonds/x", headers={"X-Request-ID": "mine-1"}).json()["request_id"] == "mine-1"
    )
    assert http.get("/healthz", headers={"X-Request-ID": "a b<"}).headers["x-request-id"].isalnum()
    metrics = http.get("/metrics").text
    assert (
        'obligor_requests_total{method="GET",route="/v1/bonds/{id:path}",status="404"} 1.0'
        in metrics
    )
    assert "obligor_queue_depth 0.0" in metrics
    assert code_of(http.get("/readyz").json()) == "warming_up"


def test_probes_answer_head_and_come_through_a_proxy(api):
    statuses = [api.http.head(path).status_code for path in ("/healthz", "/readyz", "/metrics")]
    assert statuses == [200, 503, 200]
    assert api.http.get("/healthz", headers={"X-Forwarded-For": "192.0.2.1"}).is_success


@pytest.mark.parametrize(
    ("path", "location"),
    [
        ("/v1/yields/?limit=1", "/v1/yields?limit=1"),
        ("/console", "/console/"),
        ("/healthz/", "/healthz"),
    ],
)
def test_a_redirect_names_no_scheme_or_host(api, path, location):
    assert api.http.get(path, follow_redirects=False).headers.get("location") == location

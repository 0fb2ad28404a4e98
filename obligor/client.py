"""A method for each route, named as its operation is in the OpenAPI document."""

import math
import time
from collections.abc import Iterator
from typing import Any, TypeVar, overload

from obligor import frames
from obligor.errors import JobFailed, Unavailable, WaitTimedOut
from obligor.frames import Library
from obligor.histories import HistoryClient, methods_of
from obligor.transport import Json, Upload, in_path

Frame = TypeVar("Frame")

_OPEN = ("queued", "running")
_HELD_SECONDS = 30
_OUTAGE_SECONDS = 60


class Client(HistoryClient):
    """Keyword arguments are a route's own fields. A list goes through all its pages."""

    # Prices

    @overload
    def price(self, /, **request: Any) -> Json: ...
    @overload
    def price(self, frame: Frame, /, **request: Any) -> Frame: ...
    def price(self, frame: Any = None, /, **request: Any) -> Any:
        """A frame of bonds gives a frame of the same kind, row for row. Without one, the reply."""
        return self._priced("/v1/prices", frame, request)

    @overload
    def price_cds(self, /, **request: Any) -> Json: ...
    @overload
    def price_cds(self, frame: Frame, /, **request: Any) -> Frame: ...
    def price_cds(self, frame: Any = None, /, **request: Any) -> Any:
        return self._priced("/v1/cds", frame, request)

    def _priced(self, path: str, frame: Any, request: Json) -> Any:
        if frame is None:
            return self._post(path, request)
        content, library = frames.to_stream(frame), frames.library_of(frame)
        assert library is not None
        reply = self._send(
            "POST", path, request | {"format": "arrow"}, content, {"Content-Type": frames.ARROW}
        )
        return frames.from_stream(reply.content, library, getattr(frame, "index", None))

    def price_file(self, form: str, /, **request: Any) -> bytes:
        """The reply as `csv`, `excel_csv`, `arrow` or `parquet`."""
        return self._posted("/v1/prices", request, query={"format": form}).content

    def price_figure(self, measure: str, **query: Any) -> str:
        return self._send("GET", f"/v1/prices/{in_path(measure)}", query).text

    def list_measures(self) -> Iterator[Json]:
        yield from self._get("/v1/measures")["items"]

    def hedge(self, **request: Any) -> Json:
        return self._post("/v1/hedges", request)

    def attribute(self, **request: Any) -> Json:
        return self._post("/v1/attribution", request)

    def value_at_risk(self, **request: Any) -> Json:
        return self._post("/v1/value-at-risk", request)

    # Jobs

    def calibrate(
        self, *, timeout: float | None = None, idempotency_key: str | None = None, **request: Any
    ) -> Json:
        """Submit a calibration and `wait` for it."""
        return self.wait(
            self.submit_calibration(idempotency_key=idempotency_key, **request), timeout
        )

    def run(
        self, *, timeout: float | None = None, idempotency_key: str | None = None, **request: Any
    ) -> Json:
        """Submit a run and `wait` for it."""
        return self.wait(self.submit_run(idempotency_key=idempotency_key, **request), timeout)

    def wait(self, job: Json | str, timeout: float | None = None) -> Json:
        """A calibration or a run, or its id, once it has succeeded.

        Raises JobFailed or WaitTimedOut. It outlasts a restart of the service of up to a minute.
        """
        job_id = job if isinstance(job, str) else job["id"]
        read = self.read_run if job_id.startswith("run_") else self.read_calibration
        heard = time.monotonic()
        deadline = heard + (math.inf if timeout is None else timeout)
        while True:
            try:
                state = read(job_id, wait=min(max(deadline - time.monotonic(), 0), _HELD_SECONDS))
            except Unavailable:
                if time.monotonic() > min(deadline, heard + _HELD_SECONDS + _OUTAGE_SECONDS):
                    raise
                time.sleep(1)
                continue
            if state["status"] == "succeeded":
                return state
            if state["status"] not in _OPEN:
                raise JobFailed(state)
            if (heard := time.monotonic()) >= deadline:
                raise WaitTimedOut(state)

    def submit_calibration(self, *, idempotency_key: str | None = None, **request: Any) -> Json:
        return self._post("/v1/calibrations", request, idempotency_key)

    def list_calibrations(self, **query: Any) -> Iterator[Json]:
        return self._all("/v1/calibrations", query)

    def read_calibration(self, job_id: str, wait: float = 0) -> Json:
        return self._get(f"/v1/calibrations/{in_path(job_id)}", wait=wait)

    def cancel_calibration(self, job_id: str) -> Json:
        return self._post(f"/v1/calibrations/{in_path(job_id)}/cancel")

    def submit_run(self, *, idempotency_key: str | None = None, **request: Any) -> Json:
        return self._post("/v1/runs", request, idempotency_key)

    def list_runs(self, **query: Any) -> Iterator[Json]:
        return self._all("/v1/runs", query)

    def read_run(self, run_id: str, wait: float = 0) -> Json:
        return self._get(f"/v1/runs/{in_path(run_id)}", wait=wait)

    def cancel_run(self, run_id: str) -> Json:
        return self._post(f"/v1/runs/{in_path(run_id)}/cancel")

    def rerun(self, run_id: str, *, idempotency_key: str | None = None) -> Json:
        """Submit it again on today's data. `wait` for the reply to have its marks."""
        return self._post(f"/v1/runs/{in_path(run_id)}/rerun", None, idempotency_key)

    def review_exceptions(self, run_id: str, reviews: list[Json]) -> Json:
        return dict(self._posted(f"/v1/runs/{in_path(run_id)}/reviews", reviews).json())

    def sign_off(self, run_id: str, **request: Any) -> Json:
        return self._post(f"/v1/runs/{in_path(run_id)}/sign-off", request)

    def list_changes(self, run_id: str, **query: Any) -> Iterator[Json]:
        return self._all(f"/v1/runs/{in_path(run_id)}/changes", query)

    def verify_run(self, run_id: str, **query: Any) -> Json:
        return self._get(f"/v1/runs/{in_path(run_id)}/verification", **query)

    def list_exceptions(self, run_id: str, **query: Any) -> Iterator[Json]:
        return self._all(f"/v1/runs/{in_path(run_id)}/exceptions", query)

    def read_results(self, run_id: str, library: Library | None = None, **query: Any) -> Any:
        """The reply; or with `library`, a frame."""
        path = f"/v1/runs/{in_path(run_id)}/results"
        if library is None:
            return self._get(path, **query)
        return frames.from_stream(
            self._send("GET", path, query | {"format": "arrow"}).content, library
        )

    def results_file(self, run_id: str, form: str, **query: Any) -> bytes:
        """The reply in one of the route's other formats, such as `csv`."""
        path = f"/v1/runs/{in_path(run_id)}/results"
        return self._send("GET", path, query | {"format": form}).content

    # Models

    def store_model(self, *, idempotency_key: str | None = None, **request: Any) -> Json:
        return self._post("/v1/models", request, idempotency_key)

    def list_models(self, **query: Any) -> Iterator[Json]:
        return self._all("/v1/models", query)

    def read_model(self, ref: str, **query: Any) -> Json:
        return self._get(f"/v1/models/{in_path(ref)}", **query)

    def read_model_history(self, ref: str) -> Json:
        return self._get(f"/v1/models/{in_path(ref)}/history")

    def retire_model(self, model_id: str) -> Json:
        return self._post(f"/v1/models/{in_path(model_id)}/retire")

    def restore_model(self, model_id: str) -> Json:
        return self._post(f"/v1/models/{in_path(model_id)}/restore")

    def curves(self, **request: Any) -> Json:
        return self._post("/v1/curves", request)

    def forecasts(self, **request: Any) -> Json:
        return self._post("/v1/forecasts", request)

    def price_options(self, **request: Any) -> Json:
        return self._post("/v1/options", request)

    # Bonds

    def store_bonds(self, data: Upload, **options: Any) -> Json:
        return self._upload("/v1/bonds", data, options)

    def add_holdings(self, name: str, data: Upload, **options: Any) -> Json:
        """A fund's file, as bonds, quotes and positions."""
        return self._upload(f"/v1/holdings/{in_path(name)}", data, options)

    def list_bonds(self, **query: Any) -> Iterator[Json]:
        return self._all("/v1/bonds", query)

    def read_bond(self, bond_id: str, **query: Any) -> Json:
        return self._get(f"/v1/bonds/{in_path(bond_id)}", **query)

    def list_marks(self, bond_id: str, **query: Any) -> Iterator[Json]:
        return self._all(f"/v1/bonds/{in_path(bond_id)}/marks", query)

    def retire_bond(self, bond_id: str) -> Json:
        return self._post(f"/v1/bonds/{in_path(bond_id)}/retire")

    def restore_bond(self, bond_id: str) -> Json:
        return self._post(f"/v1/bonds/{in_path(bond_id)}/restore")

    # Histories

    add_yields, list_yields, read_yields, remove_yields = methods_of("yields")
    add_quotes, list_quotes, read_quotes, remove_quotes = methods_of("quotes")
    add_positions, list_positions, read_positions, remove_positions = methods_of("positions")
    add_cds_quotes, list_cds_quotes, read_cds_quotes, remove_cds_quotes = methods_of("cds-quotes")
    add_swaptions, list_swaptions, read_swaptions, remove_swaptions = methods_of("swaptions")
    add_overrides, list_overrides, read_overrides, remove_overrides = methods_of("overrides")
    add_events, list_events, read_events, remove_events = methods_of("events")
    add_trades, list_trades, read_trades, remove_trades = methods_of("trades")
    add_fx, list_fx, read_fx, remove_fx = methods_of("fx")
    add_series, list_series, read_series, remove_series = methods_of("series")

    # The service

    def health(self) -> Json:
        return self._get("/healthz")

    def readiness(self) -> Json:
        return self._get("/readyz")

    def metrics(self) -> str:
        return self._send("GET", "/metrics").text

"""Prometheus metrics. Requests are counted by process; jobs and workers come from the database."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from app.core.errors import Unavailable
from app.services.context import Context
from app.services.health import live_workers, queue_state
from app.services.queueing.tasks import Status

_SECONDS = (0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10, 60)


class Metrics(Collector):
    def __init__(self, context: Context) -> None:
        self._context, self.registry = context, CollectorRegistry()
        self._requests = Counter(
            "obligor_requests",
            "Requests answered",
            ["method", "route", "status"],
            registry=self.registry,
        )
        self._seconds = Histogram(
            "obligor_request_seconds",
            "Time to answer",
            ["route"],
            buckets=_SECONDS,
            registry=self.registry,
        )
        ProcessCollector(registry=self.registry)
        self.registry.register(self)

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        self._requests.labels(
            method if method in ("GET", "POST", "DELETE") else "other", route, status
        ).inc()
        self._seconds.labels(route).observe(seconds)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        try:
            state, workers = queue_state(self._context), live_workers(self._context)
        except Unavailable:
            yield GaugeMetricFamily("obligor_database_up", "Whether the database answers", 0)
            return
        yield GaugeMetricFamily("obligor_database_up", "Whether the database answers", 1)
        yield GaugeMetricFamily("obligor_workers", "Workers with a recent heartbeat", workers)
        yield GaugeMetricFamily(
            "obligor_queue_depth", "Jobs that wait", state.jobs.get("queued", 0)
        )
        yield GaugeMetricFamily(
            "obligor_queue_oldest_seconds", "Longest wait so far", state.oldest_queued_seconds
        )
        jobs = GaugeMetricFamily("obligor_jobs", "Jobs by status", labels=["status"])
        for status in get_args(Status):
            jobs.add_metric([status], state.jobs.get(status, 0))
        yield jobs

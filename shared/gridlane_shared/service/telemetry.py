"""Each request counted and logged, and the counts in Prometheus's format."""

import asyncio
import logging
import re
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from fastapi import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from gridlane_shared.service.logs import about_run, log
from gridlane_shared.service.problems import Refusal
from gridlane_shared.service.protocol import ID_PATTERN

RUN_IN_PATH = re.compile(rf"/v1/runs/({ID_PATTERN})(?:/|$)")
STOPPING = Refusal(503, "stopping", "The service is stopping. Try again shortly.")
METHODS = ("GET", "PUT", "POST", "DELETE")


class Reading(NamedTuple):
    """One metric. A name that ends in _total is a counter."""

    name: str
    help: str
    value: float


class Metrics:
    def __init__(self, readings: Callable[[], Iterable[Reading]]) -> None:
        self.readings = readings
        self.requests: Counter[tuple[str, str, str]] = Counter()
        self.seconds: dict[tuple[str, str, str], float] = {}

    def count(self, method: str, route: str, status: int, seconds: float) -> None:
        labels = (method if method in METHODS else "other", route, str(status))
        self.seconds[labels] = self.seconds.get(labels, 0) + seconds
        self.requests[labels] += 1

    def collect(self) -> Iterator[Any]:
        from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, SummaryMetricFamily

        requests = SummaryMetricFamily(
            "gridlane_http_request_seconds", "Requests answered.", labels=["method", "route", "status"]
        )
        for labels, count in list(self.requests.items()):
            requests.add_metric(labels, count, self.seconds[labels])
        yield requests
        for name, words, value in self.readings():
            family = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
            yield family(f"gridlane_{name}", words, value)

    def response(self) -> Response:
        """The library is imported here, so that a service nobody scrapes starts without it."""
        import prometheus_client

        registry = prometheus_client.CollectorRegistry()
        prometheus_client.ProcessCollector(registry=registry)
        registry.register(self)
        text = prometheus_client.generate_latest(registry)
        return Response(text, media_type="text/plain; version=0.0.4; charset=utf-8")


class Telemetry:
    def __init__(self, app: ASGIApp, metrics: Metrics) -> None:
        self.app, self.metrics = app, metrics

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self.app(scope, receive, send)
            return
        began, status = time.perf_counter(), 0

        async def note_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            await send(message)

        run = RUN_IN_PATH.match(scope["path"])
        with about_run(run[1] if run else None):
            try:
                await self.app(scope, receive, note_status)
            except asyncio.CancelledError:  # the service is stopping, and waits for no held request
                if status:
                    await send({"type": "http.response.body"})
                else:
                    await STOPPING.response()(scope, receive, note_status)
            finally:
                seconds = round(time.perf_counter() - began, 6)
                method, path = scope["method"], scope["path"]
                self.metrics.count(method, getattr(scope.get("route"), "path", "other"), status, seconds)
                facts = {"method": method, "path": path[:200], "status": status, "seconds": seconds}
                caller = {"role": scope.get("state", {}).get("role"), "peer": (scope["client"] or [None])[0]}
                routine = method == "GET" and status < 400
                log.log(logging.DEBUG if routine else logging.INFO, "request", extra=facts | caller)

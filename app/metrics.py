"""The Prometheus metrics of the service and its pool."""

from collections.abc import Iterable
from functools import cache
from typing import Any

from prometheus_client import Counter, Gauge, Histogram

_BUCKETS = (1e-4, 2.5e-4, 5e-4, 1e-3, 2.5e-3, 5e-3, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30, 60, 300)

REQUEST_SECONDS = Histogram(
    "pricebound_request_seconds", "Time to answer a request.", ["method", "route", "status"], buckets=_BUCKETS
)
ENGINE_SECONDS = Histogram("pricebound_engine_seconds", "Compute time of one price.", ["engine"], buckets=_BUCKETS)
UNCONVERGED = Counter("pricebound_unconverged_total", "Prices whose error is above their tolerance.")
QUEUE_DEPTH = Gauge("pricebound_queue_depth", "Calls that wait for a worker.", ["lane"])
BUSY_WORKERS = Gauge("pricebound_busy_workers", "Calls that are running.", ["lane"])
WORKERS = Gauge("pricebound_workers", "Live pricing processes.")
WORKER_RESTARTS = Counter("pricebound_worker_restarts_total", "Workers lost or killed.", ["reason"])
for _reason in ("died", "overran", "cancelled", "memory"):
    WORKER_RESTARTS.labels(_reason)

# The engine, its compute time in milliseconds, and whether it converged. A plain tuple is the quickest to pickle.
PriceNote = tuple[str, float, bool]

request_seconds = cache(REQUEST_SECONDS.labels)
_engine_seconds = cache(ENGINE_SECONDS.labels)


def notes_on(answers: Iterable[Any]) -> list[PriceNote]:
    """What the metrics need from those answers that are prices. A worker sends this beside their JSON."""
    return [
        (answer["method"]["engine"], answer["elapsed_ms"], answer["converged"])
        for answer in answers
        if isinstance(answer, dict) and "converged" in answer and "engine" in answer.get("method", ())
    ]


def count_prices(notes: Iterable[PriceNote]) -> None:
    """Record prices that a worker made."""
    for engine, elapsed_ms, converged in notes:
        _engine_seconds(engine).observe(elapsed_ms / 1000)
        if not converged:
            UNCONVERGED.inc()

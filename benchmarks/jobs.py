"""Times the job machinery on the real service: `python -m benchmarks.jobs [--points N] [--rows N]`.

It needs two free cores. Scaling is measured on PostgreSQL if its server programs are installed, and else on SQLite.
"""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from typing import Any

import psutil

from engines.studies.study import plan_study, run_study
from tests.jobs import (
    book,
    postgres_programs,
    running_postgres,
    running_worker,
    slow_study,
    start,
)
from tests.service import ROOT, Service, running_service, wait_for

POINT_SECONDS = 0.05
QUICK = book(1)["requests"][0]
ENDLESS = 200_000
"""Time steps of a slow study's point that takes many seconds."""


def computing(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    """The background workers of a service or a worker process that are running just now."""
    found = []
    for child in psutil.Process(process.pid).children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if child.nice() > os.nice(0) and child.status() == psutil.STATUS_RUNNING:
                found.append(child)
    return found


def seconds_for(service: Service, kind: str, request: Any) -> float:
    """From submission to the last event."""
    started = time.perf_counter()
    events = service.client.get(f"{start(service, kind, request)}/events").text
    assert json.loads(events.rpartition("data:")[2])["status"] == "succeeded"
    return time.perf_counter() - started


def seconds_without_jobs(request: Any) -> float:
    started = time.perf_counter()
    run_study(plan_study(request))
    return time.perf_counter() - started


def idle_share(service: Service, seconds: float) -> float:
    """Of one core, over the service and all its children."""
    main = psutil.Process(service.process.pid)
    processes = [main, *main.children(recursive=True)]
    before = sum(sum(process.cpu_times()[:2]) for process in processes)
    time.sleep(seconds)
    return (sum(sum(process.cpu_times()[:2]) for process in processes) - before) / seconds


def latencies(service: Service, stop: threading.Event) -> list[float]:
    """Of a closed-form price, in milliseconds, until told to stop."""
    found = []
    while not stop.wait(0.02):
        started = time.perf_counter()
        service.client.post("/v1/price/vanilla", json=QUICK).raise_for_status()
        found.append((time.perf_counter() - started) * 1e3)
    return found


def report(name: str, figure: str, target: str = "") -> None:
    print(f"{name:<52}{figure:<30}{target}", flush=True)


def on_one_machine(rows: int, idle_seconds: float) -> None:
    trinomial = json.loads((ROOT / "examples/barrier-trinomial.json").read_text(encoding="utf-8"))
    del trinomial["series"][1:]
    with running_service(workers=2) as service:
        seconds_for(service, "study", trinomial)
        taken = statistics.median(seconds_for(service, "study", trinomial) for _ in range(3))
        report("the 991-point trinomial study", f"{taken:.2f} s", "within 3 s")
        report(f"a batch job of {rows:,} European rows", f"{seconds_for(service, 'batch', book(rows)):.1f} s")
        route = start(service, "study", slow_study(ENDLESS, ENDLESS))
        wait_for(lambda: len(computing(service.process)) == 2)
        threading.Timer(3, (stop := threading.Event()).set).start()
        found = latencies(service, stop)
        figure = f"median {statistics.median(found):.1f}, worst {max(found):.0f} ms"
        report("a quick price while jobs fill every core", figure, "within 100 ms")
        started = time.perf_counter()
        service.client.post(f"{route}/cancel")
        wait_for(lambda: not service.metric("pricebound_busy_workers", lane="background"))
        report("from cancelling to idle workers", f"{time.perf_counter() - started:.2f} s", "within 2 s")
        time.sleep(idle_seconds)  # The finished jobs are cleared away first.
        report("an idle service", f"{idle_share(service, idle_seconds):.1%} of a core", "under 3%")


def scaling(points: int) -> None:
    seconds_without_jobs(slow_study(10))
    request = slow_study(*[round(400 * POINT_SECONDS / seconds_without_jobs(slow_study(400)))] * points)
    with ExitStack() as stack:
        env, store = {"PRICEBOUND_DATA_DIR": stack.enter_context(tempfile.TemporaryDirectory())}, "SQLite"
        if postgres_programs():
            env["PRICEBOUND_DATABASE_URL"], store = stack.enter_context(running_postgres()).url, "PostgreSQL"
        service = stack.enter_context(running_service(env, workers=1))
        seconds_for(service, "study", slow_study(10))
        one = seconds_for(service, "study", request)
        # Against the points' own times in this very run, since a shared machine's speed drifts by more than 10%.
        newest = service.client.get("/v1/jobs").json()["items"][0]["id"]
        all_series = service.client.get(f"/v1/jobs/{newest}").json()["result"]["series"]
        bare = sum(point["elapsed_ms"] for series in all_series for point in series["points"]) / 1e3
        name = f"machinery, {points} points of {bare / points * 1e3:.0f} ms, {store}"
        report(name, f"{one / bare - 1:+.1%} ({one:.1f} s for {bare:.1f} s)", "under 10%")
        stack.enter_context(running_worker(env, workers=1))
        seconds_for(service, "study", slow_study(*[2000] * 6))
        two = seconds_for(service, "study", request)
        report("two one-core processes against one", f"{one / two:.2f}×", "at least 1.7×")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=400, help="points of 50 ms (default: 400)")
    parser.add_argument("--rows", type=int, default=100_000, help="rows of the batch job (default: 100,000)")
    parser.add_argument("--idle", type=float, default=15, help="seconds of idling (default: 15)")
    options = parser.parse_args()
    on_one_machine(options.rows, options.idle)
    scaling(options.points)


if __name__ == "__main__":
    main()

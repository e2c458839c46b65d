"""What the service itself costs: single requests beside a bare FastAPI echo, and two workers beside one.

python -m benchmarks.throughput [--seconds 10] [--rows 400]        (needs wrk, and two idle cores)
"""

import argparse
import json
import re
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import psutil
from fastapi import FastAPI

from app.routers.examples import EXAMPLES
from tests.service import ROOT, running_service, wait_for

EUROPEAN = {
    "contract": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 1},
    "market": {"spot": 100, "rate": 0.05},
    "model": {"volatility": 0.2},
}
ROUTE = "/v1/price/vanilla"
SHARE_OF_ECHO, TWO_WORKERS = 0.5, 1.7

echo = FastAPI()


@echo.post(ROUTE)
async def repeat(body: dict[str, Any]) -> dict[str, Any]:
    return body


@contextmanager
def running_echo() -> Iterator[str]:
    """The echo under uvicorn, with no access log."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "uvicorn", "benchmarks.throughput:echo", f"--port={port}", "--log-level=error"]
    with subprocess.Popen(command, cwd=ROOT) as process:
        try:
            with httpx.Client(transport=httpx.HTTPTransport(retries=7), trust_env=False) as client:
                client.post(f"http://127.0.0.1:{port}{ROUTE}", json=EUROPEAN).raise_for_status()
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def requests_a_second(url: str, seconds: int) -> float:
    """The rate at which wrk, on 16 connections, gets answers to a European with five Greeks."""
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write('wrk.method = "POST"\nwrk.headers["Content-Type"] = "application/json"\n')
        script.write(f"wrk.body = '{json.dumps(EUROPEAN)}'\n")
        script.flush()
        command = ["wrk", "-t1", "-c16", f"-d{seconds}s", "-s", script.name, url + ROUTE]
        report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    if "Non-2xx" in report or "Socket errors" in report:
        raise SystemExit(f"some requests failed:\n{report}")
    return float(re.findall(r"Requests/sec:\s*([\d.]+)", report)[0])


def batch_seconds(workers: int, rows: int) -> float:
    """The best of three times for a batch of convertibles with their Greeks, no two alike."""
    bond = EXAMPLES["convertible"]
    requests = [{**bond, "market": {**bond["market"], "spot": 80 + 40 * row / rows}} for row in range(rows)]
    timings = []
    with running_service(workers=workers) as service:
        for _ in range(4):
            started = time.perf_counter()
            results = service.client.post("/v1/batch", json={"requests": requests, "time_limit": 300}).json()["results"]
            timings.append(time.perf_counter() - started)
            if failed := [result for result in results if "problem" in result]:
                raise SystemExit(f"a row failed: {failed[0]}")
    return min(timings[1:])  # The first run loads the kernels.


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=int, default=10, help="the length of each wrk run")
    parser.add_argument("--rows", type=int, default=400, help="the size of the heavy batch")
    options = parser.parse_args()
    if not shutil.which("wrk"):
        raise SystemExit("wrk is not installed; on Debian or Ubuntu: apt-get install wrk")

    with running_echo() as url:
        bare = requests_a_second(url, options.seconds)
    with running_service(workers=2) as service:
        wait_for(lambda: psutil.Process(service.process.pid).cpu_percent(1) < 5)  # The job store starts late.
        ours = requests_a_second(service.url, options.seconds)
    print(f"bare FastAPI echo   {bare:8,.0f} requests/s")
    print(f"European price      {ours:8,.0f} requests/s  {ours / bare:.2f} of the echo (target {SHARE_OF_ECHO})")

    one, two = (batch_seconds(workers, options.rows) for workers in (1, 2))
    print(f"batch, one worker   {one:8.2f} s")
    print(f"batch, two workers  {two:8.2f} s           {one / two:.2f} times as fast (target {TWO_WORKERS})")
    return 0 if ours / bare >= SHARE_OF_ECHO and one / two >= TWO_WORKERS else 1


if __name__ == "__main__":
    sys.exit(main())

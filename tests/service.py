"""Starts the real service, with its real pool, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import httpx
import psutil
from prometheus_client.parser import text_string_to_metric_families

from tests.gate import Gate

ROOT = Path(__file__).parent.parent
# Long enough for a first compile on a slow, busy machine: no test is about time.
PATIENCE = 300.0
Value = TypeVar("Value")


def wait_for(condition: Callable[[], Value], seconds: float = PATIENCE) -> Value:
    """The first true value of `condition()`."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(0.02)
    return value


@dataclass
class Service:
    """A running service."""

    url: str
    process: subprocess.Popen[bytes]
    client: httpx.Client
    log_file: Path

    def log(self) -> list[dict[str, Any]]:
        """The lines logged so far."""
        return [json.loads(line) for line in self.log_file.read_text().split("\n") if line.startswith("{")]

    def workers(self) -> list[psutil.Process]:
        """The pricing processes, which are the children of the service's nursery."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with suppress(psutil.NoSuchProcess):
                found += child.children()
        return found

    def metric(self, name: str, **labels: str) -> float:
        """The sum of the samples with this name and these labels."""
        families = text_string_to_metric_families(self.client.get("/metrics").text)
        samples = (sample for family in families for sample in family.samples)
        return sum(
            sample.value for sample in samples if sample.name == name and labels.items() <= sample.labels.items()
        )

    def is_ready(self) -> bool:
        """Whether it can price."""
        return self.client.get("/readyz").status_code == 200


def launch(
    arguments: Sequence[str], env: Mapping[str, str], gate: Gate | None = None, **options: Any
) -> subprocess.Popen[bytes]:
    """`pricebound`, with no settings but `env` and the kernels' cache. `options` are Popen's."""
    inherited = {
        name: value
        for name, value in os.environ.items()
        if not name.startswith("PRICEBOUND_") or name == "PRICEBOUND_CACHE_DIR"
    }
    command = gate.command if gate else [sys.executable, "-m", "app"]
    env = {**inherited, **env, **(gate.env if gate else {})}
    return subprocess.Popen([*command, *arguments], cwd=ROOT, env=env, **options)


def wait_while_alive(process: subprocess.Popen[bytes], log_file: Path, condition: Callable[[], Value]) -> Value:
    """As `wait_for`, but it fails with the log as soon as the process exits."""

    def checked() -> Value:
        assert process.poll() is None, log_file.read_text()
        return condition()

    return wait_for(checked)


@contextmanager
def running_service(
    env: Mapping[str, str] | None = None, workers: int = 1, gate: Gate | None = None
) -> Iterator[Service]:
    """`pricebound serve` on a free port, ready to price. Its data folder is a new one unless `env` names another."""
    with tempfile.TemporaryDirectory() as folder, open(log_file := Path(folder, "log"), "wb") as log:
        settings = {"PRICEBOUND_DATA_DIR": f"{folder}/data", "PRICEBOUND_WARM_UP": "false", **(env or {})}
        process = launch(["serve", "--port", "0", "--workers", str(workers)], settings, gate, stdout=log, stderr=log)
        try:
            sockets = psutil.Process(process.pid).net_connections
            [port] = wait_while_alive(
                process, log_file, lambda: [one.laddr.port for one in sockets() if one.status == psutil.CONN_LISTEN]
            )
            url = f"http://127.0.0.1:{port}"
            with httpx.Client(base_url=url, timeout=PATIENCE, trust_env=False) as client:
                service = Service(url, process, client, log_file)
                wait_while_alive(process, log_file, service.is_ready)
                yield service
        finally:
            process.terminate()
            try:
                process.wait(30)
            except subprocess.TimeoutExpired:
                process.kill()
                process.wait()

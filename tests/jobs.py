"""What the tests of jobs share: requests, waiting, worker processes and a PostgreSQL server."""

import os
import shutil
import socket
import subprocess
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NoReturn

import pytest

from tests.gate import Gate
from tests.service import PATIENCE, Service, launch, wait_for, wait_while_alive

PUT = {
    "contract": {"type": "vanilla", "right": "put", "strike": 100, "expiry": 1, "exercise": "american"},
    "market": {"spot": 100, "rate": 0.05},
    "model": {"volatility": 0.2},
}


def study(*steps: int, **changes: Any) -> dict[str, Any]:
    """A study of binomial trees with these step counts."""
    series = {"label": "tree", "method": {"type": "binomial"}, "sweep": [{"steps": count} for count in steps]}
    return {**PUT, "reference": 6.09, "series": [series], **changes}


def slow_study(*steps: int, **changes: Any) -> dict[str, Any]:
    """A study of wide grids with these numbers of time steps; a point takes about a tenth of a second per 500."""
    method = {"type": "finite_difference", "space_steps": 40_000}
    return study(series=[{"method": method, "sweep": [{"time_steps": count} for count in steps]}], **changes)


def book(rows: int) -> dict[str, Any]:
    """A batch of European calls, each with its index as its id."""
    calls = ({"type": "vanilla", "right": "call", "strike": 50 + index % 100, "expiry": 1} for index in range(rows))
    return {"requests": [{**PUT, "contract": call, "id": str(index)} for index, call in enumerate(calls)]}


def start(service: Service, kind: str, request: Any, **options: Any) -> str:
    """Submit a job, and return its route."""
    response = service.client.post(f"/v1/jobs/{kind}", json=request, **options)
    assert response.status_code == 202, response.text
    return response.headers["location"]


def finished(service: Service, route: str, **options: Any) -> dict[str, Any]:
    """The job, once it is over."""
    wait_for(lambda: service.client.get(route, **options).json().get("finished_at"))
    return service.client.get(route, **options).json()


def done(service: Service, route: str) -> int:
    """How many of the job's items have an outcome."""
    return service.client.get(route).json()["progress"]["done"]


def steps_in(job: dict[str, Any]) -> list[int]:
    """The step counts of the first series' points."""
    return [point["resolution"] for point in job["result"]["series"][0]["points"]]


def lacking(reason: str) -> NoReturn:
    """Skip for want of a program; in CI, where it must be there, fail."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


@contextmanager
def running_worker(
    env: Mapping[str, str], workers: int = 1, gate: Gate | None = None
) -> Iterator[subprocess.Popen[bytes]]:
    """`pricebound worker`, ready to take pieces."""
    with tempfile.TemporaryDirectory() as folder, open(log_file := Path(folder, "log"), "wb") as log:
        settings = {"PRICEBOUND_DATA_DIR": folder, **env}
        process = launch(["worker", "--workers", str(workers)], settings, gate, stdout=log, stderr=log)
        try:
            wait_while_alive(process, log_file, lambda: '"computing jobs"' in log_file.read_text())
            yield process
        finally:
            process.kill()
            process.wait()


class Postgres:
    """A server of the test's own, on loopback."""

    def __init__(self, programs: Path, folder: Path) -> None:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self._port = probe.getsockname()[1]
        self.url = f"postgresql://pricebound@127.0.0.1:{self._port}/postgres"
        self._programs, self._folder = programs, folder
        # PostgreSQL refuses to run as root.
        self._user = "postgres" if os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        self._run("initdb", "--username=pricebound", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync")

    def start(self) -> None:
        options = f"-p {self._port} -h 127.0.0.1 -k {self._folder}"
        self._run("pg_ctl", "start", "--wait", "--log", f"{self._folder}/log", "--options", options)

    def crash(self) -> None:
        """Stop it with no checkpoint, as a power cut would."""
        self._run("pg_ctl", "stop", "--wait", "--mode=immediate")

    def _run(self, program: str, *arguments: str) -> None:
        command = [self._programs / program, "--pgdata", self._folder / "data", *arguments]
        patient = os.environ | {"PGCTLTIMEOUT": f"{PATIENCE:.0f}"}
        subprocess.run(command, user=self._user, cwd=self._folder, env=patient, check=True, capture_output=True)


def postgres_programs() -> Path | None:
    """The folder of PostgreSQL's server programs, if they are installed."""
    found = shutil.which("pg_ctl") or max(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"), default=None)
    return Path(found).resolve().parent if found else None


@contextmanager
def running_postgres() -> Iterator[Postgres]:
    """A new, empty server."""
    programs = postgres_programs() or lacking("PostgreSQL's server programs (pg_ctl, initdb) are not installed")
    with tempfile.TemporaryDirectory() as folder:
        server = Postgres(programs, Path(folder))
        server.start()
        try:
            yield server
        finally:
            with suppress(subprocess.CalledProcessError):
                server.crash()

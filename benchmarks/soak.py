"""Mixed load on loopback while workers are killed at random: no accepted request or job is lost, and memory is flat.

python -m benchmarks.soak [--minutes 10] [--kill-every 5] [--seed 1]
"""

import argparse
import asyncio
import random
import statistics
import sys
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import Any

import httpx
import psutil

from app.routers.examples import EXAMPLES
from app.settings import MEGABYTE
from tests.service import Service, running_service

WORKER_CEILING_MB, MOST_GROWTH = 400, 1.1
FAMILIES = list(EXAMPLES)


class Soak:
    """The clients. Each answer must be the very price that the service gave before any worker was killed."""

    def __init__(self, service: Service, client: httpx.AsyncClient, seed: int) -> None:
        self.service = service
        self.client = client
        self.random = random.Random(seed)
        self.counts: Counter[str] = Counter()
        self.faults: list[str] = []
        self.memory: list[tuple[float, float]] = []
        first = service.client.post("/v1/batch", json={"requests": list(EXAMPLES.values())}).json()["results"]
        self.prices = {family: result["price"] for family, result in zip(FAMILIES, first, strict=True)}

    def check(self, kind: str, families: list[str], results: list[dict[str, Any]]) -> None:
        self.counts[kind] += 1
        if [result.get("price") for result in results] != [self.prices[family] for family in families]:
            self.faults.append(
                f"{kind}: {str([result for result in results if 'price' not in result] or results)[:300]}"
            )

    async def single(self) -> None:
        family = self.random.choice(FAMILIES)
        response = await self.client.post(f"/v1/price/{family.replace('_', '-')}", json=EXAMPLES[family])
        self.check("requests", [family], [response.json()])

    async def batch(self) -> None:
        families = self.random.choices(FAMILIES, k=50)
        answer = (await self.client.post("/v1/batch", json={"requests": [EXAMPLES[each] for each in families]})).json()
        self.check("batches", families, answer.get("results", [answer]))

    async def job(self) -> None:
        families = self.random.choices(FAMILIES, k=20)
        accepted = await self.client.post("/v1/jobs/batch", json={"requests": [EXAMPLES[each] for each in families]})
        path = accepted.raise_for_status().headers["location"]
        while (await self.client.get(path)).json()["status"] in ("queued", "running"):
            await asyncio.sleep(0.2)
        self.check("jobs", families, (await self.client.get(f"{path}/results")).json()["items"])

    async def bad_request(self) -> None:
        response = await self.client.post("/v1/price/vanilla", json={**EXAMPLES["vanilla"], "tolerance": "tight"})
        self.counts["refusals"] += 1
        if response.status_code != 422:
            self.faults.append(f"refusal: {response.text[:300]}")

    async def kill_a_worker(self) -> None:
        with suppress(psutil.NoSuchProcess, IndexError):
            self.random.choice(self.service.workers()).kill()
            self.counts["workers killed"] += 1

    async def weigh(self) -> None:
        with suppress(psutil.NoSuchProcess):
            server = psutil.Process(self.service.process.pid).memory_info().rss
            worker = max((worker.memory_info().rss for worker in self.service.workers()), default=0)
            self.memory.append((server / MEGABYTE, worker / MEGABYTE))

    async def repeat(self, action: Callable[[], Awaitable[None]], pause: float, until: float) -> None:
        while time.monotonic() < until:
            try:
                await asyncio.wait_for(action(), 120)
            except (httpx.HTTPError, TimeoutError) as failure:
                self.faults.append(f"{action.__name__}: {failure!r}")
            await asyncio.sleep(pause * self.random.uniform(0.5, 1.5))


async def run(service: Service, options: argparse.Namespace) -> Soak:
    async with httpx.AsyncClient(base_url=service.url, timeout=None, trust_env=False) as client:
        soak = Soak(service, client, options.seed)
        until = time.monotonic() + 60 * options.minutes
        pauses = [(soak.single, 0.02)] * 4 + [(soak.batch, 1), (soak.job, 1), (soak.bad_request, 0.2)]
        pauses += [(soak.kill_a_worker, options.kill_every), (soak.weigh, 0.5)]
        await asyncio.gather(*(soak.repeat(action, pause, until) for action, pause in pauses))
    return soak


def memory_faults(memory: list[tuple[float, float]]) -> list[str]:
    """Compares the last quarter of the run with the second, since caches are still filling in the first."""
    quarter, faults = len(memory) // 4, []
    for name, sizes in zip(("server", "largest worker"), zip(*memory, strict=True), strict=True):
        early, late = statistics.median(sizes[quarter : 2 * quarter]), statistics.median(sizes[-quarter:])
        print(f"{name:16}{early:8.0f} MB early, {late:.0f} MB late, {max(sizes):.0f} MB at most")
        if late > MOST_GROWTH * early:
            faults.append(f"the {name} grew from {early:.0f} to {late:.0f} MB")
    if max(worker for _, worker in memory) > WORKER_CEILING_MB:
        faults.append(f"a worker passed {WORKER_CEILING_MB} MB")
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--kill-every", type=float, default=5, help="the mean seconds between kills")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    with running_service({"PRICEBOUND_LOG_LEVEL": "warning"}, workers=2) as service:
        soak = asyncio.run(run(service, options))
    for kind, count in soak.counts.items():
        print(f"{kind:16}{count:8,}")
    faults = soak.faults + memory_faults(soak.memory)
    print("\n".join(faults[:20]) or "nothing was lost, and memory is flat")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())

"""Time to a tolerance on one core: Pricebound over HTTP, error estimate included, beside QuantLib in-process.

QuantLib gets the cheapest setting that meets the tolerance on every contract, chosen with hindsight against prices a
hundred times more accurate. If no setting does, it is timed on the dearest, and the table says so.
"""

import json
from collections.abc import Callable
from time import perf_counter
from typing import Any

import httpx

from benchmarks.race.rival import LADDERS, Rival
from benchmarks.race.workloads import Json, Workload, workloads
from engines import price
from tests.service import running_service


def best_of(work: Callable[[], object], rounds: int = 7, seconds: float = 1.5) -> float:
    times: list[float] = []
    while len(times) < rounds and sum(times) < seconds:
        started = perf_counter()
        work()
        times.append(perf_counter() - started)
    return min(times)


def in_turns(*timers: Callable[[], float], turns: int = 5, seconds: float = 10.0) -> list[float]:
    """Each timer's best. They take turns, so that a slow spell of the machine does not fall on one alone."""
    started = perf_counter()
    rounds = [[timer() for timer in timers] for turn in range(turns) if not turn or perf_counter() - started < seconds]
    return [min(times) for times in zip(*rounds, strict=True)]


def ours(client: httpx.Client, workload: Workload, exact: list[float], **fields: Any) -> Callable[[], float]:
    """What times a batch of some hundreds, in seconds a contract."""
    requests = [request | {"tolerance": workload.tolerance} | fields for request in workload.requests] * 40
    body, headers = json.dumps({"requests": requests}).encode(), {"Content-Type": "application/json"}
    for result, value in zip(
        client.post("/v1/batch", content=body, headers=headers).json()["results"], exact, strict=False
    ):
        if not result["converged"] or abs(result["price"] - value) > 1.01 * workload.tolerance:
            raise SystemExit(f"{workload.name}: {result} is not within the tolerance of {value}")
    return lambda: best_of(lambda: client.post("/v1/batch", content=body, headers=headers)) / len(requests)


def _npv(request: Json, make: Callable[..., Any], setting: tuple[Any, ...]) -> float:
    rival = Rival(request)
    instrument = rival.instrument()
    instrument.setPricingEngine(make(rival, *setting))
    return float(instrument.NPV())


def theirs(workload: Workload, exact: list[float]) -> tuple[Callable[[], float], str]:
    """What times its best setting, in seconds a contract; and that setting."""
    found = []
    for name, make, settings in LADDERS[workload.name]:
        for setting in settings:
            misses = (abs(_npv(r, make, setting) - value) for r, value in zip(workload.requests, exact, strict=True))
            if is_met := all(miss <= workload.tolerance for miss in misses):
                break

        def timer(make: Any = make, setting: Any = setting) -> float:
            timed = workload.requests[: 1 if workload.target > 1e3 else None]
            return best_of(lambda: [_npv(request, make, setting) for request in timed]) / len(timed)

        label = f"{name} {' '.join(map(str, setting))}".strip() + ("" if is_met else ", which misses the tolerance")
        found.append((not is_met, timer() if len(LADDERS[workload.name]) > 1 else 0.0, label, timer))
    _, _, label, chosen = min(found, key=lambda entry: entry[:2])
    return chosen, label


def main() -> None:
    print(
        "| workload | tolerance | ours, ms | QuantLib, ms | sooner | target | five Greeks cost | QuantLib's setting |"
    )
    print("|---|---|---|---|---|---|---|---|")
    with running_service(workers=1) as service:
        for workload in workloads():
            finer = {"tolerance": workload.tolerance / 100, "greeks": []}
            exact = [price(request | finer).price for request in workload.requests]
            timer, label = theirs(workload, exact)
            alone, with_greeks = ours(service.client, workload, exact, greeks=[]), ours(service.client, workload, exact)
            rival, own, full = in_turns(timer, alone, with_greeks)
            greeks = full / own
            figures = (
                f"{own * 1e3:.3f} | {rival * 1e3:,.3f} | {rival / own:,.1f}× | {workload.target:,.0f}× | {greeks:.1f}×"
            )
            print(f"| {workload.name} | {workload.tolerance:.0e} | {figures} | {label} |", flush=True)


if __name__ == "__main__":
    main()

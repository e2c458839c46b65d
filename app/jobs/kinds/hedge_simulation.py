"""A hedge simulation as a job: each count of rebalances is an item."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

from app.jobs.kind import JobKind, Json, Plan, Upload
from app.json_text import dump_json
from app.pool import allow
from app.settings import Settings
from engines.hedging.simulation import QUANTILES, check_span, setting_of, simulate
from engines.hedging.spec import SimulationRequest, SimulationResult
from engines.spec.parsing import parse

_EXAMPLE = {
    "market": {"spot": 100, "rate": 0.05},
    "model": {"volatility": 0.2},
    "positions": [{"contract": {"type": "vanilla", "right": "call", "strike": 100, "expiry": 0.5}, "quantity": -1}],
    "rebalances": [6, 26, 126],
    "drift": 0.08,
    "realised_volatility": 0.2,
}
_FIGURES = ("rebalances", "mean", "standard_error", "rms")


def _plan(upload: Upload, settings: Settings, add_item: Callable[[bytes], object]) -> Plan:
    data = upload.load(settings)
    request = parse(SimulationRequest, data)
    setting = setting_of(request, settings.limits)
    check_span(request, settings.limits)
    for count in request.rebalances:
        add_item(dump_json({"rebalances": count}))
    return Plan({"request": data, "horizon": setting.horizon})


def _computer(setup: Json, settings: Settings) -> Callable[[Any, float], Json]:
    setting = setting_of(parse(SimulationRequest, setup["request"]), settings.limits)

    def compute(item: Json, seconds: float) -> Json:
        allow(settings.max_time_limit)
        return simulate(setting, item["rebalances"], settings.max_time_limit)

    return compute


def _result(setup: Json, outcomes: Iterable[Json]) -> Json:
    return {"horizon": setup["horizon"], "runs": list(outcomes)}


def _table(setup: Json, outcomes: Iterable[Json]) -> Iterator[list[Any]]:
    yield [*_FIGURES, *(f"quantiles.{share}" for share in QUANTILES), "problem"]
    for run in outcomes:
        quantiles = [run.get("quantiles", {}).get(str(share)) for share in QUANTILES]
        yield [*map(run.get, _FIGURES), *quantiles, run.get("problem", {}).get("detail")]


def _plot(setup: Json, outcomes: Iterable[Json]) -> bytes:
    from engines.hedging.plot import simulation_plot

    return simulation_plot(_result(setup, outcomes))


HEDGE_SIMULATION = JobKind(
    name="hedge-simulation",
    summary="Start a hedge simulation",
    request=SimulationRequest,
    result=SimulationResult,
    example=_EXAMPLE,
    plan=_plan,
    computer=_computer,
    failed=lambda setup, item, problem: {**item, "problem": problem},
    summarise=_result,
    table=_table,
    plot=_plot,
)

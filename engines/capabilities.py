"""Which method prices which contract under which model, found by asking the registry about sample requests."""

from collections.abc import Iterator
from functools import cache
from typing import Any

from engines import registry
from engines.engine import Engine
from engines.resolve import resolve
from engines.samples import Case, all_cases
from engines.spec.methods import PLAIN_METHODS
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest


def offers(case: Case) -> Iterator[tuple[Engine, dict[str, Any]]]:
    """Each engine that takes this case, quickest first, with each set of its options that does."""
    problem = resolve(parse(PriceRequest, case.request)).problem
    is_american = case.request["contract"].get("exercise") == "american"
    for engine in registry.all_engines():
        if type(problem.contract) in engine.contracts:
            for options in ({}, *(own for own in engine.variants if is_american or "early_exercise" not in own)):
                method = parse(type(PLAIN_METHODS[engine.method]), dict(options))
                if registry.objection(engine, problem, method) is None:
                    yield engine, {"type": engine.method, **options}


@cache
def capabilities() -> list[dict[str, Any]]:
    """A row for each kind of contract under each model: the methods that price it, and the one `auto` tries first."""
    rows = []
    for case in all_cases():
        engines = [engine for engine, _ in offers(case)]
        if engines:
            rows.append(
                {
                    "contract": case.request["contract"]["type"],
                    "terms": case.terms,
                    "model": case.request["model"]["type"],
                    "auto": next((engine.method for engine in engines if engine.auto), None),
                    "methods": list(dict.fromkeys(engine.method for engine in engines)),
                }
            )
    return rows


def warm_up_requests() -> list[dict[str, Any]]:
    """Quick requests that between them compile the kernels, those that `auto` needs first."""
    automatic: dict[Any, dict[str, Any]] = {}
    named: dict[Any, dict[str, Any]] = {}
    for case in all_cases():
        request = {**case.request, "tolerance": 0.5, "time_limit": 1.0}
        for position, (engine, method) in enumerate(offers(case)):
            key = engine.name, request["contract"]["type"], request["model"]["type"]
            if position == 0:
                automatic.setdefault((*key, case.terms if key[2] == "black_scholes" else ""), request)
            elif len(method) == 1:
                named.setdefault(key, {**request, "method": method})
            if len(method) > 1:
                named.setdefault((engine.name, str(method)), {**request, "method": method})
    return [*automatic.values(), *named.values()]

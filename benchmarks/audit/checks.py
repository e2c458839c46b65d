"""Prices one drawn request by one method, and compares every number with other methods'."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from benchmarks.audit.draws import SPOT, Draw, Json
from engines import OutOfTime, PriceResult, Refusal, price
from engines.capabilities import offers
from engines.engine import Engine
from engines.samples import Case

SHARPER = 5.0
"""A reference settles the matter if its own error is this many times smaller."""
_RESOLUTIONS = {
    "binomial": ("steps", 20, 400),
    "combinatorial": ("steps", 20, 5000),
    "trinomial": ("steps", 20, 300),
    "finite_difference": ("time_steps", 20, 200),
    "quadrature": ("points", 40, 400),
    "monte_carlo": ("paths", 2000, 20000),
}


class Check(NamedTuple):
    """One number against the references. `miss` is the least that it can be off by, as a multiple of its `error`."""

    name: str
    miss: float
    slack: float | None
    """Its error over its distance from a sharper reference, if there was one."""
    is_independent: bool
    """Whether that sharper reference was a different method."""


class Outcome(NamedTuple):
    index: int
    request: Json
    engine: str
    is_statistical: bool = False
    converged: bool = False
    checks: tuple[Check, ...] = ()
    refusal: str | None = None


def drawn(seed: int, index: int, seconds: float) -> tuple[Json, list[Engine]]:
    """A whole request, and the engines that could price it."""
    draw = Draw(seed, index)
    request = draw.request()
    choices = list(offers(Case("", request)))
    engines = list({engine.name: engine for engine, _ in choices}.values())
    request |= {"time_limit": seconds, "tolerance": draw.log_uniform(1e-7, 1e-2)}
    if not draw.chance(0.5):
        request["greeks"] = []
    if engines:
        engine = next((engine for engine in engines if engine.auto), engines[0])
        if draw.chance(0.4):
            engine = draw.choice(engines)
            method = request["method"] = draw.choice([method for offered, method in choices if offered is engine])
            if engine.method in _RESOLUTIONS and draw.chance(0.35):
                name, fewest, most = _RESOLUTIONS[engine.method]
                method.setdefault(name, int(draw.log_uniform(fewest, most)))
        # Far past its reach an engine only uses up its time, which the other draws test often enough.
        request["tolerance"] = draw.log_uniform(min(max(1e-7, engine.reach * SPOT), 1e-3), 1e-2)
    return request, engines


def audited(seed: int, index: int, seconds: float) -> Outcome:
    request, engines = drawn(seed, index, seconds)
    try:
        answer = price(request)
    except (Refusal, OutOfTime) as refusal:
        return Outcome(index, request, "refused", refusal=str(refusal) or "no answer in time")
    references = list(_references(request, answer, engines))
    checks = [_check("price", answer.price, answer.error, [(r.price, r.error, other) for r, other in references])]
    for name, value in answer.greeks.items():
        known = [(r.greeks[name], r.greek_errors[name], other) for r, other in references if r.greeks[name] is not None]
        checks.append(None if value is None else _check(name, value, answer.greek_errors[name], known))
    is_statistical = answer.error_kind == "statistical"
    return Outcome(
        index, request, answer.method["engine"], is_statistical, answer.converged, tuple(filter(None, checks))
    )


def _references(request: Json, answer: PriceResult, engines: list[Engine]) -> Iterator[tuple[PriceResult, bool]]:
    """The best other method; and if that is not sharper, the same one pushed further. With whether it is another."""
    own = answer.method["type"]
    finer = request | {"tolerance": max(answer.error / 30, 1e-11), "time_limit": 2 * request["time_limit"]}
    for engine in engines:
        if engine.auto and engine.method != own:
            within_reach = max(finer["tolerance"], 10 * engine.reach * SPOT)
            try:
                other = price(finer | {"method": {"type": engine.method}, "tolerance": within_reach})
            except (Refusal, OutOfTime):
                continue
            yield other, True
            if other.error * SHARPER <= answer.error:
                return
            break
    if answer.error_kind != "rounding":
        method = {"type": own, "seed": 2} if own == "monte_carlo" else {"type": own}
        try:
            yield price(finer | {"method": method, "time_limit": 4 * request["time_limit"]}), False
        except (Refusal, OutOfTime):
            return


def _check(name: str, value: Any, error: Any, references: list[tuple[Any, Any, bool]]) -> Check | None:
    if not references:
        return None
    error = np.maximum(error, 1e-300)
    miss = max(float(np.max((np.abs(np.subtract(value, known)) - bound) / error)) for known, bound, _ in references)
    for known, bound, is_independent in references:
        if np.max(bound) * SHARPER <= np.max(error):
            distance = max(float(np.max(np.abs(np.subtract(value, known)))), float(np.max(bound)), 1e-300)
            return Check(name, max(miss, 0.0), float(np.max(error)) / distance, is_independent)
    return Check(name, max(miss, 0.0), None, False)

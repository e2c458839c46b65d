"""Prices one drawn request by one method, and compares every number with other methods'."""

from collections.abc import Iterator
from typing import NamedTuple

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
    """One number against another. `miss` is the least that it can be off by, as a multiple of its `error`."""

    engine: str
    name: str
    miss: float
    slack: float | None
    """Its error over its distance from the other, if that was sharper."""
    is_independent: bool
    """Whether the other came from a different method."""
    is_statistical: bool


class Outcome(NamedTuple):
    index: int
    request: Json
    engine: str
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
    checks: dict[tuple[str, str], Check] = {}
    for reference in _references(request, answer, engines):
        for check in _compared(answer, reference):
            known = checks.get((check.engine, check.name), check)
            sharpest = known if known.slack is not None else check
            checks[check.engine, check.name] = sharpest._replace(miss=max(known.miss, check.miss))
    return Outcome(index, request, answer.method["engine"], answer.converged, tuple(checks.values()))


def _references(request: Json, answer: PriceResult, engines: list[Engine]) -> Iterator[PriceResult]:
    """The best other method; and if that is not sharper, the same one pushed further."""
    own = answer.method["type"]
    finer = request | {"tolerance": max(answer.error / 30, 1e-11), "time_limit": 2 * request["time_limit"]}
    for engine in engines:
        if engine.auto and engine.method != own:
            within_reach = max(finer["tolerance"], 10 * engine.reach * SPOT)
            try:
                other = price(finer | {"method": {"type": engine.method}, "tolerance": within_reach})
            except (Refusal, OutOfTime):
                continue
            yield other
            if other.error * SHARPER <= answer.error:
                return
            break
    if answer.error_kind != "rounding":
        method = {"type": own, "seed": 2} if own == "monte_carlo" else {"type": own}
        try:
            yield price(finer | {"method": method, "time_limit": 4 * request["time_limit"]})
        except (Refusal, OutOfTime):
            return


def _compared(first: PriceResult, second: PriceResult) -> Iterator[Check]:
    """Of two answers, the one with the wider bound is on trial, whichever was drawn."""
    for name in ("price", *first.greeks):
        pair = [
            (one, one.price, one.error) if name == "price" else (one, one.greeks[name], one.greek_errors[name])
            for one in (first, second)
        ]
        if all(value is not None for _, value, _ in pair):
            (judge, known, bound), (tried, value, error) = sorted(pair, key=lambda entry: np.max(entry[2]))
            distance, error = np.abs(np.subtract(value, known)), np.maximum(error, 1e-300)
            miss = max(float(np.max((distance - bound) / error)), 0.0)
            slack = float(np.max(error) / max(np.max(distance), np.max(bound), 1e-300))
            yield Check(
                tried.method["engine"],
                name,
                miss,
                slack if np.max(bound) * SHARPER <= np.max(error) else None,
                judge.method["type"] != tried.method["type"],
                tried.error_kind == "statistical",
            )

"""Driven by the registry: every engine that takes a sample agrees with the others, and shows its declared order."""

import math

import numpy as np
import pytest

from engines import clock, dispatch, registry
from engines.capabilities import capabilities, offers
from engines.engine import Goal
from engines.limits import DEFAULT_LIMITS
from engines.resolve import resolve
from engines.samples import all_cases
from engines.spec.methods import PLAIN_METHODS
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest

CASES = [case for case in all_cases() if any(offers(case))]


def name_of(case):
    return f"{case.request['contract']['type']}, {case.terms}, {case.request['model']['type']}"


def run(engine, options, case, tolerance, greeks=()):
    problem = resolve(parse(PriceRequest, case.request)).problem
    method = parse(type(PLAIN_METHODS[engine.method]), options)
    goal = Goal(tolerance, greeks, clock.now() + 10, DEFAULT_LIMITS, dispatch.best)
    return dispatch.run(engine, method, problem, goal)


def within_reach(engine, case):
    """A tolerance that the engine meets in a second or so: the work is bounded by this, never by the clock."""
    if engine.loosening > 1:
        return 0.2 if case.request["contract"].get("exercise") == "american" else 0.1
    return 0.1 if engine.name.startswith("two_asset") and not engine.auto else 0.02


@pytest.mark.parametrize("case", CASES, ids=name_of)
def test_all_engines_agree_within_their_errors(case):
    is_plain = case.request["model"]["type"] == "black_scholes"
    greeks = ("delta", "vega") if is_plain else ()
    found = {
        f"{engine.name} {options}": run(
            engine, options, case, within_reach(engine, case), greeks if len(options) == 1 else ()
        )
        for engine, options in offers(case)
        if engine.method != "approximation" and (is_plain or len(options) == 1)
    }
    best = min(found.values(), key=lambda estimate: estimate.error)
    assert best.error < 0.5
    for name, estimate in found.items():
        assert abs(estimate.price - best.price) <= estimate.error + best.error, name
        for greek, own in estimate.greeks.items():
            if own and (known := best.greeks.get(greek)):
                assert np.all(np.abs(own[0] - known[0]) <= own[1] + known[1]), (name, greek)


@pytest.mark.parametrize("engine", registry.all_engines(), ids=lambda engine: engine.name)
def test_every_engine_has_a_sample(engine):
    assert any(offered is engine for case in CASES for offered, _ in offers(case))


@pytest.mark.parametrize("engine", [e for e in registry.all_engines() if e.order], ids=lambda engine: engine.name)
def test_every_engine_shows_its_declared_order(engine):
    """The slope of the error's envelope, since a tree's error swings with where the strike falls between nodes."""
    case = next(case for case in CASES if (engine, {"type": engine.method}) in offers(case))
    resolution = next(name for name in ("paths", "points", "steps", "time_steps") if name in engine.options)
    exact = dispatch.best(
        resolve(parse(PriceRequest, case.request)).problem,
        Goal(1e-6, (), clock.now() + 10, DEFAULT_LIMITS, dispatch.best),
    )

    def constant(first):
        """The largest error × resolution^order. A tree's sawtooth takes a fourfold range of steps to show its peak."""
        last, count = (4 * first, 25) if resolution == "steps" else (3 * first // 2, 5)
        counts = np.geomspace(first, last, count).astype(int).tolist()
        return max(abs(run(engine, {resolution: n}, case, 1.0).price - exact.price) * n**engine.order for n in counts)

    coarse = 4096 if resolution == "paths" else 24
    assert math.log(constant(4 * coarse) / constant(coarse), 4) < 0.25 * engine.order


def test_every_option_on_one_stock_prices_under_every_model():
    listed = {(row["contract"], row["terms"], row["model"]) for row in capabilities() if row["auto"]}
    for case in all_cases():
        family, model = case.request["contract"]["type"], case.request["model"]["type"]
        assert family == "convertible" or (family, case.terms, model) in listed

"""American puts under Heston to 1e-3, beside QuantLib's FdHestonVanillaEngine on its quickest grid that is as accurate.

    python -m benchmarks.heston [--contracts 4] [--tolerance 1e-3]

Pricebound's time includes its error estimate. QuantLib is told the answer: its grid is the first, on a ladder of each
shape, to come within the tolerance for every contract, and only that grid is timed.
"""

import argparse
import random
import time
from collections.abc import Callable
from typing import Any

import QuantLib as ql

from engines import price

Json = dict[str, Any]

TODAY, DAY_COUNT = ql.Date(4, 1, 2027), ql.Actual360()
SHAPES = ((100, 50, 20), (200, 70, 20))
"""Time, stock and variance steps at the foot of each ladder. Its error is of first order in time, so time leads."""
RUNGS = (1.0, 1.4, 2.0, 2.8, 4.0, 5.6, 8.0)


def draw(count: int) -> list[Json]:
    rng = random.Random(6)

    def between(low: float, high: float) -> float:
        return round(rng.uniform(low, high), 3)

    return [
        {
            "contract": {
                "type": "vanilla",
                "right": "put",
                "strike": between(90, 115),
                "expiry": rng.choice([0.5, 1.0, 2.0]),
                "exercise": "american",
            },
            "market": {"spot": 100.0, "rate": between(0.02, 0.07), "dividend_yield": between(0, 0.03)},
            "model": {
                "type": "heston",
                "v0": between(0.03, 0.09),
                "kappa": between(1, 3),
                "theta": between(0.03, 0.09),
                "sigma": between(0.3, 0.7),
                "rho": between(-0.8, -0.3),
            },
            "greeks": [],
        }
        for _ in range(count)
    ]


def quantlib_price(request: Json, grid: tuple[int, ...]) -> float:
    contract, market, model = request["contract"], request["market"], request["model"]
    ql.Settings.instance().evaluationDate = TODAY
    curves = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, market[name], DAY_COUNT))
        for name in ("rate", "dividend_yield")
    )
    parameters = (model[name] for name in ("v0", "kappa", "theta", "sigma", "rho"))
    process = ql.HestonProcess(*curves, ql.QuoteHandle(ql.SimpleQuote(market["spot"])), *parameters)
    exercise = ql.AmericanExercise(TODAY, TODAY + round(360 * contract["expiry"]))
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, contract["strike"]), exercise)
    option.setPricingEngine(ql.FdHestonVanillaEngine(ql.HestonModel(process), *grid))
    return float(option.NPV())


def timed(
    pricer: Callable[[Json], float], requests: list[Json], truths: list[float], give_up: float
) -> tuple[float, float]:
    """(CPU milliseconds a contract, worst miss); stops at the first miss above `give_up`."""
    started, misses = time.process_time(), []
    for request, truth in zip(requests, truths, strict=True):
        misses.append(abs(pricer(request) - truth))
        if misses[-1] > give_up:
            break
    return (time.process_time() - started) * 1e3 / len(misses), max(misses)


def climb(
    shape: tuple[int, ...], requests: list[Json], truths: list[float], tolerance: float
) -> tuple[str, float, float]:
    """The first grid of this shape that meets the tolerance, or else the last, with its time and worst miss."""
    for rung in RUNGS:
        grid = tuple(round(rung * steps) for steps in shape)
        milliseconds, miss = timed(
            lambda request, grid=grid: quantlib_price(request, grid), requests, truths, tolerance
        )
        if miss <= tolerance:
            break
    return f"QuantLib {ql.__version__} {grid}", milliseconds, miss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--contracts", type=int, default=4)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    options = parser.parse_args()
    requests, tolerance = draw(options.contracts), options.tolerance
    truths = [price(request | {"tolerance": tolerance / 10, "time_limit": 60}).price for request in requests]
    ours = timed(lambda request: price(request | {"tolerance": tolerance}).price, requests, truths, float("inf"))
    rows = [("Pricebound", *ours), *(climb(shape, requests, truths, tolerance) for shape in SHAPES)]
    print(f"| American put under Heston, to {tolerance:g} | ms a contract | worst miss | times Pricebound's |")
    print("|---|---|---|---|")
    for name, milliseconds, miss in rows:
        print(f"| {name} | {milliseconds:,.1f} | {miss:.1e} | {milliseconds / ours[0]:,.1f} |")


if __name__ == "__main__":
    main()

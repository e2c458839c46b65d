"""American puts under Heston to 1e-3, beside QuantLib's FdHestonVanillaEngine on ever finer grids.

    python -m benchmarks.heston [--contracts 4] [--tolerance 1e-3] [--patience 5]

Pricebound's time includes its error estimate; QuantLib is told the answer. Its grid is refined until every contract is
within the tolerance, or until one takes `--patience` seconds. In that case the last ratio is a lower bound.
"""

import argparse
import random
import time
from collections.abc import Callable
from functools import partial
from itertools import count
from typing import Any

import QuantLib as ql

from engines import price

Json = dict[str, Any]

TODAY, DAY_COUNT = ql.Date(4, 1, 2027), ql.Actual360()
COARSEST = (150, 70, 18)
"""QuantLib's time, stock and variance steps. Its error is of first order in time, so time leads."""


def draw(contracts: int) -> list[Json]:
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
        for _ in range(contracts)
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


def timed(pricer: Callable[[Json], float], requests: list[Json], truths: list[float]) -> tuple[float, float]:
    """(CPU milliseconds a contract, worst miss)."""
    started = time.process_time()
    miss = max(abs(pricer(request) - truth) for request, truth in zip(requests, truths, strict=True))
    return (time.process_time() - started) * 1e3 / len(requests), miss


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--contracts", type=int, default=4)
    parser.add_argument("--tolerance", type=float, default=1e-3)
    parser.add_argument("--patience", type=float, default=5.0)
    options = parser.parse_args()
    requests, tolerance = draw(options.contracts), options.tolerance
    truths = [price(request | {"tolerance": tolerance / 5, "time_limit": 60}).price for request in requests]
    ours, miss = timed(lambda request: price(request | {"tolerance": tolerance}).price, requests, truths)
    print(f"| American put under Heston | ms a contract | worst miss | within {tolerance:g} | times Pricebound's |")
    print("|---|---|---|---|---|")
    print(f"| Pricebound | {ours:,.1f} | {miss:.1e} | {'yes' if miss <= tolerance else 'no'} | 1 |")
    for rung in count():
        grid = tuple(round(steps * 1.5**rung) for steps in COARSEST)
        theirs, miss = timed(partial(quantlib_price, grid=grid), requests, truths)
        verdict = "yes" if miss <= tolerance else "no"
        print(f"| QuantLib {grid} | {theirs:,.1f} | {miss:.1e} | {verdict} | {theirs / ours:,.1f} |", flush=True)
        if miss <= tolerance or theirs > 1e3 * options.patience:
            break


if __name__ == "__main__":
    main()

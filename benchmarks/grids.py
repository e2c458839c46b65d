"""Times the one-factor grids beside QuantLib's, on one core. Our times are whole requests, error bound included."""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import QuantLib as ql

from engines import price

Json = dict[str, Any]
Row = tuple[str, float, float | None, str]

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()
MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
PUT = {"type": "vanilla", "right": "put", "strike": 105.0, "expiry": 1.0}
AMERICAN = PUT | {"exercise": "american"}
VOLATILITY = 0.25
TABLE = {
    "type": "local_volatility",
    "times": [0.0, 1.0],
    "spots": [1.0, 60.0, 100.0, 160.0, 10_000.0],
    "values": [[0.34, 0.34, 0.25, 0.2, 0.2], [0.3, 0.3, 0.24, 0.21, 0.21]],
}
LADDER = sorted(
    ((steps, cells) for steps in (25, 50, 100, 200, 400, 800, 1600, 3200) for cells in (50, 100, 200, 400, 800)),
    key=lambda grid: grid[0] * grid[1],
)


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The quickest of some runs, after one to warm up. Short ones go on for a second, to outlast a busy spell."""
    work()
    taken: list[float] = []
    while len(taken) < repeats or sum(taken) < 1:
        started = time.perf_counter()
        work()
        taken.append(time.perf_counter() - started)
    return min(taken)


def request(contract: Json, model: Json, **rest: Any) -> Json:
    return {"contract": contract, "market": MARKET, "model": model, "greeks": [], **rest}


def quantlib(contract: Json, has_table: bool, steps: int, cells: int) -> float:
    rate, dividend_yield = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, MARKET[name], DAYS)) for name in ("rate", "dividend_yield")
    )
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), VOLATILITY, DAYS))
    inputs = [ql.QuoteHandle(ql.SimpleQuote(MARKET["spot"])), dividend_yield, rate, flat]
    if has_table:
        by_spot = ql.Matrix([list(row) for row in zip(*TABLE["values"], strict=True)])
        inputs.append(
            ql.LocalVolTermStructureHandle(
                ql.FixedLocalVolSurface(TODAY, TABLE["times"], TABLE["spots"], by_spot, DAYS)
            )
        )
    end = TODAY + 360
    exercise = ql.AmericanExercise(TODAY, end) if "exercise" in contract else ql.EuropeanExercise(end)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, contract["strike"]), exercise)
    process, scheme = ql.GeneralizedBlackScholesProcess(*inputs), ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, steps, cells, 0, scheme, has_table))
    return float(option.NPV())


def fixed_grids(sizes: list[int], repeats: int) -> Iterator[Row]:
    for name, contract in (("European", PUT), ("American", AMERICAN)):
        for size in sizes:
            method = {"type": "finite_difference", "time_steps": size, "space_steps": size}
            ours = seconds(partial(price, request(contract, {"volatility": VOLATILITY}, method=method)), repeats)
            theirs = seconds(partial(quantlib, contract, False, size, size), repeats)
            yield f"{name} put, Crank–Nicolson {size} × {size}", ours, theirs, "10×"


def local_volatility(repeats: int) -> Row:
    """Beside the cheapest of QuantLib's grids that is within the tolerance."""
    exact = price(request(AMERICAN, TABLE, tolerance=1e-5)).price
    grid = next(grid for grid in LADDER if abs(quantlib(AMERICAN, True, *grid) - exact) <= 1e-3)
    ours = seconds(partial(price, request(AMERICAN, TABLE, tolerance=1e-3)), repeats)
    theirs = seconds(partial(quantlib, AMERICAN, True, *grid), repeats)
    return f"American put, local volatility, to 1e-3 (QuantLib {grid[0]} × {grid[1]})", ours, theirs, "20×"


def observations(counts: list[int], repeats: int) -> Iterator[Row]:
    for count in counts:
        contract = PUT | {"type": "barrier", "knock": "out", "upper": 120.0, "monitoring": {"count": count}}
        ours = seconds(partial(price, request(contract, TABLE)), repeats)
        yield f"Barrier with {count:,} observations, local volatility", ours, None, "50 ms" if count == 250 else ""


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grids", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer and smaller runs")
    quick = parser.parse_args().quick
    ql.Settings.instance().evaluationDate = TODAY
    repeats, sizes, counts = (3, [800], [250]) if quick else (9, [200, 800, 3200], [250, 2500])
    print("| workload | Pricebound, ms | QuantLib, ms | ratio | target |\n| --- | --- | --- | --- | --- |")
    for name, ours, theirs, target in (
        *fixed_grids(sizes, repeats),
        local_volatility(repeats),
        *observations(counts, repeats),
    ):
        beside = f"{theirs * 1e3:.1f} | {theirs / ours:.1f}×" if theirs else " | "
        print(f"| {name} | {ours * 1e3:.2f} | {beside} | {target} |")


if __name__ == "__main__":
    main()

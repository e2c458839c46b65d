"""Time and memory against the number of observations, price only, at the default tolerance.

python -m benchmarks.observations [--counts 250 2500] [--repeats 5] [--model merton]
"""

import argparse
import time
import tracemalloc
from typing import Any

from rich.console import Console
from rich.table import Table

from engines import price
from engines.samples import MODELS

Json = dict[str, Any]

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
QUARTERLY = {"dividends": [{"time": 0.125 + quarter / 4, "amount": 1.0} for quarter in range(4)]}


def contracts(count: int) -> dict[str, tuple[Json, Json]]:
    """One-year contracts observed `count` times, each with what it adds to the market."""
    dates, call = {"count": count}, {"right": "call", "strike": 100.0, "expiry": 1.0}
    bermudan = call | {"type": "vanilla", "right": "put", "exercise": "bermudan", "exercise_times": dates}
    barrier = call | {"type": "barrier", "knock": "out", "lower": 90.0, "monitoring": dates}
    asian, lookback = call | {"type": "asian", "fixings": dates}, call | {"type": "lookback", "monitoring": dates}
    return {
        "Bermudan": (bermudan, {}),
        "Bermudan, cash dividends": (bermudan, QUARTERLY),
        "knock-out": (barrier, {}),
        "double knock-in": (barrier | {"knock": "in", "upper": 130.0}, {}),
        "Parisian, two-week window": (barrier | {"parisian": {"window": 0.04}}, {}),
        "Asian": (asian, {}),
        "Asian, floating strike": (asian | {"strike": "floating"}, {}),
        "Asian, cash dividends": (asian, QUARTERLY),
        "lookback": (lookback, {}),
        "lookback, knock-out": (lookback | {"lower": 80.0}, {}),
        "lookback, cash dividends": (lookback, QUARTERLY),
    }


def measure(request: Json, repeats: int) -> tuple[float, float, bool]:
    """The least seconds taken, the peak of bytes allocated (kernels' arrays included), and whether it converged."""
    converged, seconds = price(request).converged, []
    for _ in range(repeats):
        started = time.perf_counter()
        price(request)
        seconds.append(time.perf_counter() - started)
    tracemalloc.start()
    price(request)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return min(seconds), peak, converged


def main() -> None:
    models = {model["type"]: model for model in MODELS if model["type"] in ("black_scholes", "merton")}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--counts", type=int, nargs=2, default=[250, 2500])
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--model", choices=models, default="black_scholes")
    options = parser.parse_args()
    few, many = options.counts
    table = Table("contract", f"ms at {few}", f"ms at {many}", "ratio", f"MB at {few}", f"MB at {many}", "converged")
    for name in contracts(few):
        found = []
        for count in options.counts:
            contract, extra = contracts(count)[name]
            request = {"contract": contract, "market": MARKET | extra, "model": models[options.model], "greeks": []}
            found.append(measure(request, options.repeats))
        seconds, peaks, converged = zip(*found, strict=True)
        times = [f"{taken * 1e3:.1f}" for taken in seconds]
        sizes = [f"{peak / 2**20:.2f}" for peak in peaks]
        table.add_row(name, *times, f"{seconds[1] / seconds[0]:.1f}", *sizes, "yes" if all(converged) else "no")
    Console().print(table)


if __name__ == "__main__":
    main()

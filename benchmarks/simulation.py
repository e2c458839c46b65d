"""A simulated step beside QuantLib's, at the same paths and steps: `python -m benchmarks.simulation`.

Times are whole requests, error bound included, divided by paths × steps. The target is 20 times QuantLib's speed.
"""

import argparse
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql

from engines import price

SPOT, STRIKE, LOWER, RATE, VOLATILITY = 100.0, 100.0, 85.0, 0.05, 0.2
SEQUENCES = {"sobol": "lowdiscrepancy", "pseudo": "pseudorandom"}


def ours(family: str, sequence: str, paths: int, steps: int) -> Callable[[], float]:
    terms: dict[str, dict[str, Any]] = {
        "vanilla": {},
        "barrier": {"knock": "out", "lower": LOWER},
        "asian": {"fixings": {"count": steps}},
    }
    request = {
        "contract": {"type": family, "right": "call", "strike": STRIKE, "expiry": 1.0, **terms[family]},
        "market": {"spot": SPOT, "rate": RATE},
        "model": {"volatility": VOLATILITY},
        "method": {
            "type": "monte_carlo", "sequence": sequence, "paths": paths, "steps": steps, "control_variate": "none",
        },
        "greeks": [],
        "time_limit": 300,
    }  # fmt: skip
    return lambda: price(request).price


def theirs(family: str, sequence: str, paths: int, steps: int) -> Callable[[], float]:
    today, days = ql.Date(4, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, days)),
    )
    terms = ql.PlainVanillaPayoff(ql.Option.Call, STRIKE), ql.EuropeanExercise(today + 365)
    options = {"brownianBridge": sequence == "sobol", "requiredSamples": paths, "seed": 1}
    if family == "vanilla":
        option, engine = ql.VanillaOption(*terms), partial(ql.MCEuropeanEngine, timeSteps=steps)
    elif family == "barrier":
        option, engine = (
            ql.BarrierOption(ql.Barrier.DownOut, LOWER, 0.0, *terms),
            partial(ql.MCBarrierEngine, timeSteps=steps),
        )
    else:
        fixings = [today + round(365 * (i + 1) / steps) for i in range(steps)]
        option = ql.DiscreteAveragingAsianOption(ql.Average.Arithmetic, 0.0, 0, fixings, *terms)
        engine = partial(ql.MCDiscreteArithmeticAPEngine, controlVariate=False)

    def run() -> float:
        option.setPricingEngine(engine(process, SEQUENCES[sequence], **options))
        return float(option.NPV())

    return run


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.simulation", description=__doc__)
    parser.add_argument("--paths", type=int, default=131072)
    parser.add_argument("--steps", type=int, default=73, help="at most 365; one that divides it gives equal fixings")
    options = parser.parse_args()
    print("| contract | sequence | price | QuantLib's | ns a step | QuantLib's | speed-up |")
    print("|---|---|---|---|---|---|---|")
    for family in ("vanilla", "barrier", "asian"):
        for sequence in SEQUENCES:
            runs = [side(family, sequence, options.paths, options.steps) for side in (ours, theirs)]
            prices = [run() for run in runs]
            times = [min(timeit.repeat(run, number=1, repeat=count)) for run, count in zip(runs, (5, 1), strict=True)]
            own, other = (1e9 * seconds / (options.paths * options.steps) for seconds in times)
            cells = family, sequence, *(f"{value:.4f}" for value in prices), f"{own:.1f}", f"{other:.0f}"
            print("|", " | ".join(cells), f"| {other / own:.0f}× |", flush=True)


if __name__ == "__main__":
    main()

"""Each binomial tree beside QuantLib's tree of the same name, at the same steps: `python -m benchmarks.trees`.

"tree" is the engine alone, which is the work that QuantLib does. "request" adds parsing, and pricing the option again
by the best method to bound the error. The target is 15 times QuantLib's speed. QuantLib's CRR takes its probability
from the log drift, so that price differs slightly; and it has no trinomial tree for a stock.
"""

import argparse
import math
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import QuantLib as ql

from engines import dispatch, price
from engines.engine import Goal
from engines.limits import DEFAULT_LIMITS
from engines.resolve import resolve
from engines.spec.parsing import parse
from engines.spec.request import PriceRequest

SPOT, STRIKE, RATE, VOLATILITY = 36.0, 40.0, 0.06, 0.2
THEIR_NAMES = {"crr": "crr", "jarrow_rudd": "jr", "trigeorgis": "trigeorgis", "leisen_reimer": "lr"}


def request_for(contract: dict[str, Any], **method: Any) -> dict[str, Any]:
    return {
        "contract": {"strike": STRIKE, "expiry": 1.0, **contract},
        "market": {"spot": SPOT, "rate": RATE},
        "model": {"volatility": VOLATILITY},
        "method": method,
        "greeks": [],
    }


def our_tree(request: dict[str, Any]) -> Callable[[], float]:
    parsed = parse(PriceRequest, request)
    problem, goal = resolve(parsed).problem, Goal(0.0, (), math.inf, DEFAULT_LIMITS, dispatch.best)
    return lambda: dispatch.solve(problem, parsed.method, goal)[0].price


def their_tree(tree: str, exercise: str, steps: int) -> Callable[[], float]:
    today, days = ql.Date(4, 1, 2027), ql.Actual365Fixed()
    ql.Settings.instance().evaluationDate = today
    process = ql.BlackScholesProcess(
        ql.QuoteHandle(ql.SimpleQuote(SPOT)),
        ql.YieldTermStructureHandle(ql.FlatForward(today, RATE, days)),
        ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), VOLATILITY, days)),
    )
    when = ql.AmericanExercise(today, today + 365) if exercise == "american" else ql.EuropeanExercise(today + 365)
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, STRIKE), when)
    option.setPricingEngine(ql.BinomialVanillaEngine(process, THEIR_NAMES[tree], steps))

    def value() -> float:
        option.recalculate()
        return float(option.NPV())

    return value


def milliseconds(run: Callable[[], Any], repeats: int) -> float:
    run()
    return 1e3 * min(timeit.repeat(run, number=1, repeat=repeats))


def race(all_steps: list[int], repeats: int) -> None:
    print("| tree | exercise | steps | QuantLib ms | tree ms | times faster | request ms | price difference |")
    print("|---|---|---|---|---|---|---|---|")
    for tree in THEIR_NAMES:
        for exercise in ("american", "european"):
            for steps in all_steps:
                contract = {"type": "vanilla", "right": "put", "exercise": exercise}
                request = request_for(contract, type="binomial", tree=tree, steps=steps)
                ours, theirs = our_tree(request), their_tree(tree, exercise, steps)
                slow, fast = milliseconds(theirs, repeats), milliseconds(ours, 10 * repeats)
                whole = milliseconds(partial(price, request), 10 * repeats)
                print(
                    f"| {tree} | {exercise} | {steps:,} | {slow:.2f} | {fast:.3f} | {slow / fast:.0f} | {whole:.3f} "
                    f"| {ours() - theirs():.1e} |"
                )


def barriers(repeats: int) -> None:
    contract = {"type": "barrier", "right": "call", "knock": "out", "lower": 30.0}
    study = [our_tree(request_for(contract, type="trinomial", steps=steps)) for steps in range(10, 1001)]
    print(f"\nTrinomial barrier, steps 10 to 1,000: {milliseconds(lambda: [run() for run in study], repeats):.0f} ms")
    counted = our_tree(request_for(contract, type="combinatorial", steps=1_000_000))
    print(f"Path counting, a million steps: {milliseconds(counted, repeats):.2f} ms")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, nargs="+", default=[401, 1001, 2001, 5001], help="odd, for Leisen–Reimer")
    parser.add_argument("--repeats", type=int, default=5, help="the quickest of this many runs counts")
    arguments = parser.parse_args()
    race(arguments.steps, arguments.repeats)
    barriers(arguments.repeats)


if __name__ == "__main__":
    main()

"""Implied volatilities beside QuantLib, and the time to fit a surface: `python -m benchmarks.calibration`."""

import math
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
import QuantLib as ql
from scipy.optimize import brentq

from engines import price
from engines.calibration.black_inverse import implied_deviations
from engines.calibration.spec import ImpliedVolatilityRequest, SurfaceRequest
from engines.calibration.surface import implied_surface
from engines.calibration.volatility import implied_volatility
from engines.spec.parsing import parse

RATE, YIELD = 0.04, 0.01
MARKET = {"spot": 100.0, "rate": RATE, "dividend_yield": YIELD}
TODAY = ql.Date(4, 1, 2027)
DAYS = (7, 14, 21, 28, 42, 56, 70, 91, 120, 150, 182, 210, 240, 273, 310, 365, 450, 547, 640, 730)


def chain(count: int, exercise: str) -> list[tuple[dict[str, Any], float]]:
    """Out-of-the-money quotes on a skew, and each one's volatility. `exercise` applies to the puts."""
    rows = []
    for days in DAYS:
        for away in np.linspace(-2.5, 2, count // len(DAYS)).tolist():
            volatility, strike = (
                0.22 - 0.025 * away + 0.006 * away**2,
                100 * math.exp(away * 0.22 * (days / 365) ** 0.5),
            )
            terms = {"right": "put", "exercise": exercise} if strike < 100 else {"right": "call"}
            terms |= {"strike": strike, "expiry": days / 365}
            request = {"contract": {"type": "vanilla", **terms}, "market": MARKET, "model": {"volatility": volatility}}
            rows.append((terms | {"price": price(request | {"tolerance": 1e-9, "greeks": []}).price}, volatility))
    return rows


def with_spread(quote: dict[str, Any]) -> dict[str, Any]:
    terms, half = {name: quote[name] for name in quote if name != "price"}, 0.01 + 0.005 * quote["price"]
    return terms | {"bid": max(quote["price"] - half, 0.0), "ask": quote["price"] + half}


def timed(work: Callable[[], Any]) -> tuple[float, Any]:
    """The best of three runs, in seconds, and the result."""
    runs = []
    for _ in range(3):
        started, result = perf_counter(), work()
        runs.append(perf_counter() - started)
    return min(runs), result


def quantlib(rows: list[tuple[dict[str, Any], float]]) -> dict[str, Callable[[], list[float]]]:
    """Its ways to invert these quotes. The instruments are built before the clock starts."""
    ql.Settings.instance().evaluationDate = TODAY
    days, quote = ql.Actual365Fixed(), ql.SimpleQuote(0.2)
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, days)) for rate in (YIELD, RATE)]
    flat = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(quote), days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(100)), *curves, flat)
    is_american, options, formulas = rows[0][0].get("exercise") == "american", [], []
    for terms, _ in rows:
        right, end = ql.Option.Put if terms["right"] == "put" else ql.Option.Call, TODAY + round(terms["expiry"] * 365)
        exercise = ql.AmericanExercise(TODAY, end) if is_american else ql.EuropeanExercise(end)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(right, terms["strike"]), exercise)
        option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.accurateScheme()))
        options.append((option, terms["price"]))
        forward, discount = 100 * math.exp((RATE - YIELD) * terms["expiry"]), math.exp(-RATE * terms["expiry"])
        formulas.append(((right, terms["strike"], forward, terms["price"], discount), terms["expiry"] ** 0.5))

    def by_brent(option: Any, target: float) -> float:
        return float(brentq(lambda x: (quote.setValue(x), option.NPV() - target)[1], 0.05, 1.0, xtol=1e-6))

    ways = {
        "impliedVolatility": lambda: [
            o.impliedVolatility(p, process, 1e-6 if is_american else 1e-13) for o, p in options
        ]
    }
    if is_american:
        return ways | {"Brent on QdFpAmericanEngine": lambda: [by_brent(*pair) for pair in options]}
    invert = ql.blackFormulaImpliedStdDev
    return ways | {
        "blackFormulaImpliedStdDev": lambda: [invert(*a, 0.0, 0.2 * root, 1e-13) / root for a, root in formulas]
    }


def race(name: str, rows: list[tuple[dict[str, Any], float]], ours: Callable[[], Any]) -> None:
    exact, own = np.array([volatility for _, volatility in rows]), timed(ours)[0]
    for way, work in {"Pricebound": ours, **quantlib(rows)}.items():
        seconds, found = timed(work)
        miss = np.abs(found - exact).max()
        print(f"| {name} | {way} | {1e6 * seconds / len(rows):,.2f} | {miss:.0e} | {seconds / own:.1f}× |")


def main() -> None:
    print("| quotes | by | µs each | worst miss | time over ours |\n|---|---|---|---|---|")
    europeans, mixed = chain(2000, "european"), chain(2000, "american")
    strikes, expiries, prices = np.array([(q["strike"], q["expiry"], q["price"]) for q, _ in europeans]).T.copy()
    signs = np.where(strikes < 100, -1.0, 1.0)

    def whole_chain() -> Any:
        forwards = 100 * np.exp((RATE - YIELD) * expiries)
        return implied_deviations(forwards, strikes, signs, prices * np.exp(RATE * expiries))[0] / np.sqrt(expiries)

    race("European", europeans, whole_chain)
    americans = [row for row in mixed if row[0]["right"] == "put"][::11]
    bodies = [
        {"contract": {k: q[k] for k in q if k != "price"}, "market": MARKET, "price": q["price"]} for q, _ in americans
    ]
    race(
        "American",
        americans,
        lambda: [implied_volatility(parse(ImpliedVolatilityRequest, b))["volatility"] for b in bodies],
    )
    for name, rows in (("European", europeans), ("American puts and European calls, spreads of 2 cents + 1%", mixed)):
        body = {"market": MARKET, "quotes": [quote if rows is europeans else with_spread(quote) for quote, _ in rows]}
        seconds, answer = timed(lambda body=body: implied_surface(parse(SurfaceRequest, body)))  # type: ignore[misc]
        fitted = [
            (row["fitted_price"], q["price"])
            for row, (q, _) in zip(answer["quotes"], rows, strict=True)
            if "problem" not in row
        ]
        worst = max(abs(ours - quoted) for ours, quoted in fitted)
        print(f"Surface, {name}: {len(fitted):,} of {len(rows):,} quotes fitted within {worst:.4f} in {seconds:.2f} s")


if __name__ == "__main__":
    main()

"""The contracts of the race. Times are whole days of a 360-day year, so that both sides price the very same thing."""

import random
from typing import Any, NamedTuple

Json = dict[str, Any]


class Workload(NamedTuple):
    name: str
    tolerance: float
    """On a spot of 100."""
    target: float
    """How many times sooner than QuantLib we mean to be."""
    requests: list[Json]


def workloads(count: int = 8, seed: int = 1) -> list[Workload]:
    between = random.Random(seed).uniform

    def drawn(index: int) -> dict[str, Json]:
        """One request of each kind, on shared terms."""
        expiry = (0.5, 1.0, 2.0)[index % 3]
        market = {"spot": 100.0, "rate": between(0.02, 0.07), "dividend_yield": between(0.0, 0.03)}
        put = {"type": "vanilla", "right": "put", "strike": between(90, 115), "expiry": expiry}
        call, american, monthly = put | {"right": "call"}, {"exercise": "american"}, {"count": 12}
        paid = [{"time": quarter / 4 + 0.125, "amount": between(0.5, 1.5)} for quarter in range(round(4 * expiry))]
        heston = {"type": "heston", "v0": between(0.03, 0.09), "theta": between(0.03, 0.09), "kappa": between(1, 3)}
        heston |= {"sigma": between(0.3, 0.7), "rho": between(-0.8, -0.3)}
        bond = {"type": "convertible", "maturity": 5.0, "conversion_ratio": between(0.75, 1.0)}
        bond |= {"coupon_rate": between(0.01, 0.05), "puts": [{"start": 2.75, "price": 101.0}]}
        bond |= {"calls": [{"start": start, "price": 115.0} for start in (2.25, 3.25, 4.25)]}
        knock_out = {"type": "barrier", "knock": "out", "lower": between(82, 95), "monitoring": {"count": 60}}
        five = {"volatility": [between(0.15, 0.45) for _ in range(5)], "correlation": between(0.2, 0.7)}
        differences: dict[str, Json] = {
            "European": {"contract": put},
            "Heston European": {"contract": put, "model": heston},
            "American": {"contract": put | american},
            "American, cash dividends": {
                "contract": (put, call)[index % 2] | american,
                "market": market | {"dividend_yield": 0.0, "dividends": paid},
            },
            "Bermudan": {"contract": put | {"exercise": "bermudan", "exercise_times": monthly}},
            "arithmetic Asian": {"contract": call | {"type": "asian", "fixings": monthly}},
            "five-asset basket": {
                "contract": call | {"type": "multi_asset", "payoff": "basket"},
                "market": market | {"spot": [between(90, 110) for _ in range(5)]},
                "model": five,
            },
            "convertible": {"contract": bond},
            "discrete barrier": {"contract": call | knock_out},
        }
        common = {"market": market, "model": {"volatility": between(0.15, 0.45)}}
        return {name: common | own for name, own in differences.items()}

    draws = [drawn(index) for index in range(count)]
    goals = zip(
        draws[0],
        (1e-10, 1e-8, 1e-6, 1e-3, 1e-4, 1e-3, 1e-4, 1e-2, 1e-2),
        (1, 1, 8, 30, 60, 150, 6, 20, 1e4),
        strict=True,
    )
    return [Workload(name, tolerance, target, [draw[name] for draw in draws]) for name, tolerance, target in goals]

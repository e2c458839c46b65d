"""Short ways to write a convertible and its credit."""

GRID = {"type": "finite_difference"}
SPREAD = {"credit": {"model": "spread", "spread": 0.03}}
BLENDED = {"credit": {"model": "blended", "spread": 0.03}}
HAZARD = {"credit": {"model": "hazard", "hazard_rate": 0.04, "recovery": 0.4, "stock_drop": 0.5}}

LOCAL_MODELS = [
    {"type": "cev", "volatility": 0.25, "beta": 0.4},
    {"type": "lognormal_mixture", "weights": [0.6, 0.4], "volatilities": [0.18, 0.34]},
    {
        "type": "local_volatility",
        "times": [0, 1],
        "spots": [60, 100, 160],
        "values": [[0.34, 0.25, 0.2], [0.3, 0.24, 0.2]],
    },
]


def bond(maturity=3.0, conversion_ratio=1.0, **terms):
    return {"type": "convertible", "maturity": maturity, "conversion_ratio": conversion_ratio, **terms}


def at_maturity(maturity=3.0, **terms):
    """A bond that converts at maturity only."""
    return bond(maturity, conversion={"start": maturity}, **terms)


def assert_greeks_agree(first, second, names):
    for name in names:
        gap = abs(first.greeks[name] - second.greeks[name])
        assert gap <= first.greek_errors[name] + second.greek_errors[name], (name, first, second)

"""A sample request for each kind of contract under each model: what capabilities, warm-up and cross-checks run on."""

from collections.abc import Iterator
from typing import Any, NamedTuple

Json = dict[str, Any]


class Case(NamedTuple):
    """A request, and the terms that set it apart from the rest of its family."""

    terms: str
    request: Json


MODELS: tuple[Json, ...] = (
    {"type": "black_scholes", "volatility": 0.25},
    {"type": "heston", "v0": 0.05, "kappa": 1.5, "theta": 0.06, "sigma": 0.4, "rho": -0.6},
    {"type": "merton", "volatility": 0.2, "jump_intensity": 0.5, "jump_mean": -0.1, "jump_volatility": 0.15},
    {"type": "cev", "volatility": 0.25, "beta": 0.5},
    {
        "type": "local_volatility",
        "times": [0.0, 1.0],
        "spots": [60.0, 100.0, 160.0],
        "values": [[0.34, 0.25, 0.2], [0.3, 0.24, 0.21]],
    },
    {"type": "lognormal_mixture", "weights": [0.6, 0.4], "volatilities": [0.18, 0.34]},
)

_MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
_DIVIDENDS = {"dividends": [{"time": 0.3, "amount": 1.5}, {"time": 0.8, "amount": 1.5}]}
_CURVES = {"rate": {"times": [0.5, 1.0], "values": [0.03, 0.05]}}
_QUARTERS = {"count": 4}
_AMERICAN = {"exercise": "american"}
_BERMUDAN = {"exercise": "bermudan", "exercise_times": _QUARTERS}
_PUT = {"type": "vanilla", "right": "put", "strike": 105.0, "expiry": 1.0}
_BARRIER = {"type": "barrier", "right": "call", "strike": 100.0, "expiry": 1.0, "knock": "out", "lower": 85.0}
_ASIAN = {"type": "asian", "right": "call", "strike": 100.0, "expiry": 1.0, "fixings": _QUARTERS}
_LOOKBACK = {"type": "lookback", "right": "put", "strike": "floating", "expiry": 1.0}
_STAGES = [{"right": "call", "strike": 8.0, "expiry": 0.5}, {"right": "call", "strike": 100.0, "expiry": 1.0}]
_BOND = {
    "type": "convertible",
    "maturity": 3.0,
    "conversion_ratio": 0.9,
    "coupon_rate": 0.03,
    "calls": [{"start": 2.0, "price": 110.0}],
    "puts": [{"start": 1.0, "price": 100.0}],
}

# (terms, contract, what it adds to the market)
_ONE_STOCK: tuple[tuple[str, Json, Json], ...] = (
    ("european", _PUT, {}),
    ("american", _PUT | _AMERICAN, {}),
    ("bermudan", _PUT | _BERMUDAN, {}),
    ("digital", _PUT | {"payoff": "cash_or_nothing", "cash": 100.0}, {}),
    ("european, cash dividends", _PUT, _DIVIDENDS),
    ("american, cash dividends", _PUT | _AMERICAN, _DIVIDENDS),
    ("american call, cash dividends", _PUT | _AMERICAN | {"right": "call"}, _DIVIDENDS | {"dividend_yield": 0.0}),
    ("american, curves", _PUT | _AMERICAN, _CURVES),
    ("continuous", _BARRIER, {}),
    ("continuous, knock-in", _BARRIER | {"knock": "in"}, {}),
    ("continuous, double", _BARRIER | {"upper": 140.0}, {}),
    ("continuous, curves", _BARRIER, _CURVES),
    ("continuous, moving", _BARRIER | {"lower": {"initial": 85.0, "growth": 0.04}}, {}),
    ("discrete", _BARRIER | {"monitoring": _QUARTERS}, {}),
    ("american", _BARRIER | _AMERICAN | {"right": "put", "lower": 70.0}, {}),
    ("american, knock-in", _BARRIER | _AMERICAN | {"right": "put", "knock": "in"}, {}),
    ("parisian", _BARRIER | {"parisian": {"window": 0.1}}, {}),
    ("arithmetic, discrete", _ASIAN, {}),
    ("arithmetic, continuous", _ASIAN | {"fixings": "continuous"}, {}),
    ("geometric", _ASIAN | {"average": "geometric"}, {}),
    ("floating strike", _ASIAN | {"strike": "floating"}, {}),
    ("arithmetic, cash dividends", _ASIAN, _DIVIDENDS),
    ("continuous", _LOOKBACK, {}),
    ("discrete", _LOOKBACK | {"monitoring": _QUARTERS}, {}),
    ("american", _LOOKBACK | _AMERICAN, {}),
    ("discrete, knock-out", _LOOKBACK | {"monitoring": _QUARTERS, "upper": 140.0}, {}),
    ("continuous, cash dividends", _LOOKBACK, _DIVIDENDS),
    ("two stages", {"type": "compound", "stages": _STAGES}, {}),
    ("callable, puttable", _BOND, {}),
    ("no conversion, call or put", _BOND | {"conversion_ratio": 0.0, "calls": [], "puts": []}, {}),
    ("credit spread", _BOND, {"credit": {"model": "spread", "spread": 0.02}}),
    ("hazard rate", _BOND, {"credit": {"model": "hazard", "hazard_rate": 0.03, "recovery": 0.4}}),
    ("hull-white rates", _BOND, {"short_rate": {"mean_reversion": 0.1, "volatility": 0.01, "correlation": 0.2}}),
)

_BASKET = {"type": "multi_asset", "payoff": "basket", "strike": 100.0, "expiry": 1.0}
_MAX = _BASKET | {"payoff": "max"}

# (terms, contract, number of assets)
_SEVERAL: tuple[tuple[str, Json, int], ...] = (
    ("basket", _BASKET, 5),
    ("spread", _BASKET | {"payoff": "spread", "strike": 3.0}, 2),
    ("geometric basket", _BASKET | {"payoff": "geometric_basket"}, 3),
    ("two assets", _MAX, 2),
    ("three or more assets", _MAX, 3),
    ("many assets", _BASKET, 12),
    ("two assets, barrier", _MAX | {"barriers": [{"asset": 0, "lower": 80.0}]}, 2),
    ("two assets, american", _MAX | _AMERICAN | {"right": "put"}, 2),
    ("three or more assets, bermudan", _BASKET | _BERMUDAN | {"right": "put"}, 3),
)


def all_cases() -> Iterator[Case]:
    """Every sample, the commonest first. Some have no engine: a convertible under Heston, for one."""
    for model in MODELS:
        for terms, contract, extra in _ONE_STOCK:
            yield Case(terms, {"contract": contract, "market": _MARKET | extra, "model": model})
        for terms, contract, assets in _SEVERAL if model is MODELS[0] else ():
            market = _MARKET | {"spot": [100.0 - 2 * i for i in range(assets)]}
            yield Case(terms, {"contract": contract, "market": market, "model": model | {"correlation": 0.4}})

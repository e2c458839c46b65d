"""A request of each family, as the docs page offers them."""

from typing import Any

_MARKET = {"spot": 100, "rate": 0.05, "dividend_yield": 0.01}
_MODEL = {"type": "black_scholes", "volatility": 0.2}


def _request(family: str, contract: dict[str, Any], **changes: Any) -> dict[str, Any]:
    return {"contract": {"type": family, **contract}, "market": _MARKET, "model": _MODEL, **changes}


EXAMPLES = {
    "vanilla": _request("vanilla", {"right": "put", "strike": 100, "expiry": 1, "exercise": "american"}),
    "barrier": _request("barrier", {"right": "call", "strike": 100, "expiry": 1, "knock": "out", "lower": 90}),
    "asian": _request("asian", {"right": "call", "strike": 100, "expiry": 1, "fixings": {"count": 12}}),
    "lookback": _request("lookback", {"right": "put", "strike": "floating", "expiry": 1}),
    "convertible": _request(
        "convertible",
        {
            "maturity": 5,
            "conversion_ratio": 1,
            "coupon_rate": 0.04,
            "calls": [{"start": 2, "end": 5, "price": 110}],
            "puts": [{"start": 3, "price": 105}],
        },
        market={**_MARKET, "credit": {"model": "spread", "spread": 0.02}},
        tolerance=0.01,
    ),
    "multi_asset": _request(
        "multi_asset",
        {"payoff": "basket", "right": "call", "strike": 100, "expiry": 1},
        market={"spot": [95, 100, 105], "rate": 0.05},
        model={"type": "black_scholes", "volatility": [0.2, 0.25, 0.3], "correlation": 0.5},
    ),
    "compound": _request(
        "compound",
        {"stages": [{"right": "call", "strike": 8, "expiry": 0.5}, {"right": "call", "strike": 100, "expiry": 1}]},
    ),
}

"""Short ways to write a request and to check an answer."""

from engines import price

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
FIVE_GREEKS = ["delta", "gamma", "theta", "vega", "rho"]


def priced(contract, market=None, model=0.25, **rest):
    """The answer for a contract, price only unless `greeks` says otherwise. A number for `model` is its volatility."""
    model = model if isinstance(model, dict) else {"volatility": model}
    return price({"contract": contract, "market": MARKET | (market or {}), "model": model, "greeks": [], **rest})


def vanilla(right="call", strike=100.0, expiry=1.0, **terms):
    return {"type": "vanilla", "right": right, "strike": strike, "expiry": expiry, **terms}


def barrier(knock="out", **terms):
    return vanilla(**terms) | {"type": "barrier", "knock": knock}


def asian(**terms):
    return vanilla(**{"fixings": {"count": 12}} | terms) | {"type": "asian"}


def lookback(**terms):
    return vanilla(**terms) | {"type": "lookback"}


def assert_holds(answer, exact, within=0.0):
    """The answer converged, and its bound covers a value that is itself known to `within`."""
    assert answer.converged, (answer.error, answer.tolerance)
    assert abs(answer.price - exact) <= answer.error + within, (answer.price, exact, answer.error)


def assert_agree(first, second):
    assert abs(first.price - second.price) <= first.error + second.error, (first, second)

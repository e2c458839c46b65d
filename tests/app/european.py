"""The request that the service's own tests send, and its value by the textbook formula."""

from math import exp, log, sqrt
from statistics import NormalDist

VANILLA = "/v1/price/vanilla"
JSON = {"Content-Type": "application/json"}


def european(strike=40.0, **fields):
    """A six-month call on a stock at 42, with a rate of 10% and a volatility of 20%."""
    contract = {"type": "vanilla", "right": "call", "strike": strike, "expiry": 0.5}
    return {"contract": contract, "market": {"spot": 42, "rate": 0.1}, "model": {"volatility": 0.2}, **fields}


def is_right(answer, strike=40.0):
    """Whether an answer to `european(strike)` is the value of Black and Scholes (1973)."""
    deviation, discounted, cdf = 0.2 * sqrt(0.5), strike * exp(-0.05), NormalDist().cdf
    upper = log(42 / discounted) / deviation + deviation / 2
    exact = 42 * cdf(upper) - discounted * cdf(upper - deviation)
    return answer["converged"] and abs(answer["price"] - exact) < 1e-12


def problem_of(response, status):
    """The response's problem document, once it is seen to be one with this status."""
    assert (response.status_code, response.headers["content-type"]) == (status, "application/problem+json")
    problem = response.json()
    assert problem["status"] == status
    assert problem["type"] and problem["title"] and problem["detail"]
    assert ("errors" in problem) == (status == 422)
    return problem

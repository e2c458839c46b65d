"""A geometric average of a stock that may reach 0, against integrals of the stock's own law."""

import math

import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.stats import norm, qmc

from tests.requests import asian, assert_holds, priced

STILL = {"rate": 0.0, "dividend_yield": 0.0}
BROWNIAN = {"type": "cev", "volatility": 0.5, "beta": 0}


@pytest.mark.parametrize(("method", "tolerance"), [("finite_difference", 1e-3), ("monte_carlo", 3.0)])
def test_a_light_last_fixing_of_zero_ends_the_average(method, tolerance):
    """At beta 0 the stock is a Brownian motion that 0 absorbs, whose density is a normal one less its image."""

    def density(start, end):
        deviation = 50 * math.sqrt(0.6)
        bells = [math.exp(-(((end - centre) / deviation) ** 2) / 2) for centre in (start, -start)]
        return (bells[0] - bells[1]) / (deviation * math.sqrt(2 * math.pi))

    def weighted(second, first):
        return 100 * (first * second / 100**2) ** (1 / 50) * density(100, first) * density(first, second)

    exact = dblquad(weighted, 0, 400, 0, 500, epsabs=1e-5)[0]
    contract = asian(strike=0, expiry=1.2, average="geometric", fixings={"count": 2}, past_fixings=[100] * 48)
    assert_holds(priced(contract, STILL, BROWNIAN, method={"type": method}, tolerance=tolerance), exact)


def test_a_stock_that_forward_dividends_take_below_zero():
    times = np.arange(1, 5) / 6
    normals = norm.ppf(qmc.Sobol(4, seed=1).random(2**18).clip(1e-14))
    paid = np.where(times > 0.2, 3, 0) + np.where(times > 0.45, 15, 0)
    stocks = 100 * np.exp(0.6 * math.sqrt(1 / 6) * normals.cumsum(axis=1) - 0.18 * times) - paid
    exact = np.maximum(70 - np.maximum(stocks, 0).prod(axis=1) ** 0.25, 0).mean()
    dividends = {"dividends": [{"time": 0.2, "amount": 3}, {"time": 0.45, "amount": 15}], "dividend_model": "forward"}
    contract = asian(right="put", strike=70, expiry=2 / 3, average="geometric", fixings={"count": 4})
    assert_holds(priced(contract, STILL | dividends, 0.6, tolerance=3e-3), exact, 1e-3)

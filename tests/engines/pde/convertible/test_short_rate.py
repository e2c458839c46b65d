"""Convertibles under Hull–White rates, against formulas in the forward measure."""

import math

import pytest
from scipy.integrate import quad
from scipy.stats import norm

from tests.bonds import SPREAD, bond
from tests.requests import assert_holds, priced

REVERSION, RATE_VOLATILITY = 0.1, 0.015


def rates(correlation=0.0, volatility=RATE_VOLATILITY):
    short_rate = {"mean_reversion": REVERSION, "volatility": volatility, "correlation": correlation}
    return {"dividend_yield": 0.0, "short_rate": short_rate}


def bond_volatility(years):
    return RATE_VOLATILITY * -math.expm1(-REVERSION * years) / REVERSION


def call(asset, strike, deviation):
    upper = math.log(asset / strike) / deviation + deviation / 2
    return asset * norm.cdf(upper) - strike * norm.cdf(upper - deviation)


@pytest.mark.parametrize("correlation", [-1.0, -0.4, 0.6])
def test_merton_1973_with_a_gaussian_rate(correlation):
    """With no yield nobody converts early, and the option sees the variance of the stock over the zero bond."""
    variance = quad(lambda t: 0.0625 + 0.5 * correlation * bond_volatility(t) + bond_volatility(t) ** 2, 0, 5)[0]
    floor = 100 * math.exp(-0.25)
    answer = priced(bond(5), rates(correlation), tolerance=2e-3)
    assert answer.method["scheme"] == "adi"
    assert_holds(answer, floor + call(100, floor, math.sqrt(variance)))


def test_jamshidian_1989_for_a_callable_zero():
    deviation = bond_volatility(3) * math.sqrt(-math.expm1(-4 * REVERSION) / (2 * REVERSION))
    zero = 100 * math.exp(-0.25)
    exact = zero - call(zero, 86 * math.exp(-0.1), deviation)
    assert_holds(priced(bond(5, 0, calls=[{"start": 2, "price": 86}]), rates(), tolerance=2e-3), exact)


@pytest.mark.parametrize("volatility", [0.0, 1e-5])
def test_a_still_rate_changes_nothing(volatility):
    contract = bond(coupon_rate=0.04, calls=[{"start": 1, "end": 3, "price": 110}])
    alone = priced(contract, SPREAD | {"dividend_yield": 0.0}, tolerance=1e-3)
    assert_holds(priced(contract, SPREAD | rates(0.0, volatility), tolerance=3e-2), alone.price, alone.error)

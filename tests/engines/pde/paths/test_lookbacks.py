"""Lookbacks on a grid, against formulas, integrals and identities."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.errors import Refusal
from engines.numerics.gauss import legendre
from tests.bonds import GRID, assert_greeks_agree
from tests.requests import FIVE_GREEKS, assert_holds, barrier, lookback, priced

AS_CEV = {"type": "cev", "volatility": 0.25, "beta": 1 - 1e-9}
"""Black–Scholes in all but name, which gives the grid a line for each extreme."""
PAID = [{"time": 0.3, "amount": 3.0}, {"time": 0.75, "fraction": 0.02}]
TERMS = [
    {"right": "put", "strike": "floating"},
    {"right": "call", "strike": "floating", "extreme": 90},
    {"right": "call", "strike": 95, "extreme": 97},
    {"right": "put", "strike": 95},
]


@pytest.mark.parametrize(("model", "tolerance"), [(0.25, 1e-5), (AS_CEV, 1e-2)])
@pytest.mark.parametrize("terms", TERMS)
def test_european_values_and_greeks_match_the_formulas(terms, model, tolerance):
    grid = priced(lookback(**terms), model=model, method=GRID, tolerance=tolerance, greeks=FIVE_GREEKS)
    formula = priced(lookback(**terms), method={"type": "analytic"}, greeks=FIVE_GREEKS)
    assert_holds(grid, formula.price)
    assert_greeks_agree(grid, formula, FIVE_GREEKS)


@pytest.mark.parametrize(("right", "beta", "published"), [("call", 0.0, 16.1691), ("put", -1.0, 10.5036)])
def test_davydov_linetsky(right, beta, published):
    """Davydov and Linetsky (2001), "Pricing and hedging path-dependent options under the CEV process"."""
    contract, model = lookback(right=right, strike="floating", expiry=0.5), AS_CEV | {"beta": beta}
    answer = priced(contract, {"rate": 0.1, "dividend_yield": 0.0}, model, method=GRID, tolerance=3e-3)
    assert_holds(answer, published, 1e-4)


@pytest.mark.parametrize("levels", [{}, {"lower": 85}, {"upper": 104.9}])
@pytest.mark.parametrize("terms", TERMS[:3])
def test_discrete_monitoring_agrees_with_quadrature(terms, levels):
    contract = lookback(monitoring={"count": 4}, **terms, **levels)
    integral = priced(contract, method={"type": "quadrature"}, tolerance=1e-4)
    assert_holds(priced(contract, method=GRID, tolerance=5e-3), integral.price, integral.error)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed", "forward"])
def test_a_knock_out_with_dividends_is_an_integral_of_no_touches(dividend_model):
    """max − K is the sum over levels above K of 1[level touched], all on paths that never touch the lower barrier."""
    market = {"dividends": PAID, "dividend_model": dividend_model}

    def no_touch(**levels):
        contract = barrier(payoff="cash_or_nothing", strike=0, lower=80, **levels)
        return priced(contract, market, tolerance=2e-6).price

    nodes, weights = legendre(16)
    levels = 105 * np.exp(1.3 * nodes)
    exact = 1.3 * (weights * levels) @ (no_touch() - np.array([no_touch(upper=level) for level in levels]))
    assert_holds(priced(lookback(strike=105, lower=80), market, method=GRID, tolerance=1e-2), exact, 1e-3)


def test_an_american_call_on_no_yield_is_european():
    contract, market = lookback(strike="floating"), {"dividend_yield": 0.0}
    american = priced(contract | {"exercise": "american"}, market, tolerance=1e-5)
    assert_holds(american, priced(contract, market).price)


@pytest.mark.parametrize("monitoring", ["continuous", {"count": 5}])
def test_one_line_and_many_agree_on_an_american(monitoring):
    contract = lookback(right="put", strike="floating", exercise="american", monitoring=monitoring, extreme=108)
    line, plane = priced(contract, tolerance=1e-4), priced(contract, model=AS_CEV, tolerance=2e-2)
    assert "extreme_steps" in plane.method.keys() - line.method.keys()
    assert_holds(plane, line.price, line.error)


@pytest.mark.parametrize("terms", [{"strike": 95}, {"right": "put", "strike": "floating"}])
def test_a_discrete_american_agrees_with_a_plain_tree(terms):
    contract = lookback(exercise="american", monitoring={"count": 4}, **terms)
    tree = priced(contract, method={"type": "binomial", "steps": 400}, tolerance=0.1)
    assert priced(contract, tolerance=1e-2).price == pytest.approx(tree.price, abs=0.05)


@pytest.mark.parametrize("watch", [{}, {"monitoring": {"count": 4}, "lower": 92}])
def test_an_extreme_beyond_the_barrier_is_an_american_barrier(watch):
    """The maximum cannot move before the knock-out, so the put's strike is fixed at it."""
    terms = {"right": "put", "exercise": "american", "upper": {"initial": 110, "growth": -0.05}, **watch}
    put = priced(barrier(strike=112, **terms), tolerance=1e-4)
    answer = priced(lookback(strike="floating", extreme=112, **terms), tolerance=5e-3)
    assert_holds(answer, put.price, put.error)


def test_an_explicit_scheme_is_refused():
    with pytest.raises(Refusal, match="crank_nicolson or implicit"):
        priced(lookback(), method=GRID | {"scheme": "explicit"})


@given(st.sampled_from(["call", "put"]), st.floats(0.05, 0.9), st.floats(0.02, 5), st.floats(-0.02, 0.1))
def test_early_exercise_adds_value(right, volatility, expiry, rate):
    contract, market = lookback(right=right, strike="floating", expiry=expiry), {"rate": rate}
    american = priced(contract | {"exercise": "american"}, market, volatility, tolerance=1e-2)
    assert american.price + american.error >= priced(contract, market, volatility).price


@pytest.mark.parametrize("volatility", [1e-5, 1e-3, 0.02])
@pytest.mark.parametrize("right", ["call", "put"])
def test_a_strong_drift_leaves_the_bound_true(right, volatility):
    contract = lookback(right=right, strike="floating")
    assert_holds(priced(contract, model=volatility, method=GRID), priced(contract, model=volatility).price, 1e-10)


@pytest.mark.parametrize("volatility", [1e-4, 3e-3])
@pytest.mark.parametrize("strike", ["floating", 101])
def test_a_strong_drift_leaves_the_bound_true_on_many_lines(strike, volatility):
    answer = priced(lookback(strike=strike), model=AS_CEV | {"volatility": volatility}, method=GRID, tolerance=1.0)
    assert abs(answer.price - priced(lookback(strike=strike), model=volatility).price) <= answer.error

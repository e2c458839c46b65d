"""Lookbacks on a grid, against formulas, integrals and identities."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.errors import Refusal
from engines.numerics.gauss import legendre
from tests.bonds import GRID, assert_greeks_agree
from tests.requests import FIVE_GREEKS, assert_holds, barrier, lookback, priced, vanilla

AS_CEV = {"type": "cev", "volatility": 0.25, "beta": 1 - 1e-9}
"""Black–Scholes in all but name, which gives the grid a line for each extreme."""
PAID = [{"time": 0.3, "amount": 3.0}, {"time": 0.75, "fraction": 0.02}]
TERMS = [
    {"right": "put", "strike": "floating"},
    {"right": "call", "strike": "floating", "extreme": 90},
    {"right": "call", "strike": 95, "extreme": 97},
    {"right": "put", "strike": 95},
]


def no_touch(market=None, model=0.25, expiry=1.0, **levels):
    """The value of 1 if the stock never touches the levels, from the engines for barriers."""
    contract = barrier(payoff="cash_or_nothing", strike=0, expiry=expiry, **levels)
    return priced(contract, market, model, tolerance=1e-6).price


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
    nodes, weights = legendre(16)
    levels = 105 * np.exp(1.3 * nodes)
    below = np.array([no_touch(market, lower=80, upper=level) for level in levels])
    exact = 1.3 * (weights * levels) @ (no_touch(market, lower=80) - below)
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


@pytest.mark.parametrize("lower", [99.8, 99.999])
def test_a_minimum_has_room_to_fall_however_near_its_barrier_is(lower):
    """The minimum is the barrier plus the length of the levels between it and the spot that were never touched."""
    nodes, weights = legendre(8)
    untouched = (100 - lower) * weights @ [no_touch(lower=lower + (100 - lower) * node) for node in nodes]
    answer = priced(lookback(right="put", strike=100.5, lower=lower), method=GRID)
    assert_holds(answer, (100.5 - lower) * no_touch(lower=lower) - untouched, 1e-12)


@pytest.mark.parametrize("upper", [100.2, 100.001])
def test_greeks_between_the_extreme_and_a_near_barrier_obey_the_equation(upper):
    answer = priced(lookback(right="put", strike=104, upper=upper), method=GRID, greeks=["delta", "gamma", "theta"])
    factors = {"theta": 1.0, "delta": 0.03 * 100, "gamma": 0.25**2 * 100**2 / 2}
    residual = sum(factor * answer.greeks[name] for name, factor in factors.items()) - 0.05 * answer.price
    allowed = sum(factor * answer.greek_errors[name] for name, factor in factors.items())
    assert abs(residual) <= allowed < 0.2 * abs(factors["delta"] * answer.greeks["delta"])


def test_an_american_is_paid_the_barrier_as_its_last_extreme():
    """With no interest the holder waits, and so gets the strike less the larger of the minimum and the barrier."""
    market = {"rate": 0.0}
    whole, beyond = (priced(lookback(right="put", strike=strike), market).price for strike in (95, 80))
    answer = priced(lookback(right="put", strike=95, lower=80, exercise="american"), market)
    assert_holds(answer, whole - beyond)


def test_theta_beside_a_barrier_counts_what_is_paid_there_once():
    terms = {"right": "put", "exercise": "american", "lower": 99.9}
    market = {"rate": 0.01, "dividend_yield": 0.1}
    put = priced(barrier(strike=112, upper=111, **terms), market, tolerance=1e-6, greeks=["theta"])
    answer = priced(lookback(strike="floating", extreme=112, upper=111, **terms), market, greeks=["theta"])
    assert_greeks_agree(answer, put, ["theta"])
    assert answer.greek_errors["theta"] < 0.01


@pytest.mark.parametrize("tolerance", [1e-2, 4e-3, 1e-3])
def test_the_bound_holds_while_a_dividend_is_a_few_cells_long(tolerance):
    """A floating call is the stock less the minimum, which is the length of the levels that were never touched."""
    market = {"rate": -0.017, "dividend_yield": 0.075, "dividends": [{"time": 0.164, "amount": 2.6}]}
    nodes, weights = legendre(20)
    levels = 45 + 55 * nodes
    minimum = 45 * math.exp(0.017 * 0.18) + 55 * weights @ [no_touch(market, 0.2, 0.18, lower=low) for low in levels]
    stock = priced(vanilla(strike=0, expiry=0.18), market, 0.2, tolerance=1e-7).price
    answer = priced(lookback(strike="floating", expiry=0.18), market, 0.2, method=GRID, tolerance=tolerance)
    assert_holds(answer, stock - minimum, 5e-5)


@pytest.mark.parametrize("levels", [{}, {"lower": 85}, {"upper": 125}])
@pytest.mark.parametrize("terms", TERMS[1:3])
def test_a_few_lines_price_weekly_observations_to_the_default_tolerance(terms, levels):
    contract, greeks = lookback(monitoring={"count": 26}, expiry=0.5, **terms, **levels), ["delta", "gamma", "theta"]
    grid = priced(contract, {"dividends": PAID}, AS_CEV, method=GRID, greeks=greeks, time_limit=120)
    integral = priced(contract, {"dividends": PAID}, tolerance=1e-5, greeks=greeks, time_limit=120)
    assert grid.method["extreme_steps"] < grid.method["space_steps"] / 6
    assert_holds(grid, integral.price, integral.error)
    assert_greeks_agree(grid, integral, greeks)


@pytest.mark.parametrize("market", [{}, {"rate": -0.03, "dividend_yield": -0.06}], ids=["one boundary", "two"])
def test_projection_agrees_with_policy_iteration(market):
    """A barrier out of reach on the side of the extreme changes nothing but the way that exercise is solved for."""
    contract = lookback(right="put", strike="floating", exercise="american", monitoring={"count": 3}, extreme=115)
    method = GRID | {"time_steps": 30, "space_steps": 100, "scheme": "implicit"}
    rest = {"method": method, "tolerance": 0.1}
    projected, iterated = (priced(contract | far, market, AS_CEV, **rest) for far in ({}, {"upper": 1e6}))
    assert projected.price == pytest.approx(iterated.price, abs=1e-9)

"""Večeř's equation and the grid with a running sum."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.bonds import GRID, LOCAL_MODELS, assert_greeks_agree
from tests.requests import FIVE_GREEKS, asian, assert_agree, assert_holds, priced, vanilla

PAID = [{"time": 0.25, "amount": 3.0}, {"time": 0.6, "fraction": 0.02}, {"time": 1.0, "amount": 1.0}]
AS_CEV = {"type": "cev", "volatility": 0.25, "beta": 1 - 1e-9}
"""Black–Scholes in all but name, which sends an Asian to the grid with a running sum."""
TERMS = [
    {"fixings": "continuous"},
    {"fixings": "continuous", "strike": "floating", "right": "put", "averaging_start": 0.3},
    {"fixings": "continuous", "averaging_start": -0.5, "past_average": 104},
    {"fixings": [0, 0.25, 0.5, 0.9], "past_fixings": [97]},
    {"fixings": {"count": 4}, "strike": "floating"},
]


@pytest.mark.parametrize(
    ("spot", "rate", "volatility", "expiry", "published"),
    [(2, 0.18, 0.3, 1, 0.2183875466), (1.9, 0.05, 0.5, 1, 0.1931737903), (2, 0.05, 0.5, 2, 0.3500952190)],
)
def test_linetsky(spot, rate, volatility, expiry, published):
    """Linetsky (2004), "Spectral expansions for Asian (average price) options", cases 2, 4 and 7."""
    market = {"spot": spot, "rate": rate, "dividend_yield": 0.0}
    answer = priced(asian(strike=2, expiry=expiry, fixings="continuous"), market, volatility, tolerance=1e-8)
    assert answer.method["engine"] == "vecer"
    assert_holds(answer, published, 1e-10)


def test_fixed_and_floating_strikes_are_symmetric():
    """Henderson and Wojakowski (2002): a floating call is an at-the-money put with the rate and the yield swapped."""
    floating = priced(asian(fixings="continuous", strike="floating"), tolerance=1e-6)
    fixed = priced(asian(fixings="continuous", right="put"), {"rate": 0.02, "dividend_yield": 0.05}, tolerance=1e-6)
    assert_agree(floating, fixed)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed", "forward"])
@pytest.mark.parametrize("terms", TERMS[3:])
def test_discrete_fixings_agree_with_quadrature(terms, dividend_model):
    market = {"dividends": PAID, "dividend_model": dividend_model}
    grid, integral = (
        priced(asian(**terms), market, method={"type": name}, tolerance=1e-3, greeks=FIVE_GREEKS)
        for name in ("finite_difference", "quadrature")
    )
    assert_holds(grid, integral.price, integral.error)
    assert_greeks_agree(grid, integral, FIVE_GREEKS)


@pytest.mark.parametrize("terms", TERMS)
def test_the_running_sum_agrees_with_vecer(terms):
    market, greeks = {"dividends": PAID, "dividend_model": "escrowed"}, ["delta", "gamma", "theta"]
    plane, line = (
        priced(asian(**terms), market, model, method=GRID, tolerance=tolerance, greeks=greeks)
        for model, tolerance in ((AS_CEV, 3e-3), (0.25, 1e-5))
    )
    assert (plane.method["engine"], line.method["engine"]) == ("average_grid", "vecer")
    assert_holds(plane, line.price, line.error)
    assert_greeks_agree(plane, line, greeks)


@pytest.mark.parametrize("terms", TERMS)
def test_a_geometric_average_agrees_with_its_formula(terms):
    contract, greeks = asian(average="geometric", **terms), ["delta", "gamma", "theta"]
    grid, formula = priced(contract, method=GRID, tolerance=3e-3, greeks=greeks), priced(contract, greeks=greeks)
    assert_holds(grid, formula.price)
    assert_greeks_agree(grid, formula, greeks)


@pytest.mark.parametrize("model", LOCAL_MODELS)
def test_one_fixing_is_a_vanilla(model):
    european = priced(vanilla(), model=model, tolerance=1e-4)
    assert_holds(priced(asian(fixings=[1.0]), model=model, method=GRID, tolerance=5e-3), european.price, european.error)


def test_tiny_volatility_with_no_carry_tends_to_a_normal_average():
    answer = priced(asian(fixings="continuous"), {"dividend_yield": 0.05}, 1e-5, tolerance=1e-9)
    assert_holds(answer, math.exp(-0.05) * 100 * 1e-5 / math.sqrt(6 * math.pi), 1e-12)


@pytest.mark.parametrize(("scheme", "order"), [("implicit", 1), ("crank_nicolson", 2)])
def test_each_scheme_shows_its_order_in_time(scheme, order):
    method = GRID | {"scheme": scheme, "space_steps": 200}
    coarse, middle, fine = (
        priced(asian(fixings="continuous"), method=method | {"time_steps": steps}).price for steps in (50, 100, 200)
    )
    assert math.log2((middle - coarse) / (fine - middle)) == pytest.approx(order, abs=0.15)


@given(st.floats(60, 150), st.floats(0.02, 1.2), st.floats(0.01, 10))
def test_the_average_lies_between_its_geometric_mean_and_a_vanilla(strike, volatility, expiry):
    market, terms = {"dividend_yield": 0.0}, {"strike": strike, "expiry": expiry}
    answer = priced(asian(fixings="continuous", **terms), market, volatility)
    lower = priced(asian(fixings="continuous", average="geometric", **terms), market, volatility)
    upper = priced(vanilla(**terms), market, volatility)
    assert lower.price - answer.error <= answer.price <= upper.price + answer.error


@pytest.mark.parametrize("model", [0.25, AS_CEV])
def test_theta_is_the_change_when_the_spot_stands_still(model):
    def after(years, **rest):
        terms = {
            "expiry": 1 - years,
            "averaging_start": -0.5 - years,
            "past_average": (52 + 100 * years) / (0.5 + years),
        }
        return priced(asian(fixings="continuous", **terms), method=GRID, **rest)

    change = (after(0.005, tolerance=1e-7).price - after(-0.005, tolerance=1e-7).price) / 0.01
    answer = after(0, model=model, tolerance=1e-3, greeks=["theta"])
    assert abs(answer.greeks["theta"] - change) <= answer.greek_errors["theta"] + 1e-4 < 0.03


def test_the_nodes_follow_the_mixture_when_the_spot_moves():
    model = {"type": "lognormal_mixture", "weights": [0.6, 0.4], "volatilities": [0.18, 0.34]}
    grid = priced(asian(fixings=[1.0], strike=104), model=model, method=GRID, greeks=["delta", "gamma"])
    formula = priced(vanilla(strike=104), model=model, greeks=["delta", "gamma"])
    assert_greeks_agree(grid, formula, ["delta", "gamma"])
    monthly = priced(asian(), model=model, method=GRID, greeks=["gamma"])
    assert monthly.greek_errors["gamma"] < monthly.greeks["gamma"] / 3

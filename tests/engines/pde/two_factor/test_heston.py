"""The ADI grid for Heston's model."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.quadrature.multi_asset.markets import assert_greeks_agree
from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, barrier, priced, vanilla

ADI = {"type": "finite_difference"}
HESTON = {"type": "heston", "v0": 0.05, "kappa": 1.2, "theta": 0.06, "sigma": 0.7, "rho": -0.7}
STEADY = HESTON | {"v0": 0.0625, "theta": 0.0625, "sigma": 0.0}
AMERICAN = {"exercise": "american"}
BERMUDAN = {"exercise": "bermudan", "exercise_times": {"count": 4}}
DIVIDENDS = {"dividends": [{"time": 0.3, "amount": 2.0}, {"time": 0.8, "amount": 1.0, "fraction": 0.02}]}
STAGES = [{"right": "put", "strike": 9.0, "expiry": 0.4}, {"right": "call", "strike": 100.0, "expiry": 1.0}]


@pytest.mark.parametrize(
    ("spot", "v0", "published"), [(9, 0.0625, 1.10763), (10, 0.0625, 0.520038), (10, 0.25, 0.795977)]
)
def test_american_put_matches_ikonen_and_toivanen(spot, v0, published):
    """Their reference values for the Clarke–Parrott problem, as quoted in QuantLib's test suite."""
    model = {"type": "heston", "v0": v0, "kappa": 5, "theta": 0.16, "sigma": 0.9, "rho": 0.1}
    market = {"spot": spot, "rate": 0.1, "dividend_yield": 0}
    assert_holds(priced(vanilla("put", 10, 0.25, **AMERICAN), market, model, tolerance=1e-4), published, 3e-5)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(
    st.sampled_from(["standard", "asset_or_nothing"]),
    st.sampled_from([0.01, 0.5, 5.0]),
    st.sampled_from([0.0, 1e-8, 0.3, 1.0]),
    st.floats(-0.9, 0.5),
    st.floats(0.0, 0.3),
)
def test_europeans_match_fourier(payoff, expiry, sigma, rho, v0):
    contract, model = vanilla(expiry=expiry, payoff=payoff), HESTON | {"sigma": sigma, "rho": rho, "v0": v0}
    assert_agree(priced(contract, None, model, method=ADI, tolerance=0.1), priced(contract, None, model))


def test_greeks_match_fourier():
    greeks, market = [*FIVE_GREEKS, "vanna", "volga"], DIVIDENDS | {"dividend_model": "escrowed"}
    grid = priced(vanilla(), market, HESTON, method=ADI, greeks=greeks, tolerance=1e-3)
    assert_greeks_agree(grid, priced(vanilla(), market, HESTON, greeks=greeks))
    assert all(grid.greek_errors[name] < 0.01 * abs(grid.greeks[name]) for name in FIVE_GREEKS)


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (vanilla("put", **AMERICAN), {"rate": {"times": [0.5, 1.0], "values": [0.02, 0.06]}}),
        (vanilla(**AMERICAN), DIVIDENDS),
        (vanilla(**AMERICAN), DIVIDENDS | {"dividend_model": "escrowed"}),
        (vanilla("put", **BERMUDAN), DIVIDENDS | {"dividend_model": "forward"}),
        (vanilla(strike=115.0, payoff="cash_or_nothing", cash=10.0, **AMERICAN), {}),
        ({"type": "compound", "stages": STAGES}, {}),
        (barrier(lower=85.0, upper=140.0, rebate=2.0), {}),
        (barrier(lower=85.0, rebate=2.0, rebate_at="expiry"), DIVIDENDS),
        (barrier(lower={"initial": 80.0, "growth": 0.1}), {}),
        (barrier(upper={"times": [0.3, 0.7], "values": [115.0, 130.0]}), {}),
        (barrier(lower=90.0, monitoring={"count": 6}), {}),
        (barrier(right="put", lower=75.0, **AMERICAN), {}),
        (barrier("in", right="put", upper=110.0, rebate=1.0, **AMERICAN), {}),
        (barrier("in", right="put", lower=90.0, monitoring={"count": 4}, **BERMUDAN), DIVIDENDS),
    ],
    ids=str,
)
def test_steady_variance_gives_black_scholes(contract, market):
    exact = priced(contract, market, 0.25, tolerance=1e-4)
    assert_holds(priced(contract, market, STEADY, method=ADI, tolerance=2e-3), exact.price, exact.error)


def test_barrier_obeys_put_call_symmetry():
    """With no correlation and no carry, a down-and-in call is K/H puts struck at H²/K (Carr and Lee 2009)."""
    market, model = {"dividend_yield": 0.05}, HESTON | {"rho": 0.0}
    put = priced(vanilla("put", 85.0**2 / 100), market, model)
    assert_holds(priced(barrier("in", lower=85.0), market, model), put.price * 100 / 85, 2 * put.error)


def test_deep_in_the_money_put_is_exercised():
    answer = priced(vanilla("put", 200.0, **AMERICAN), None, HESTON, greeks=["delta", "theta"])
    assert_holds(answer, 100.0)
    assert answer.greeks == pytest.approx({"delta": -1.0, "theta": 0.0}, abs=1e-8)


def test_american_error_is_of_second_order_in_time():
    contract = vanilla("put", 110.0, **AMERICAN)
    methods = [ADI | {"space_steps": 60, "time_steps": steps} for steps in (16, 64, 256)]
    prices = [priced(contract, None, HESTON, method=method, tolerance=0.2).price for method in methods]
    assert abs(prices[1] - prices[0]) > 8 * abs(prices[2] - prices[1])


@pytest.mark.parametrize("spot", [74.0, 75.0, 75.5, 76.0, 77.0])
def test_bounds_hold_beside_the_exercise_boundary(spot):
    contract, market = vanilla("put", **AMERICAN), {"spot": spot, "dividend_yield": 0.0}
    greeks = ["delta", "gamma", "theta", "rho"]
    exact = priced(contract, market, 0.25, greeks=greeks, tolerance=1e-6)
    grid = priced(contract, market, STEADY, greeks=greeks, tolerance=0.01)
    assert_holds(grid, exact.price, exact.error)
    assert_greeks_agree(grid, exact)


def test_greeks_next_to_a_barrier_have_four_digits():
    """A steady variance is Black–Scholes, whose barrier has a formula."""
    contract, names = barrier(lower=99.5), ["delta", "gamma", "theta"]
    found, exact = priced(contract, None, STEADY, tolerance=1e-5, greeks=names), priced(contract, greeks=names)
    for name in names:
        assert found.greeks[name] == pytest.approx(exact.greeks[name], rel=1e-4), name
        assert abs(found.greeks[name] - exact.greeks[name]) <= found.greek_errors[name] + exact.greek_errors[name]


def test_theta_next_to_a_barrier_is_the_change_in_price_with_expiry():
    def lasting(expiry, **options):
        return priced(barrier(expiry=expiry, lower=99.5), None, HESTON, tolerance=2e-4, **options)

    found = lasting(1.0, greeks=["theta"])
    assert found.greeks["theta"] == pytest.approx((lasting(0.95).price - lasting(1.05).price) / 0.1, rel=5e-3)
    assert found.greek_errors["theta"] < 0.02 * abs(found.greeks["theta"])


def test_long_steps_on_a_fine_mesh_stay_stable_at_zero_variance():
    contract = barrier(lower=99.5)
    fine = priced(contract, None, HESTON, method=ADI | {"space_steps": 400, "time_steps": 40})
    assert fine.price == pytest.approx(priced(contract, None, HESTON).price, abs=2e-3)


def test_a_digitals_strike_next_to_the_spot_is_no_blur():
    """It is a rebate paid at the hit, and should take no finer a grid than one."""
    digital = priced(vanilla("put", 98, payoff="cash_or_nothing", cash=100, **AMERICAN), None, HESTON, tolerance=0.01)
    rebate = priced(barrier(right="put", strike=0, lower=98, rebate=100), None, HESTON, tolerance=0.01)
    assert_agree(digital, rebate)
    assert digital.method["time_steps"] <= 2 * rebate.method["time_steps"]

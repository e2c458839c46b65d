"""European formulas, against published tables and against the payoff integrated in 30-digit arithmetic."""

import math

import mpmath as mp
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.requests import assert_agree, assert_holds, priced, vanilla

MERTON = {"type": "merton", "volatility": 0.15, "jump_intensity": 0.1, "jump_mean": -0.9, "jump_volatility": 0.45}
PAYOFFS = {
    "standard": lambda stock, strike, sign: sign * (stock - strike),
    "cash_or_nothing": lambda stock, strike, sign: 1,
    "asset_or_nothing": lambda stock, strike, sign: stock,
}


def integrated(payoff, sign, strike, spot=100, rate=0.05, dividend_yield=0.02, volatility=0.25, expiry=1):
    deviation = volatility * mp.sqrt(expiry)
    centre = mp.log(spot) + (rate - dividend_yield) * expiry - deviation**2 / 2
    edge = (mp.log(strike) - centre) / deviation
    value = mp.quad(
        lambda x: (
            PAYOFFS[payoff](mp.exp(centre + deviation * (edge + sign * x)), strike, sign) * mp.npdf(edge + sign * x)
        ),
        [0, 2, 5, 20],
        method="gauss-legendre",
    )
    return mp.exp(-rate * expiry) * value


@pytest.mark.parametrize("payoff", PAYOFFS)
@pytest.mark.parametrize(("right", "sign"), [("call", 1), ("put", -1)])
def test_price_and_all_greeks_match_the_integrated_payoff(payoff, right, sign):
    inputs = {"spot": 100, "rate": 0.05, "dividend_yield": 0.02, "volatility": 0.25, "expiry": 1}
    by = {
        "delta": ["spot"], "gamma": ["spot", "spot"], "theta": ["expiry"], "vega": ["volatility"], "rho": ["rate"],
        "dividend_rho": ["dividend_yield"], "vanna": ["spot", "volatility"], "volga": ["volatility", "volatility"],
    }  # fmt: skip

    def derivative(names, at):
        if not names:
            return integrated(payoff, sign, 108, **at)
        step = mp.mpf("1e-8")
        up, down = (derivative(names[1:], at | {names[0]: at[names[0]] + move}) for move in (step, -step))
        return (up - down) / (2 * step)

    answer = priced(vanilla(right, 108.0, payoff=payoff), greeks=list(by), tolerance=1e-9)
    with mp.workdps(32):
        inputs = {name: mp.mpf(value) for name, value in inputs.items()}
        assert_holds(answer, float(derivative([], inputs)))
        for name, names in by.items():
            exact = float(derivative(names, inputs)) * (-1 if name == "theta" else 1)
            assert abs(answer.greeks[name] - exact) <= answer.greek_errors[name] < 2e-3 * abs(exact), name


@pytest.mark.parametrize(("right", "spot", "published"), [("call", 90, 0.527638), ("put", 110, 1.401186)])
def test_merton_matches_dhalluin_forsyth_and_vetzal_2005(right, spot, published):
    assert_holds(priced(vanilla(right, expiry=0.25), {"spot": spot, "dividend_yield": 0}, MERTON), published, 5e-7)


def test_cev_matches_davydov_and_linetsky_2001():
    model = {"type": "cev", "volatility": 0.25, "beta": 0}
    assert_holds(priced(vanilla(expiry=0.5), {"rate": 0.1, "dividend_yield": 0}, model), 9.5915, 5e-5)


def test_a_mixture_is_the_weighted_sum_of_its_components():
    model = {"type": "lognormal_mixture", "weights": [0.3, 0.7], "volatilities": [0.1, 0.4]}
    exact = 0.3 * integrated("standard", 1, 100, volatility=0.1) + 0.7 * integrated("standard", 1, 100, volatility=0.4)
    assert_holds(priced(vanilla(), model=model), float(exact), 1e-12)


@pytest.mark.parametrize(
    "model",
    [
        MERTON | {"volatility": 0.25, "jump_intensity": 0},
        {"type": "cev", "volatility": 0.25, "beta": 1},
        {"type": "lognormal_mixture", "weights": [0.5, 0.5], "volatilities": [0.25, 0.25]},
        {"type": "local_volatility", "times": [1.0], "spots": [100.0], "values": [[0.25]]},
        {"type": "heston", "v0": 0.0625, "kappa": 1, "theta": 0.0625, "sigma": 0, "rho": 0.3},
    ],
    ids=lambda model: model["type"],
)
@pytest.mark.parametrize("exercise", ["european", "american"])
def test_every_model_collapses_to_black_scholes(model, exercise):
    put = vanilla("put", exercise=exercise)
    assert_agree(priced(put, model=model), priced(put, tolerance=1e-8))


def test_curves_matter_only_through_their_values_at_expiry():
    market = {"rate": {"times": [0.3, 1.0], "values": [0.01, 0.05]}}
    model = {"volatility": {"times": [0.5, 1.0, 2.0], "values": [0.1, 0.25, 0.4]}}
    assert_holds(priced(vanilla(), market, model), float(integrated("standard", 1, 100)), 1e-12)


@pytest.mark.parametrize("dividend_model", ["escrowed", "forward"])
def test_cash_dividends_move_the_spot_or_the_strike(dividend_model):
    market = {"dividends": [{"time": 0.25, "amount": 3.0}], "dividend_model": dividend_model}
    if dividend_model == "escrowed":
        exact = integrated("standard", 1, 100, spot=100 - 3 * math.exp(-0.03 * 0.25))
    else:
        exact = integrated("standard", 1, 100 + 3 * math.exp(0.03 * 0.75))
    assert_holds(priced(vanilla(), market), float(exact), 1e-12)


@given(st.floats(0, 300), st.floats(0.01, 20), st.floats(-2, 0.9), st.floats(0, 20))
def test_put_call_parity_under_cev_and_merton(strike, expiry, beta, intensity):
    for model in ({"type": "cev", "volatility": 0.3, "beta": beta}, MERTON | {"jump_intensity": intensity}):
        call, put = (priced(vanilla(right, strike, expiry), model=model) for right in ("call", "put"))
        forward = 100 * math.exp(-0.02 * expiry) - strike * math.exp(-0.05 * expiry)
        assert abs(call.price - put.price - forward) <= call.error + put.error


@pytest.mark.parametrize(("tolerance", "digits"), [(1e-3, 1), (1e-5, 3)])
def test_a_grids_delta_and_gamma_under_the_mixture_match_the_formula(tolerance, digits):
    model = {"type": "lognormal_mixture", "weights": [0.5, 0.5], "volatilities": [0.17, 0.32]}
    exact, grid = (
        priced(vanilla("put", 97), model=model, greeks=["delta", "gamma"], tolerance=tolerance, method={"type": method})
        for method in ("analytic", "finite_difference")
    )
    for name, value in exact.greeks.items():
        assert abs(grid.greeks[name] - value) <= min(grid.greek_errors[name], 10**-digits * abs(value)), name

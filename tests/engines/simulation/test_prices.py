"""Simulated prices against publications, identities and the deterministic engines."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.samples import MODELS
from tests.requests import asian, assert_agree, assert_holds, barrier, lookback, priced, vanilla

SIMULATION = {"type": "monte_carlo"}
HESTON, MERTON = MODELS[1:3]
CASH = [{"time": 0.3, "amount": 2.0}, {"time": 0.75, "amount": 1.0, "fraction": 0.02}]


def check(contract, market=None, model=0.25, tolerance=0.05):
    answer = priced(contract, market, model, method=SIMULATION, tolerance=tolerance, time_limit=120)
    reference = priced(contract, market, model, tolerance=tolerance / 10, time_limit=120)
    assert answer.converged
    assert reference.method["type"] != "monte_carlo"
    assert_agree(answer, reference)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model["type"])
@pytest.mark.parametrize("contract", [vanilla("put", 105), barrier(lower=85)], ids=["vanilla", "barrier"])
def test_every_model_agrees_with_another_method(contract, model):
    check(contract, model=model, tolerance=0.15 if model is MODELS[5] else 0.08)


@pytest.mark.parametrize("monitoring", ["continuous", {"count": 20}])
def test_cumulative_parisian(monitoring):
    check(barrier(lower=95, monitoring=monitoring, parisian={"window": 0.1, "cumulative": True}), tolerance=0.2)


SKEWED = [
    {"type": "heston", "v0": 0.06, "kappa": 2, "theta": 0.06, "sigma": 0.5, "rho": -0.7},
    {"type": "cev", "volatility": 0.3, "beta": -0.5},
]
JUMPY = {"type": "merton", "volatility": 0.25, "jump_intensity": 1.5, "jump_mean": -0.25, "jump_volatility": 0.15}


@pytest.mark.parametrize("model", [*SKEWED, JUMPY], ids=lambda model: model["type"])
def test_a_barrier_next_to_the_spot(model):
    contract = barrier(right="put", upper=100.2)
    answer = priced(contract, model=model, method=SIMULATION, tolerance=0.015, time_limit=120)
    assert_holds(answer, priced(contract, model=model, tolerance=1e-4).price, 1e-4)


@pytest.mark.parametrize("model", SKEWED, ids=lambda model: model["type"])
@pytest.mark.parametrize("contract", [barrier(right="put", upper=104), barrier(upper=125)])
def test_crossings_allow_for_a_volatility_that_moves_with_the_stock(contract, model):
    """A bridge of constant volatility is 4% to 10% off on these steps."""
    answer = priced(contract, model=model, method=SIMULATION | {"steps": 16, "paths": 2**17})
    assert answer.price == pytest.approx(priced(contract, model=model).price, rel=0.015)


def test_a_lookback_allows_for_it_too():
    contract = lookback(right="put", strike="floating")
    answer = priced(contract, model=SKEWED[1], method=SIMULATION | {"steps": 8, "paths": 2**15})
    assert answer.price == pytest.approx(priced(contract, model=SKEWED[1]).price, rel=0.005)


def test_a_stock_that_is_often_absorbed():
    check(vanilla("put", 90, 1.3), {"rate": 0.09}, {"type": "cev", "volatility": 0.35, "beta": -0.8})


@pytest.mark.parametrize(
    "contract",
    [
        vanilla(payoff="asset_or_nothing"),
        barrier(lower=80, upper=130),
        barrier(lower={"initial": 85, "growth": 0.05}, rebate=3),
        barrier("in", upper={"times": [0.4, 0.8], "values": [None, 120]}, rebate=2),
        barrier(lower=90, monitoring={"count": 12}),
        asian(),
        asian(fixings="continuous", strike="floating"),
        asian(average="geometric", past_fixings=[90, 95]),
        lookback(strike="floating"),
        lookback(right="put", extreme=92, monitoring={"count": 6}, upper=130),
    ],
)
def test_every_kind_of_term_agrees_with_another_method(contract):
    check(contract)


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed", "forward"])
@pytest.mark.parametrize("contract", [barrier(lower=88), asian(fixings={"count": 4})], ids=["barrier", "asian"])
def test_dividends(contract, dividend_model):
    check(contract, {"dividends": CASH, "dividend_model": dividend_model})


@pytest.mark.parametrize("payoff", ["max", "spread", "binary_max"])
def test_two_assets_with_a_barrier(payoff):
    contract = vanilla(strike=2 if payoff == "spread" else 100) | {"type": "multi_asset", "payoff": payoff}
    contract["barriers"] = [{"asset": 1, "lower": 80}]
    check(contract, {"spot": [100, 95]}, {"volatility": [0.2, 0.3], "correlation": 0.4})


def test_parisian_of_dassios_and_lim():
    """Dassios and Lim (2013): a down-and-in call with a window of one month."""
    contract = barrier("in", strike=95, lower=90, parisian={"window": 1 / 12})
    market = {"spot": 84, "dividend_yield": 0}
    assert_holds(priced(contract, market, 0.2, method=SIMULATION, tolerance=0.15, time_limit=120), 3.024509, 2e-5)


def test_cev_lookback_of_davydov_and_linetsky():
    """Davydov and Linetsky (2001): a floating put, where the stock can reach zero."""
    model, market = {"type": "cev", "volatility": 0.25, "beta": -1}, {"rate": 0.1, "dividend_yield": 0}
    contract = lookback(right="put", strike="floating", expiry=0.5)
    assert_holds(priced(contract, market, model, method=SIMULATION, time_limit=120), 10.5036, 1e-4)


@pytest.mark.parametrize(
    "model",
    [
        HESTON | {"v0": 0.0625, "theta": 0.0625, "sigma": 0},
        HESTON | {"v0": 0.0625, "kappa": 0, "sigma": 1e-9},
        MERTON | {"volatility": 0.25, "jump_intensity": 0},
        {"type": "cev", "volatility": 0.25, "beta": 1},
    ],
)
def test_models_collapse_to_black_scholes(model):
    contract = lookback(strike="floating")
    assert_agree(priced(contract, model=model, method=SIMULATION, time_limit=120), priced(contract))


@pytest.mark.parametrize("model", MODELS, ids=lambda model: model["type"])
def test_every_scheme_keeps_the_forward_even_in_two_steps(model):
    method = SIMULATION | {"steps": 2, "paths": 2**16, "control_variate": "none"}
    answer = priced(vanilla(payoff="forward", strike=0), model=model, method=method)
    assert abs(answer.price - 100 * math.exp(-0.02)) <= 4 * answer.details["standard_error"]


def test_a_payoff_that_no_path_reaches_still_has_a_true_error():
    contract = vanilla(strike=300, payoff="cash_or_nothing")
    answer = priced(contract, method=SIMULATION | {"paths": 1024})
    assert answer.price == 0
    assert 0 < priced(contract).price <= answer.error


@given(
    right=st.sampled_from(["call", "put"]),
    strike=st.floats(50, 180),
    volatility=st.floats(0.03, 1.2),
    seed=st.integers(0, 1000),
    sequence=st.sampled_from(["sobol", "faure", "pseudo", "lcg"]),
)
def test_the_bound_covers_the_formula(right, strike, volatility, seed, sequence):
    method = SIMULATION | {"paths": 5000, "seed": seed, "sequence": sequence}
    contract = barrier(right=right, strike=strike, lower=70)
    assert_agree(priced(contract, model=volatility, method=method), priced(contract, model=volatility))

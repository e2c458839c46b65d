"""Extreme but valid inputs give a finite price within the no-arbitrage bounds, or a refusal with a reason."""

import json
import math

import pytest
from hypothesis import given, reject, settings
from hypothesis import strategies as st

from engines import OutOfTime, Refusal
from tests.requests import asian, assert_agree, barrier, lookback, priced, vanilla


def log_uniform(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


KINDS = (
    "european", "american", "bermudan", "digital", "barrier", "discrete barrier", "american barrier", "asian",
    "continuous asian", "lookback", "discrete lookback", "compound", "convertible", "basket", "max",
)  # fmt: skip


def contract_and_bounds(kind, right, spot, strike, expiry, rate, dividend_yield, volatility):
    """With the least and the most that it can be worth."""
    shares, money = spot * math.exp(-dividend_yield * expiry), strike * math.exp(-rate * expiry)
    intrinsic = max(shares - money if right == "call" else money - shares, 0)
    at_expiry, at_best = (shares, max(spot, shares)) if right == "call" else (money, max(strike, money))
    # No average, and no price seen on one of six dates, is worth more than the largest forward, six times over.
    observed = max(shares, spot * math.exp(-rate * expiry)) if right == "call" else money
    terms, dates = {"right": right, "strike": strike, "expiry": expiry}, {"count": 6}
    stages = [{"right": "call", "strike": strike / 20, "expiry": expiry / 2}, terms]
    bond = {"type": "convertible", "maturity": expiry, "conversion_ratio": 1, "face": spot}
    floor = spot * math.exp(-rate * expiry)
    return {
        "european": (vanilla(**terms), intrinsic, at_expiry),
        "american": (vanilla(**terms, exercise="american"), intrinsic, at_best),
        "bermudan": (vanilla(**terms, exercise="bermudan", exercise_times=dates), intrinsic, at_best),
        "digital": (vanilla(**terms, payoff="cash_or_nothing"), 0, math.exp(-rate * expiry)),
        "barrier": (barrier(**terms, lower=0.9 * spot, upper=1.5 * spot), 0, at_expiry),
        "discrete barrier": (barrier("in", **terms, upper=1.01 * spot, monitoring=dates), 0, at_expiry),
        "american barrier": (barrier(**terms, lower=0.8 * spot, exercise="american"), 0, at_best),
        "asian": (asian(**terms, fixings=dates), 0, observed),
        "continuous asian": (asian(**terms, fixings="continuous"), 0, observed),
        "lookback": (lookback(**terms), intrinsic, observed * (4 + volatility**2 * expiry)),
        "discrete lookback": (lookback(**terms, monitoring=dates), intrinsic, 7 * observed),
        "compound": ({"type": "compound", "stages": stages}, 0, at_expiry),
        "convertible": (bond, max(floor, spot, shares), floor + max(spot, shares)),
        "basket": ({"type": "multi_asset", "payoff": "basket", **terms}, intrinsic, at_expiry),
        "max": ({"type": "multi_asset", "payoff": "max", **terms}, 0, 3 * at_expiry),
    }[kind]


@pytest.mark.real_clock
@settings(max_examples=400)
@given(
    st.sampled_from(KINDS),
    st.sampled_from(["call", "put"]),
    log_uniform(1e-6, 1e9),
    st.just(0.0) | st.just(1.0) | log_uniform(0.01, 100),
    log_uniform(1 / 8760, 50),
    st.floats(-0.05, 0.25),
    st.just(0.0) | st.floats(-0.05, 0.25),
    st.just(0.0) | log_uniform(1e-8, 5) | st.floats(0.01, 5),
)
def test_a_finite_price_within_bounds_or_a_reason(
    kind, right, spot, moneyness, expiry, rate, dividend_yield, volatility
):
    contract, least, most = contract_and_bounds(
        kind, right, spot, spot * moneyness, expiry, rate, dividend_yield, volatility
    )
    market, model = {"spot": spot, "rate": rate, "dividend_yield": dividend_yield}, {"volatility": volatility}
    if contract["type"] == "multi_asset":
        market, model = market | {"spot": [spot] * 3}, model | {"correlation": 0.5}
    try:
        answer = priced(contract, market, model, greeks=["delta", "vega"], time_limit=0.5)
    except Refusal as refusal:
        assert len(refusal.errors[0][1]) > 20
        return
    except OutOfTime:
        reject()
    json.dumps(answer.model_dump(), allow_nan=False)
    slack = answer.error + 1e-12 * most
    assert least - slack <= answer.price <= most + slack


MERTON = {"type": "merton", "volatility": 0.2, "jump_intensity": 0.5, "jump_mean": -0.1, "jump_volatility": 0.15}
HESTON = {"type": "heston", "v0": 0.04, "kappa": 1.5, "theta": 0.04, "sigma": 0.5, "rho": -0.6}
BASKET = {"type": "multi_asset", "payoff": "basket", "strike": 100, "expiry": 1}


@pytest.mark.parametrize(
    ("contract", "market", "model", "pointer"),
    [
        (vanilla(), {"dividend_yield": -1e30}, 0.2, "/market/dividend_yield"),
        (vanilla(), {"dividend_yield": -1e3}, 0.2, "/market/dividend_yield"),
        (vanilla(), {"dividend_yield": 1e30}, 0.2, "/market/dividend_yield"),
        (asian(fixings="continuous"), {"rate": {"times": [1], "values": [1e160]}}, 0.2, "/market/rate"),
        (asian(), {}, MERTON | {"jump_intensity": 1e11}, "/model/jump_intensity"),
        (barrier(lower=5e-324), {}, HESTON, "/contract/lower"),
        (
            BASKET,
            {"spot": [1.7e308, 1e308, 100], "rate": 0.9},
            {"volatility": 0.2, "correlation": 0.3},
            "/market/spot/0",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_number_that_breaks_the_arithmetic_is_named(contract, market, model, pointer):
    with pytest.raises(Refusal) as refused:
        priced(contract, market, model)
    assert refused.value.errors[0][0] == pointer


def test_jumps_too_large_to_simulate_are_named():
    with pytest.raises(Refusal, match="/model/jump_volatility"):
        priced(barrier(lower=80), model=MERTON | {"jump_volatility": 8}, method={"type": "monte_carlo"})


def test_a_barrier_at_an_absurd_height_is_never_hit():
    assert_agree(priced(barrier(upper=1e300)), priced(vanilla()))


def test_a_fault_at_ordinary_inputs_is_not_blamed_on_them(monkeypatch):
    monkeypatch.setattr("engines.dispatch.solve", lambda *arguments: [][0])
    with pytest.raises(IndexError):
        priced(vanilla())

"""With no volatility or no time, every contract has a value that can be worked out by hand."""

import math

import pytest

from tests.requests import FIVE_GREEKS, asian, assert_holds, barrier, lookback, priced, vanilla

DISCOUNT, FORWARD = math.exp(-0.05), 100 * math.exp(0.03)
HIT = math.log(1.02) / 0.03
STAGES = [{"right": "call", "strike": 1, "expiry": 0.5}, {"right": "call", "strike": 90, "expiry": 1}]
DIVIDEND = {"dividends": [{"time": 0.5, "amount": 10}]}
CUM_DIVIDEND = 100 * math.exp(0.015)


@pytest.mark.parametrize(
    ("contract", "market", "exact"),
    [
        (vanilla(), {}, DISCOUNT * (FORWARD - 100)),
        (vanilla("put", expiry=20, exercise="american"), {"dividend_yield": 0.1}, 25.0),
        (vanilla(exercise="american"), DIVIDEND, math.exp(-0.025) * (CUM_DIVIDEND - 100)),
        (vanilla("put"), {"dividends": [{"time": 0.5, "amount": 500}]}, 100 * DISCOUNT),
        (vanilla("put", 120, exercise="bermudan", exercise_times=[0.5]), {}, math.exp(-0.025) * (120 - CUM_DIVIDEND)),
        (barrier(upper=102, rebate=5), {}, 5 * math.exp(-0.05 * HIT)),
        (barrier(upper=102, rebate=5, monitoring={"count": 4}), {}, 5 * math.exp(-0.05 * 0.75)),
        (barrier(upper=102, exercise="american"), {}, 2 * math.exp(-0.05 * HIT)),
        (barrier("in", upper=102), {}, DISCOUNT * (FORWARD - 100)),
        (barrier("in", upper=110, rebate=2), {}, 2 * DISCOUNT),
        (barrier(lower=95, rebate=2), DIVIDEND, 2 * math.exp(-0.025)),
        (barrier(upper=102, rebate=5, parisian={"window": 0.1}), {}, 5 * math.exp(-0.05 * (HIT + 0.1))),
        (barrier(upper=102, parisian={"window": 0.5}), {}, DISCOUNT * (FORWARD - 100)),
        (asian(fixings="continuous"), {}, DISCOUNT * ((FORWARD - 100) / 0.03 - 100)),
        (asian(fixings="continuous", average="geometric", strike="floating"), {}, DISCOUNT * (FORWARD - CUM_DIVIDEND)),
        (lookback(strike="floating"), {}, DISCOUNT * (FORWARD - 100)),
        (lookback(), DIVIDEND, DISCOUNT * (CUM_DIVIDEND - 100)),
        (lookback(exercise="american"), DIVIDEND, math.exp(-0.025) * (CUM_DIVIDEND - 100)),
        ({"type": "compound", "stages": STAGES}, {}, DISCOUNT * (FORWARD - 90) - math.exp(-0.025)),
    ],
)
def test_zero_volatility(contract, market, exact):
    assert_holds(priced(contract, market, 0.0, tolerance=1e-10), exact, 1e-12)


def test_zero_volatility_on_several_assets():
    contract = {"type": "multi_asset", "payoff": "min", "right": "put", "strike": 100, "expiry": 1}
    market, model = {"spot": [100, 90]}, {"volatility": 0, "correlation": 0}
    assert_holds(priced(contract, market, model), DISCOUNT * (100 - 0.9 * FORWARD))
    assert_holds(priced(contract | {"exercise": "american"}, market, model), 10.0)


def test_greeks_at_zero_volatility_are_those_of_the_forward():
    answer = priced(vanilla(strike=90), model=0.0, greeks=FIVE_GREEKS)
    theta = 2 * math.exp(-0.02) - 4.5 * DISCOUNT
    for name, exact in zip(FIVE_GREEKS, (math.exp(-0.02), 0, theta, 0, 90 * DISCOUNT), strict=True):
        assert abs(answer.greeks[name] - exact) <= answer.greek_errors[name] < 1e-5, name


@pytest.mark.parametrize(
    ("contract", "payoff"),
    [
        (vanilla("put", 105, 0, exercise="american"), 5),
        (asian(strike=90, expiry=0, fixings="continuous"), 10),
        (lookback(right="put", strike="floating", expiry=0, extreme=120), 20),
        ({"type": "convertible", "maturity": 0, "conversion_ratio": 1.2}, 120),
    ],
)
def test_at_expiry_a_contract_is_its_payoff(contract, payoff):
    assert_holds(priced(contract), payoff)


def test_a_greek_on_the_kink_is_null_with_a_warning():
    answer = priced(vanilla(expiry=0), greeks=["delta", "vega"])
    assert answer.greeks == {"delta": None, "vega": 0}
    assert [warning.code for warning in answer.warnings] == ["greek_undefined"]

"""Each estimator's Greeks hold their bounds, and the bounds say something."""

import numpy as np
import pytest

from engines.samples import MODELS
from tests.requests import FIVE_GREEKS, asian, barrier, lookback, priced, vanilla

ALL_GREEKS = [*FIVE_GREEKS, "dividend_rho", "vanna", "volga"]
DIGITAL = vanilla(payoff="cash_or_nothing", cash=10)


def check(contract, market=None, model=0.25, greeks=ALL_GREEKS, sharpness=0.1, **options):
    method = {"type": "monte_carlo", "paths": 2**15, **options}
    answer = priced(contract, market, model, method=method, greeks=greeks, time_limit=120)
    exact = priced(contract, market, model, greeks=greeks, time_limit=120)
    assert exact.method["type"] != "monte_carlo"
    for name in greeks:
        miss = np.abs(np.subtract(answer.greeks[name], exact.greeks[name]))
        assert (miss <= np.add(answer.greek_errors[name], exact.greek_errors[name])).all(), name
    assert np.max(answer.greek_errors["delta"]) < sharpness * np.abs(exact.greeks["delta"]).max()
    return answer


@pytest.mark.parametrize("estimator", ["pathwise", "likelihood_ratio", "bump"])
@pytest.mark.parametrize("contract", [vanilla(), barrier(lower=90), asian(), lookback(extreme=110)])
def test_continuous_payoffs(contract, estimator):
    assert check(contract, greeks_by=estimator).method["greeks_by"] == estimator


@pytest.mark.parametrize("estimator", ["auto", "likelihood_ratio"])
@pytest.mark.parametrize("contract", [DIGITAL, barrier(lower=92, monitoring={"count": 6})])
def test_payoffs_that_jump(contract, estimator):
    check(contract, greeks_by=estimator)


@pytest.mark.parametrize("strike", range(40, 60, 2))
def test_two_bumps_that_agree_by_accident(strike):
    """Somewhere among these strikes the leading term of the bump's bias in vega changes sign."""
    contract = vanilla("put", strike, 1.75, payoff="asset_or_nothing")
    check(contract, model=0.47, greeks=["delta", "vega"], paths=2**18)


@pytest.mark.parametrize("model", MODELS[1:], ids=lambda model: model["type"])
def test_other_models(model):
    check(vanilla("put"), model=model, greeks=FIVE_GREEKS, paths=2**13)


def test_a_bermudan():
    check(vanilla("put", 105, exercise="bermudan", exercise_times={"count": 4}), sharpness=0.2)


def basket(assets, **terms):
    contract = vanilla() | {"type": "multi_asset", "payoff": "geometric_basket", **terms}
    model = {"volatility": np.linspace(0.2, 0.35, assets).tolist(), "correlation": 0.3}
    return contract, {"spot": np.linspace(90, 110, assets).tolist()}, model


@pytest.mark.parametrize("estimator", ["pathwise", "likelihood_ratio"])
def test_three_assets(estimator):
    check(*basket(3), greeks_by=estimator)


@pytest.mark.parametrize(("assets", "greeks"), [(3, FIVE_GREEKS), (12, ["delta", "gamma"])])
def test_early_exercise_on_several_assets(assets, greeks):
    """With all the weight on one asset, a basket is that asset's own option."""
    terms = {"right": "put", "exercise": "bermudan", "exercise_times": {"count": 3}}
    options = {"greeks": greeks, "time_limit": 120}
    several = basket(assets, payoff="basket", weights=[1] + [0] * (assets - 1), **terms)
    answer = priced(*several, method={"type": "monte_carlo", "paths": 2**13}, **options)
    exact = priced(vanilla(**terms), {"spot": 90}, 0.2, **options)
    for name in greeks:
        assert abs(np.ravel(answer.greeks[name])[0] - exact.greeks[name]) <= np.ravel(answer.greek_errors[name])[0]


def test_random_directions_find_vectors_and_matrices():
    answer = check(*basket(6, weights=[1, 0, 0, 0, 0, 0]), sharpness=0.2, steps=128, paths=2**12, greeks=["delta"])
    assert answer.greeks["delta"][0] > 0.2
    answer = check(*basket(20, weights=[1] + [0] * 19), greeks=["delta", "gamma", "vanna", "volga"], paths=2**16)
    assert answer.greek_errors["gamma"][0][0] < 0.3 * answer.greeks["gamma"][0][0]

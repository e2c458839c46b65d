"""The simulated profit of a hedge, against what theory says of it."""

import math

import pytest
from scipy.integrate import quad
from scipy.stats import norm

from engines import Refusal
from engines.hedging.simulation import setting_of, simulate
from engines.hedging.spec import SimulationRequest
from engines.spec.parsing import parse
from tests.requests import MARKET, asian, barrier, priced, vanilla


def runs(contract, counts, quantity=-1, **rest):
    request = {"market": MARKET, "model": {"volatility": 0.25}, "rebalances": counts, "paths": 6000}
    setting = setting_of(
        parse(SimulationRequest, request | {"positions": [{"contract": contract, "quantity": quantity}]} | rest)
    )
    return [simulate(setting, count) for count in counts]


def test_a_delta_hedges_error_falls_as_one_over_root_n():
    coarse, fine = runs(vanilla(), [16, 256], drift=0.1)
    assert math.log(coarse["rms"] / fine["rms"], 16) == pytest.approx(0.5, abs=0.03)
    vega = priced(vanilla(), greeks=["vega"]).greeks["vega"]
    assert fine["rms"] == pytest.approx(math.sqrt(math.pi / 4 / 256) * 0.25 * vega, rel=0.1)  # Kamal and Derman (1999)
    assert sum(fine["histogram"]["counts"]) == 6000
    assert fine["quantiles"]["0.05"] < 0 < fine["quantiles"]["0.95"]


def test_the_mean_profit_is_the_dollar_gamma_times_the_excess_variance():
    def dollar_gamma(t):
        """E[S²Γ] is a normal density: the model's variance to come plus the real variance so far."""
        variance = 0.25**2 * (1 - t) + 0.35**2 * t
        centre = (0.1 - 0.35**2 / 2) * t + (0.03 - 0.25**2 / 2) * (1 - t)
        return 100 * math.exp(-0.05 * (1 - t)) * norm.pdf(centre, 0, math.sqrt(variance))

    exact = (0.35**2 - 0.25**2) / 2 * quad(lambda t: math.exp(-0.05 * t) * dollar_gamma(t), 0, 1)[0]
    (run,) = runs(vanilla(), [250], quantity=1, drift=0.1, realised_volatility=0.35)
    assert abs(run["mean"] - exact) < 3.5 * run["standard_error"] < 0.1


@pytest.mark.parametrize(
    "contract",
    [
        vanilla("put", exercise="american"),
        vanilla(exercise="american"),
        vanilla("put", exercise="bermudan", exercise_times={"count": 3}),
        vanilla(strike=115, payoff="cash_or_nothing", cash=10, exercise="american"),
        vanilla("put", 85, payoff="asset_or_nothing", exercise="american"),
        barrier(lower=88, rebate=2),
        barrier("in", upper=115, rebate=1),
        barrier(lower=90, monitoring={"count": 7}),
        barrier(right="put", lower=75, exercise="american"),
        barrier("in", right="put", lower=90, exercise="american"),
    ],
    ids=lambda contract: " ".join(map(str, contract.values())),
)
def test_in_the_models_own_world_the_mean_is_zero_and_hedging_helps(contract):
    market = MARKET | {"dividends": [{"time": 0.43, "amount": 3}]}
    rare, frequent = runs(contract, [4, 200], market=market)
    for run in (rare, frequent):
        assert abs(run["mean"]) < 3.5 * run["standard_error"] + 0.01  # Exercise waits for the next stop.
    assert frequent["rms"] < rare["rms"] / 3


@pytest.mark.parametrize("dividend_model", ["escrowed", "forward"])
@pytest.mark.parametrize("contract", [vanilla(), barrier(lower=85)], ids=["vanilla", "barrier"])
def test_the_real_stock_follows_the_dividend_model(contract, dividend_model):
    paid = [{"time": 0.3, "amount": 6}, {"time": 0.8, "amount": 4, "fraction": 0.02}]
    (run,) = runs(contract, [50], market=MARKET | {"dividends": paid, "dividend_model": dividend_model})
    assert abs(run["mean"]) < 3.5 * run["standard_error"] < 0.1


def test_the_real_stock_follows_a_volatility_curve():
    coarse, fine = runs(vanilla(), [16, 256], model={"volatility": {"times": [0.25, 1], "values": [0.4, 0.25]}})
    assert math.log(coarse["rms"] / fine["rms"], 16) == pytest.approx(0.5, abs=0.05)


def test_hedging_gamma_and_vega_too_leaves_less():
    (delta,) = runs(vanilla(expiry=0.5), [26])
    (gamma,) = runs(vanilla(expiry=0.5), [26], instruments=[vanilla(expiry=0.55)], neutralise=["delta", "gamma"])
    assert gamma["rms"] < delta["rms"] / 2
    (exact,) = runs(vanilla(expiry=0.5), [26], instruments=[vanilla("put", expiry=0.5)], neutralise=["delta", "vega"])
    assert exact["rms"] < delta["rms"] / 50


def test_a_seed_fixes_the_answer():
    assert runs(vanilla(), [5], seed=3) == runs(vanilla(), [5], seed=3) != runs(vanilla(), [5], seed=4)


@pytest.mark.parametrize(
    ("contract", "counts", "pointer"),
    [(asian(), [5], "/positions/0/contract"), (vanilla(), [5, 10**6], "/rebalances/1")],
)
def test_what_cannot_be_simulated_is_refused_at_once(contract, counts, pointer):
    with pytest.raises(Refusal, match=pointer):
        runs(contract, counts)

"""Longstaff–Schwartz and its dual bound."""

import math

import numpy as np
import pytest

from engines.simulation.policy import Stage, learn
from tests.requests import assert_agree, assert_holds, barrier, lookback, priced, vanilla

BASES = ["monomial", "laguerre", "chebyshev", "hermite"]
SIMULATION = {"type": "monte_carlo"}
EIGHT_PATHS = np.array(
    [
        [1.09, 1.16, 1.22, 0.93, 1.11, 0.76, 0.92, 0.88],
        [1.08, 1.26, 1.07, 0.97, 1.56, 0.77, 0.84, 1.22],
        [1.34, 1.54, 1.03, 0.92, 1.52, 0.90, 1.01, 1.34],
    ]
)


@pytest.mark.parametrize("basis", BASES)
def test_the_eight_path_example(basis):
    """Longstaff and Schwartz (2001), section 1: a put struck at 1.10, with a rate of 6%."""
    stages = []
    for year, stocks in enumerate(EIGHT_PATHS, 1):
        reward = math.exp(-0.06 * year) * np.maximum(1.1 - stocks, 0)
        stages.append(Stage(reward, reward > 0, stocks[None], np.zeros(8), np.ones(8), np.zeros((1, 8))))
    assert learn(stages, basis, 2, math.inf)[1].mean() == pytest.approx(0.1144, abs=5e-5)


def test_a_poor_rule_falls_short_and_the_dual_bound_covers_it():
    contract = vanilla("put", 110, exercise="bermudan", exercise_times={"count": 10})
    answer = priced(contract, method=SIMULATION | {"paths": 300, "degree": 1}, time_limit=120)
    assert answer.details["lower_bound"] <= priced(contract).price <= answer.details["upper_bound"]
    assert_agree(answer, priced(contract))


def test_max_call_of_andersen_and_broadie():
    """Andersen and Broadie (2004), three assets: the binomial value is 18.69."""
    contract = vanilla(expiry=3, exercise="bermudan", exercise_times={"count": 9}) | {"type": "multi_asset"}
    market, model = {"spot": [100] * 3, "dividend_yield": 0.1}, {"volatility": 0.2, "correlation": 0}
    answer = priced(contract | {"payoff": "max"}, market, model, method=SIMULATION, tolerance=0.2, time_limit=120)
    assert_holds(answer, 18.69, 0.005)


def compound(*rights):
    stages = zip(rights, (3, 8, 100)[-len(rights) :], (0.25, 0.5, 1)[-len(rights) :], strict=True)
    return {"type": "compound", "stages": [{"right": r, "strike": k, "expiry": t} for r, k, t in stages]}


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (vanilla("put", 105, exercise="american"), {}),
        (vanilla("put", 160, exercise="american"), {}),
        (vanilla(exercise="american"), {"dividends": [{"time": 0.9, "amount": 6}]}),
        (vanilla("put", exercise="bermudan", exercise_times=[0.3, 0.6], exercise_strikes=[110, 105]), {}),
        (barrier(upper=120, exercise="american"), {}),
        (barrier("in", right="put", lower=90, exercise="american"), {}),
        (lookback(right="put", strike="floating", expiry=0.1, exercise="american"), {}),
        (compound("call", "put"), {}),
        (compound("put", "put", "call"), {}),
    ],
)
def test_choices_agree_with_another_method(contract, market):
    answer = priced(contract, market, method=SIMULATION, tolerance=0.25, time_limit=120)
    assert answer.converged
    assert_agree(answer, priced(contract, market, tolerance=0.01, time_limit=120))


@pytest.mark.parametrize("resolution", [{}, {"paths": 20_000}], ids=["free", "paths"])
@pytest.mark.parametrize(
    "contract",
    [
        vanilla("put", 105, exercise="american"),
        vanilla("put", 130, exercise="bermudan", exercise_times={"count": 12}),
        vanilla(strike=115, payoff="cash_or_nothing", cash=10, exercise="american"),
        vanilla(payoff="forward", exercise="american"),
        barrier(upper=120, exercise="american"),
        barrier("in", right="put", lower=90, exercise="american"),
        lookback(right="put", strike="floating", expiry=0.1, exercise="american"),
    ],
)
def test_with_no_time_for_a_rule_the_bounds_are_wide_but_true(contract, resolution):
    answer = priced(contract, method=SIMULATION | resolution, greeks=["delta"], time_limit=1e-9)
    exact = priced(contract, tolerance=1e-3, time_limit=120)
    assert answer.details["lower_bound"] <= exact.price <= answer.details["upper_bound"]
    assert_agree(answer, exact)
    assert not answer.converged
    assert {"no_exercise_rule", "greek_out_of_time"} <= {warning.code for warning in answer.warnings}


def test_a_compound_option_gets_its_first_rule_however_short_the_time():
    answer = priced(compound("put", "call"), method=SIMULATION, time_limit=1e-9)
    assert_agree(answer, priced(compound("put", "call")))
    assert answer.error < answer.price / 2


def test_the_dual_bound_sees_a_poor_rule_where_few_paths_are_in_the_money():
    """Without dividends a call is never exercised early, so the European's formula gives its value."""
    market, terms = {"rate": 0.1, "dividend_yield": 0}, {"strike": 254, "expiry": 0.14}
    exact = priced(vanilla(**terms), market, 1.2)
    for seed in range(40):
        rough = {"method": SIMULATION | {"seed": seed}, "tolerance": 10, "time_limit": 120}
        assert_agree(priced(vanilla(exercise="american", **terms), market, 1.2, **rough), exact)


def test_exercise_at_a_barrier_sees_where_the_other_asset_is():
    """Opposed assets hedge each other, so the basket has barely moved when one of them touches its barrier."""
    terms = {"type": "multi_asset", "payoff": "basket", "barriers": [{"asset": 0, "upper": 100.25}]}
    contract = vanilla(strike=70, expiry=5, exercise="american") | terms
    market, model = {"spot": [100, 90]}, {"volatility": [0.14, 0.22], "correlation": -1}
    answer = priced(contract, market, model, method=SIMULATION, tolerance=0.05, time_limit=120)
    assert_agree(answer, priced(contract, market, model))


def test_a_region_of_exercise_narrower_than_a_step():
    terms = {"type": "multi_asset", "payoff": "madonna", "strikes": [112.7, 99.3], "exercise": "american"}
    request = vanilla("put", 1.15, 0.125) | terms, {"spot": [100, 95]}, {"volatility": 0.42, "correlation": 0.25}
    assert_agree(priced(*request, method=SIMULATION, tolerance=0.06), priced(*request, tolerance=5e-3))

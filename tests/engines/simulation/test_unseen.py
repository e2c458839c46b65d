"""The bound holds where the value lies on few paths, or on none."""

import math

import pytest

from engines.simulation.tails import lognormal_tails, tails_of
from engines.terms.curves import Curve
from engines.terms.market import Market
from engines.terms.models import Heston, Merton
from engines.terms.options import Option, Payoff
from engines.terms.problem import Problem
from tests.requests import asian, assert_agree, barrier, priced, vanilla

LONG_TAILED = {"type": "heston", "v0": 0.04, "kappa": 1.0, "theta": 0.04, "sigma": 1.0, "rho": 0.5}
RARE_LEAP = {"type": "merton", "volatility": 0.1, "jump_intensity": 0.002, "jump_mean": 0.8, "jump_volatility": 0.4}
RARE_CRASH = RARE_LEAP | {"jump_intensity": 0.003, "jump_mean": -1.0}
SKEW = {"type": "cev", "volatility": 0.3, "beta": 0.5}
DROPS = [{"time": time, "amount": 0.7} for time in (0.0005, 0.001, 0.002, 0.0028)]
ZERO = Curve((0.0,))
PAIR = {"spot": [100, 100]}


def pair(payoff, **terms):
    return vanilla(**terms) | {"type": "multi_asset", "payoff": payoff}


@pytest.mark.parametrize(
    ("contract", "market", "model"),
    [
        (vanilla(strike=600, payoff="asset_or_nothing"), {}, 0.6),
        (barrier("in", upper=113, strike=50, monitoring={"count": 4}), {}, 0.03),
        (vanilla(strike=400), {}, LONG_TAILED),
        (vanilla(strike=150), {}, RARE_LEAP),
        (vanilla("put", 70), {}, RARE_CRASH),
        (vanilla(strike=160), {}, {"type": "lognormal_mixture", "weights": [0.99, 0.01], "volatilities": [0.1, 0.8]}),
        (asian(right="put", strike="floating", expiry=9, fixings={"count": 6}), {}, 1.2),
        (pair("spread", right="put", strike=0, expiry=3), PAIR, {"volatility": 1.5, "correlation": 0.3}),
        (pair("geometric_basket", weights=[1, 1], strike=35000), PAIR, {"volatility": 0.25, "correlation": 0.3}),
    ],
)
def test_a_value_that_few_paths_carry(contract, market, model):
    exact = priced(contract, market, model, time_limit=120)
    assert exact.method["type"] != "monte_carlo"
    for seed in range(12):
        for sequence, paths in (("sobol", 512), ("pseudo", 2048)):
            method = {"type": "monte_carlo", "paths": paths, "sequence": sequence, "seed": seed}
            assert_agree(priced(contract, market, model, method=method, time_limit=120), exact)


@pytest.mark.parametrize(
    ("contract", "market", "model"),
    [
        (barrier("in", right="put", strike=72, expiry=0.1, lower=68, rebate=5), {}, SKEW),
        (barrier("in", right="put", strike=88, expiry=0.003, lower=86.5), {"dividends": DROPS}, 0.7),
        (vanilla(strike=101, expiry=0.004, payoff="cash_or_nothing", cash=100), {"dividends": DROPS}, 0.1),
    ],
)
def test_a_control_that_few_paths_move_does_no_harm(contract, market, model):
    exact = priced(contract, market, model, time_limit=120)
    for seed in range(12):
        method = {"type": "monte_carlo", "paths": 1024, "seed": seed}
        controlled, plain = (
            priced(contract, market, model, method=method | {"control_variate": name}, tolerance=5, time_limit=120)
            for name in ("auto", "none")
        )
        assert_agree(controlled, exact)
        assert controlled.error < 1.1 * plain.error


def test_a_days_tails_under_heston_are_nearly_lognormal():
    calm = Heston(0.002, 3.0, 0.002, 0.08, 0.0)
    tails = tails_of(Problem(Option(Payoff("standard", 1.0, 1.0), 0.004), Market(1.0, ZERO, ZERO), calm), 1e-3)
    assert tails == pytest.approx(lognormal_tails(math.sqrt(0.002 * 0.004), 1e-3), rel=0.5)


@pytest.mark.parametrize(
    ("wire", "model", "within"),
    [
        (RARE_LEAP, Merton(Curve((0.01,)), 0.002, 0.8, 0.4), 1e-3),
        (LONG_TAILED, Heston(0.04, 1.0, 0.04, 1.0, 0.5), 0.5),
        (LONG_TAILED | {"sigma": 0.5, "rho": -0.7}, Heston(0.04, 1.0, 0.04, 0.5, -0.7), 0.5),
        (LONG_TAILED | {"sigma": 0.0}, Heston(0.04, 1.0, 0.04, 0.0, 0.5), 0.5),
    ],
)
def test_a_tail_has_the_chance_and_the_value_that_formulas_give(wire, model, within):
    chance = 1e-4
    tails = tails_of(Problem(Option(Payoff("standard", 1.0, 1.0), 1.0), Market(1.0, ZERO, ZERO), model), chance)
    market = {"spot": 1, "rate": 0, "dividend_yield": 0}
    for payoff, expected in (("cash_or_nothing", chance), ("standard", tails.above)):
        exact = priced(vanilla(strike=tails.high, payoff=payoff), market, wire, tolerance=1e-10, time_limit=120)
        assert exact.price == pytest.approx(expected, rel=within)

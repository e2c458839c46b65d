"""Lookbacks, convertibles and two assets."""

import math
from functools import cache
from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.engines.lattice.plain_trees import crr, crr_value, tree
from tests.requests import lookback, priced

BOND = {
    "type": "convertible",
    "maturity": 3.0,
    "conversion_ratio": 0.9,
    "coupon_rate": 0.04,
    "calls": [{"start": 1.2, "end": 3.0, "price": 108.0}],
    "puts": [{"start": 2.0, "price": 102.0}],
}
PAIR, PAIR_MODEL = {"spot": [100.0, 95.0]}, {"volatility": [0.2, 0.3], "correlation": 0.4}
MAX = {"type": "multi_asset", "payoff": "max", "strike": 100.0, "expiry": 1.0}


@given(
    st.sampled_from([("call", 1), ("put", -1)]),
    st.sampled_from(["floating", 97.0]),
    st.sampled_from([100.0, 91.0, 112.0]),
    st.sampled_from([12, 24]),
    st.sampled_from([1, 4]),
    st.booleans(),
    st.sampled_from([{}, {"lower": 78.0, "upper": 133.0}]),
)
def test_a_lookback_is_the_whole_tree(right, strike, extreme, steps, every, american, corridor):
    name, sign = right
    best = max if (sign > 0) == (strike != "floating") else min

    def is_watched(step):
        return every == 1 or (step and step % every == 0)

    def settle(step, stock, seen, held):
        if corridor and is_watched(step) and not corridor["lower"] < stock < corridor["upper"]:
            return 0.0
        paid = sign * (stock - seen if strike == "floating" else seen - strike)
        return max(paid if american or held is None else 0.0, held or 0.0, 0.0)

    expected = crr_value(
        steps, settle, extreme, lambda step, stock, seen: best(seen, stock) if is_watched(step) else seen
    )
    terms = {"exercise": "american" if american else "european", "extreme": extreme, **corridor}
    terms["monitoring"] = "continuous" if every == 1 else {"count": steps // every}
    found = tree(lookback(right=name, strike=strike, **terms), type="binomial", steps=steps)
    assert found.price == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize("terms", [{}, {"extreme": 111.0}, {"monitoring": {"count": 5}}, {"exercise": "american"}])
def test_a_lookback_reaches_the_tolerance(terms):
    contract = lookback(right="put", strike="floating", **terms)
    answer = priced(contract, method={"type": "binomial"}, tolerance=5e-3, greeks=["delta"])
    assert answer.converged
    assert answer.greek_errors["delta"] < 0.02


def test_a_convertible_is_the_whole_tree():
    """Tsiveriotis and Fernandes's two parts, with one coupon of 2 after half a year."""
    steps, spread = 20, 0.03
    up, chance, discount = crr(steps)

    @cache
    def parts(step, level):
        shares = 100 * up**level
        if step == steps:
            return (shares, 0.0) if shares > 102 else (0.0, 102.0)
        rise, fall = parts(step + 1, level + 1), parts(step + 1, level - 1)
        equity, cash = (discount * (chance * high + (1 - chance) * low) for high, low in zip(rise, fall, strict=True))
        cash *= math.exp(-spread / steps)
        called = max(104 + 2 * (step % 10) / 10, shares)
        if 12 <= step <= 16 and equity + cash > called:
            equity, cash = called, 0.0
        if shares > equity + cash:
            equity, cash = shares, 0.0
        return equity, cash + 2 * (step == 10)

    bond = BOND | {"maturity": 1.0, "conversion_ratio": 1.0, "calls": [{"start": 0.6, "end": 0.8, "price": 104.0}]}
    found = tree(bond | {"puts": []}, {"credit": {"model": "spread", "spread": spread}}, type="binomial", steps=steps)
    assert found.price == pytest.approx(sum(parts(0, 0)), abs=1e-10)


@pytest.mark.parametrize("name", ["binomial", "trinomial"])
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"credit": {"model": "spread", "spread": 0.02}},
        {"credit": {"model": "blended", "spread": 0.02}},
        {"credit": {"model": "hazard", "hazard_rate": 0.04, "recovery": 0.4, "stock_drop": 0.6}},
        {"dividends": [{"time": 0.7, "amount": 6.0}, {"time": 1.5, "fraction": 0.05}]},
        {
            "credit": {"model": "hazard", "hazard_rate": 0.04},
            "dividends": [{"time": 0.7, "amount": 6.0}, {"time": 2.2, "amount": 6.0}],
            "dividend_model": "escrowed",
        },
    ],
    ids=str,
)
def test_a_convertible_reaches_the_tolerance(name, market):
    assert priced(BOND, market, method={"type": name}, tolerance=0.01).converged


@pytest.mark.parametrize(("name", "stretch"), [("binomial", 1.0), ("trinomial", math.sqrt(1.5))])
def test_two_assets_are_the_whole_tree(name, stretch):
    steps, (first, second) = 9, PAIR_MODEL["volatility"]
    root = math.sqrt(1 / steps)

    @cache
    def value(step, i, j):
        prices = 100 * math.exp(i * stretch * first * root), 95 * math.exp(j * stretch * second * root)
        paid = max(100 - max(prices), 0.0)
        if step == steps:
            return paid
        held = (1 - stretch**-2) * value(step + 1, i, j)
        for a, b in product((-1, 1), repeat=2):
            drift = a * (0.03 - first**2 / 2) / first + b * (0.03 - second**2 / 2) / second
            held += ((1 + a * b * 0.4) / stretch**2 + root * drift / stretch) / 4 * value(step + 1, i + a, j + b)
        return max(paid, math.exp(-0.05 / steps) * held)

    found = tree(MAX | {"right": "put", "exercise": "american"}, PAIR, PAIR_MODEL, type=name, steps=steps)
    assert found.price == pytest.approx(value(0, 0, 0), abs=1e-11)


@pytest.mark.parametrize("name", ["binomial", "trinomial"])
@pytest.mark.parametrize(
    "terms", [{}, {"payoff": "spread", "strike": 3.0}, {"barriers": [{"asset": 1, "lower": 80.0}]}]
)
def test_two_assets_reach_the_tolerance(name, terms):
    answer = priced(MAX | terms, PAIR, PAIR_MODEL, method={"type": name}, tolerance=0.01, greeks=["delta"])
    assert answer.converged
    assert max(answer.greek_errors["delta"]) < 0.02

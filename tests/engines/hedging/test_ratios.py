"""Hedge ratios, against the Black–Scholes Greeks written out and against the hedged book's own behaviour."""

import math

import pytest
from scipy.stats import norm

from engines import Refusal
from engines.hedging.ratios import hedge_ratios
from engines.hedging.spec import HedgeRequest
from engines.pricing import price_document
from engines.spec.parsing import parse
from tests.requests import MARKET, asian, barrier, priced, vanilla

SOLD = [{"contract": vanilla(strike=105, expiry=0.5), "quantity": -1000}]


def ratios(positions=SOLD, **rest):
    request = {"market": MARKET, "model": {"volatility": 0.25}, "positions": positions, "time_limit": 600}
    return hedge_ratios(parse(HedgeRequest, request | rest))


def call_greeks(strike, expiry):
    deviation, kept = 0.25 * math.sqrt(expiry), math.exp(-0.02 * expiry)
    d = (math.log(100 / strike) + 0.03 * expiry) / deviation + deviation / 2
    return kept * norm.cdf(d), kept * norm.pdf(d) / (100 * deviation)


def test_delta_gamma_matches_the_formulas():
    hedge = ratios(instruments=[vanilla(expiry=0.25)], neutralise=["delta", "gamma"])
    (delta, gamma), (other_delta, other_gamma) = call_greeks(105, 0.5), call_greeks(100, 0.25)
    assert hedge["quantities"] == pytest.approx([1000 * gamma / other_gamma])
    assert hedge["stock"] == pytest.approx(1000 * (delta - gamma / other_gamma * other_delta))
    # The pricing equation: with no value, delta or gamma there is no theta either.
    assert hedge["residual"]["theta"] == pytest.approx(0, abs=1e-6)


def test_a_hedged_book_of_exotics_is_worth_nothing_and_stays_so():
    contracts = [
        barrier(lower=80),
        asian(),
        vanilla("put", exercise="american"),
        vanilla(expiry=0.3),
        vanilla(expiry=2),
    ]
    positions = [
        {"contract": contract, "quantity": size} for contract, size in zip(contracts, (-5, 3, -2), strict=False)
    ]
    hedge = ratios(positions, instruments=contracts[3:], neutralise=["delta", "gamma", "vega"])

    def worth(spot, volatility):
        prices = (priced(contract, {"spot": spot}, volatility, tolerance=1e-7).price for contract in contracts)
        options = sum(size * price for size, price in zip([-5, 3, -2, *hedge["quantities"]], prices, strict=True))
        return options + hedge["stock"] * spot + hedge["cash"]

    for spot, volatility in ((100, 0.25), (100.5, 0.25), (99.5, 0.25), (100, 0.251)):
        assert worth(spot, volatility) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(
    ("instruments", "neutralise"),
    [
        ([], ["delta", "gamma"]),
        ([vanilla(payoff="forward")], ["vega"]),
        ([vanilla()], ["delta", "gamma", "vega"]),
        ([vanilla(strike=90), vanilla("put", 110)], ["delta", "gamma", "vega"]),
    ],
    ids=["none", "no vega", "too few", "one expiry"],
)
def test_instruments_that_cannot_span_the_risk_are_refused(instruments, neutralise):
    with pytest.raises(Refusal, match="/instruments: cannot span"):
        ratios(instruments=instruments, neutralise=neutralise)


def test_one_instrument_does_for_both_risks_if_it_shares_the_expiry():
    hedge = ratios(instruments=[vanilla("put", 105, 0.5)], neutralise=["delta", "gamma", "vega"])
    assert (hedge["quantities"], hedge["stock"]) == (pytest.approx([1000]), pytest.approx(1000 * math.exp(-0.01)))


def test_a_bad_contract_is_named_where_it_stands():
    with pytest.raises(Refusal, match="/instruments/1/expiry"):
        ratios(instruments=[vanilla(), vanilla(expiry=-1)], neutralise=["gamma"])


def test_credit_applies_to_the_convertibles_alone():
    bond = {"type": "convertible", "maturity": 5, "conversion_ratio": 1, "coupon_rate": 0.03}
    credit = {"credit": {"model": "hazard", "hazard_rate": 0.04}}
    hedge = ratios([{"contract": bond, "quantity": 10}, *SOLD], market=MARKET | credit)
    up, down = (priced(bond, credit | {"spot": spot}, tolerance=1e-4, time_limit=300).price for spot in (101, 99))
    assert hedge["stock"] == pytest.approx(1000 * call_greeks(105, 0.5)[0] - 10 * (up - down) / 2, abs=3e-3)
    with pytest.raises(Refusal, match="/market/credit: applies only to a convertible"):
        ratios(market=MARKET | credit)


def test_a_hedge_on_rough_greeks_says_so(monkeypatch):
    def rough(*arguments):
        answer = price_document(*arguments)
        return answer | {"greek_errors": answer["greek_errors"] | {"delta": 0.05}}

    assert ratios()["warnings"] == []
    monkeypatch.setattr("engines.hedging.ratios.price_document", rough)
    (warning,) = ratios()["warnings"]
    assert warning["code"] == "not_converged"
    assert "delta may be off by 50" in warning["message"]

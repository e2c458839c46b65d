"""Implied and historical volatility. Prices to invert come from 40-digit arithmetic or from QuantLib."""

import math

import mpmath as mp
import pytest
import QuantLib as ql
from hypothesis import given, settings
from hypothesis import strategies as st

from engines import Refusal, dispatch
from engines.calibration.historical import historical_volatility
from engines.calibration.spec import HistoricalVolatilityRequest, ImpliedVolatilityRequest
from engines.calibration.volatility import implied_volatility
from engines.spec.parsing import parse
from tests.engines.analytic.test_path_formulas import RIGHTS, TODAY, theirs
from tests.requests import MARKET, priced, vanilla


def implied(contract, price, market=None):
    request = {"contract": contract, "market": MARKET | (market or {}), "price": price, "time_limit": 600}
    return implied_volatility(parse(ImpliedVolatilityRequest, request))


def exact_price(sign, strike, volatility, shares=1, money=1):
    with mp.workdps(60):
        forward, s = 100 * mp.exp(mp.mpf(0.05) - mp.mpf(0.02)), mp.mpf(volatility)
        d = mp.log(forward / strike) / s + s / 2
        legs = shares * forward * mp.ncdf(sign * d), money * strike * mp.ncdf(sign * (d - s))
        return float(mp.exp(-mp.mpf(0.05)) * (sign * (legs[0] - legs[1]) if shares and money else sum(legs)))


@settings(max_examples=300)
@given(st.floats(-30, 30), st.floats(math.log(1e-4), math.log(10)).map(math.exp))
def test_a_european_is_inverted_to_rounding_from_the_far_tails_to_1000_percent(deviations, volatility):
    strike = 100 * math.exp(0.03 + max(min(deviations * volatility, 20), -20))
    right, sign = ("call", 1) if deviations > 0 else ("put", -1)
    answer = implied(vanilla(right, strike), exact_price(sign, strike, volatility))
    assert abs(answer["volatility"] - volatility) <= answer["error"] < 2e-14 + 1e-13 * volatility * math.exp(volatility)


def test_in_the_money_the_error_says_how_many_digits_the_price_has_left():
    answer = implied(vanilla(strike=30), exact_price(1, 30, 0.2))
    assert abs(answer["volatility"] - 0.2) <= answer["error"]
    assert 1e-9 < answer["error"] < 1e-4


@pytest.mark.parametrize("right", RIGHTS)
@pytest.mark.parametrize("strike", [60, 100, 135])
def test_an_american_is_inverted_to_a_millionth(right, strike):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(RIGHTS[right], strike), ql.AmericanExercise(TODAY, TODAY + 365))
    price = theirs(option, lambda process: ql.QdFpAmericanEngine(process, ql.QdFpLegendreScheme(64, 30, 48, 256)))
    answer = implied(vanilla(right, strike, exercise="american"), price)
    assert abs(answer["volatility"] - 0.25) <= answer["error"] + 1e-8
    assert answer["error"] <= 1e-6


@pytest.mark.parametrize(("right", "strike"), [("put", 80), ("put", 110), ("call", 95)])
def test_one_price_confirms_an_americans_volatility_in_a_flat_market(monkeypatch, right, strike):
    contract, prices, best = vanilla(right, strike, exercise="american"), [], dispatch.best
    quoted = priced(contract, model=0.3, tolerance=1e-9).price
    monkeypatch.setattr(dispatch, "best", lambda *asked: prices.append(asked) or best(*asked))
    answer = implied(contract, quoted)
    assert abs(answer["volatility"] - 0.3) <= answer["error"] <= 1e-6
    assert len(prices) == 1


@pytest.mark.parametrize("dividend_model", ["spot", "escrowed", "forward"])
@pytest.mark.parametrize("terms", [{}, {"exercise": "american"}, {"exercise": "bermudan", "exercise_times": [0, 0.7]}])
def test_round_trip_on_curves_with_dividends(dividend_model, terms):
    curve = {"times": [0.4, 1], "values": [0.02, 0.05]}
    market = {"rate": curve, "dividends": [{"time": 0.5, "amount": 4}], "dividend_model": dividend_model}
    contract = vanilla("put", **terms)
    quoted = priced(contract, market, 0.31, tolerance=1e-5, method={"type": "finite_difference"})
    answer = implied(contract, quoted.price, market)
    assert abs(answer["volatility"] - 0.31) <= answer["error"] + quoted.error / 30
    assert answer["error"] <= 1e-6


@pytest.mark.parametrize(("payoff", "legs"), [("cash_or_nothing", (0, 1)), ("asset_or_nothing", (1, 0))])
@pytest.mark.parametrize(("right", "sign"), [("call", 1), ("put", -1)])
@pytest.mark.parametrize("strike", [80, 130])
def test_a_digital_gets_the_lowest_volatility_and_a_warning_if_there_are_two(payoff, legs, right, sign, strike):
    contract = vanilla(right, strike, payoff=payoff, **({"cash": strike} if legs[1] else {}))
    answer = implied(contract, exact_price(sign, strike, 0.2, *legs))
    assert abs(answer["volatility"] - 0.2) <= answer["error"] < 1e-12
    has_two = (strike > 103) == (payoff == "cash_or_nothing")
    assert [warning["code"] for warning in answer["warnings"]] == ["several_volatilities"] * has_two


def test_a_digital_with_no_formula_is_scanned():
    contract, market = vanilla(strike=125, payoff="cash_or_nothing"), {"dividends": [{"time": 0.5, "amount": 2}]}
    answer = implied(contract, priced(contract, market, 0.3, tolerance=1e-9).price, market)
    assert abs(answer["volatility"] - 0.3) <= answer["error"] <= 1e-6
    assert answer["warnings"]


def test_an_exercised_american_has_many_volatilities_and_one_just_above_it_has_one():
    put, market = vanilla("put", exercise="american"), {"spot": 70}
    assert (implied(put, 30, market)["volatility"], len(implied(put, 30, market)["warnings"])) == (0, 1)
    answer = implied(put, 30.001, market)
    low, high = (priced(put, market, answer["volatility"] + side * answer["error"], tolerance=1e-9) for side in (-1, 1))
    assert low.price - low.error <= 30.001 <= high.price + high.error


@pytest.mark.parametrize(
    ("contract", "price", "stated"),
    [
        (vanilla(strike=80), 10, "from 21.92151337 to 98.01986733"),
        (vanilla(strike=80), 99, "from 21.92151337 to 98.01986733"),
        (vanilla("put", 120, exercise="american"), 19, "from 20 to 119"),
        (vanilla("put", 120, exercise="american"), 121, "from 20 to 119"),
        (vanilla(strike=130, payoff="cash_or_nothing"), 0.5, "from 0 to 0.2356"),
    ],
)
def test_a_price_out_of_range_is_told_the_range(contract, price, stated):
    with pytest.raises(Refusal, match=f"/price: .*{stated}"):
        implied(contract, price)


def test_a_price_that_hardly_moves_gets_a_wide_error_and_a_warning():
    answer = implied(vanilla(strike=25), exact_price(1, 25, 0.2))
    assert abs(answer["volatility"] - 0.2) <= answer["error"] < 0.01
    assert [warning["code"] for warning in answer["warnings"]] == ["not_converged"]


def test_an_option_that_is_exercised_at_every_volatility_says_so():
    with pytest.raises(Refusal, match=r"/price: .* worth 1 at every volatility"):
        implied(vanilla(strike=90, payoff="cash_or_nothing", exercise="american"), 0.9)


def test_a_forward_has_no_volatility():
    with pytest.raises(Refusal, match="/contract/payoff"):
        implied(vanilla(payoff="forward"), 2.9)


def test_historical_volatility_of_an_alternating_series():
    request = parse(HistoricalVolatilityRequest, {"prices": [100, 110, 100, 110, 100], "periods_per_year": 52})
    exact = math.log(1.1) * math.sqrt(4 / 3 * 52)
    assert historical_volatility(request) == pytest.approx(
        {"volatility": exact, "standard_error": exact / math.sqrt(6)}
    )

"""Europeans, Bermudans, compounds and American calls with dividends."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.quadrature.references import DIVIDENDS, JUMPS, DenseGrid, by_quadrature, present, stock_paths
from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, priced, vanilla

NO_YIELD = {"rate": 0.06, "dividend_yield": 0.0}
STILL_AT_FIRST = {"times": [0.25, 0.5, 0.75, 1.0], "values": [0.0, 0.2, 0.2 * math.sqrt(0.5 / 0.75), 0.25]}


def bermudan(count=4, **terms):
    return vanilla(**{"right": "put"} | terms, exercise="bermudan", exercise_times={"count": count})


def test_longstaff_and_schwartz_2001_table_1():
    assert_holds(by_quadrature(bermudan(50, strike=40.0), NO_YIELD | {"spot": 36.0}, 0.2), 4.478, 5e-4)


def test_haug_haug_and_lewis_2003_dividend_just_after_valuation():
    market = NO_YIELD | {"dividends": [{"time": 0.0001, "amount": 7.0}]}
    assert_holds(by_quadrature(vanilla(), market, 0.3), 10.5805, 2e-4)


def test_roll_geske_whaley_in_haug_1998():
    market = NO_YIELD | {"spot": 80.0, "dividends": [{"time": 0.25, "amount": 4.0}], "dividend_model": "escrowed"}
    assert_holds(by_quadrature(vanilla(strike=82.0, expiry=1 / 3, exercise="american"), market, 0.3), 4.386, 5e-5)


def test_geske_call_on_call_in_haug_2007():
    stages = [{"right": "call", "strike": 50, "expiry": 0.25}, {"right": "call", "strike": 520, "expiry": 0.5}]
    market = {"spot": 500.0, "rate": 0.08, "dividend_yield": 0.03}
    assert_holds(by_quadrature({"type": "compound", "stages": stages}, market, 0.35), 17.5945, 5e-5)


@pytest.mark.parametrize("model", [0.25, 1e-4, 1.5, JUMPS, JUMPS | {"jump_volatility": 0.0}])
@pytest.mark.parametrize("payoff", ["standard", "cash_or_nothing", "asset_or_nothing", "forward"])
def test_europeans_and_their_greeks_match_the_formulas(model, payoff):
    contract = vanilla(strike=103.05, payoff=payoff)
    own = by_quadrature(contract, model=model, greeks=FIVE_GREEKS)
    exact = priced(contract, model=model, greeks=FIVE_GREEKS, tolerance=1e-9)
    assert_holds(own, exact.price, exact.error)
    for name in FIVE_GREEKS:
        assert abs(own.greeks[name] - exact.greeks[name]) <= own.greek_errors[name] + exact.greek_errors[name], name


@pytest.mark.parametrize("model", [0.4, JUMPS])
@pytest.mark.parametrize("style", ["spot", "escrowed", "forward"])
def test_cash_dividends_match_simulation(style, model):
    market = {"dividends": DIVIDENDS, "dividend_model": style}
    expected = present(np.maximum(100 - stock_paths([1.0], market, model), 0))
    assert_holds(by_quadrature(vanilla("put"), market, model), expected, 4e-3)


def test_a_dividend_above_the_spot_leaves_a_call_on_what_survives():
    market = {"dividends": [{"time": 0.5, "amount": 110.0}]}
    survives = math.exp(-0.02 * 0.5) * priced(vanilla(strike=110.0, expiry=0.5), tolerance=1e-10).price
    assert_holds(by_quadrature(vanilla(strike=0.0), market), survives, 1e-10)


@pytest.mark.parametrize(
    ("market", "terms"),
    [
        ({}, {"exercise_strikes": [110.0, 95.0, 105.0, 100.0]}),
        ({"rate": -0.02, "dividend_yield": -0.06}, {}),
        ({"dividend_yield": 0.1}, {"right": "call"}),
    ],
    ids=["changing strikes", "two boundaries", "call"],
)
def test_bermudans_match_a_dense_grid(market, terms):
    grid, values = DenseGrid(market), 0.0
    for i, strike in enumerate(reversed(terms.get("exercise_strikes", [100.0] * 4))):
        paid = (grid.stocks - strike) * (1 if "right" in terms else -1)
        values = np.maximum(grid.back(values, 0.25) if i else 0.0, paid)
    assert_holds(by_quadrature(bermudan(**terms), market), grid.today(values, 0.25), 3e-5)


def test_a_bermudan_digital_is_exercised_when_first_in_the_money():
    grid = DenseGrid()
    strike, values = grid.level(-50), np.zeros(grid.stocks.size)
    for _ in range(3):
        values = grid.back(np.where(grid.stocks < strike, 1.0, values), 0.25)
    expected = grid.today(np.where(grid.stocks < strike, 1.0, values), 0.25)
    assert_holds(by_quadrature(bermudan(strike=strike, payoff="cash_or_nothing")), expected, 1e-6)


def test_four_compound_stages_match_a_dense_grid():
    terms = [("call", 0.5), ("put", 4.0), ("call", 5.0), ("put", 100.0)]
    stages = [{"right": right, "strike": strike, "expiry": 0.25 * (i + 1)} for i, (right, strike) in enumerate(terms)]
    grid = DenseGrid()
    values = grid.stocks
    for right, strike in reversed(terms):
        values = grid.back(np.maximum((values - strike) * (1 if right == "call" else -1), 0.0), 0.25)
    assert_holds(by_quadrature({"type": "compound", "stages": stages}), values[values.size // 2], 1e-5)


def test_steps_with_no_variance_carry_kinks_exactly():
    grid = DenseGrid({"rate": 0.0, "dividend_yield": 0.0}, volatility=1.0)
    # With no carry and no interest a still step changes nothing, so only the two steps with variance count.
    strikes = [101.0, 104.0, 108.0, 100.0]
    values = grid.back(np.maximum(100.0 - grid.stocks, 0.0), 0.0625 - 0.02)
    expected = max(grid.today(np.maximum(values, 108.0 - grid.stocks), 0.02), strikes[0] - 100)
    answer = by_quadrature(bermudan(exercise_strikes=strikes), grid.market, {"volatility": STILL_AT_FIRST})
    assert_holds(answer, expected, 3e-5)


def test_an_american_call_is_the_bermudan_just_before_its_dividends():
    market = NO_YIELD | {"dividends": [*DIVIDENDS, {"time": 1.0, "amount": 4.0}]}
    early = vanilla(exercise="bermudan", exercise_times=[0.3 - 1e-8, 0.75 - 1e-8, 1 - 1e-8])
    american = by_quadrature(vanilla(exercise="american"), market)
    assert american.method["engine"] == "event_quadrature"
    assert_holds(american, by_quadrature(early, market, tolerance=1e-7).price, 1e-6)


def test_an_american_put_is_the_limit_of_bermudans():
    put = vanilla("put", exercise="american")
    limit = by_quadrature(put, tolerance=1e-3)
    assert limit.method["engine"] == "bermudan_limit"
    assert_holds(limit, priced(put, tolerance=1e-6).price, 1e-6)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0.02, 1.5), st.floats(0.003, 30), st.floats(60, 160), st.floats(-0.03, 0.1), st.integers(2, 12))
def test_more_exercise_dates_are_worth_more(volatility, expiry, strike, rate, count):
    terms, market = {"strike": strike, "expiry": expiry}, {"rate": rate}
    fewer, more = (by_quadrature(bermudan(n, **terms), market, volatility) for n in (count, 2 * count))
    european = priced(vanilla("put", **terms), market, volatility)
    assert fewer.converged and more.converged
    assert european.price - european.error <= fewer.price + fewer.error <= more.price + more.error + 2 * fewer.error


def test_merton_with_no_jumps_is_black_scholes():
    assert_agree(by_quadrature(bermudan(), model=JUMPS | {"jump_intensity": 0.0}), by_quadrature(bermudan(), model=0.2))

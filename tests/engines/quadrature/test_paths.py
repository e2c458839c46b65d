"""Discrete Asians and lookbacks."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.quadrature.references import DATES, DIVIDENDS, JUMPS, by_quadrature, present, stock_paths
from tests.requests import asian, assert_agree, assert_holds, lookback, priced, vanilla

NO_YIELD = {"rate": 0.1, "dividend_yield": 0.0}
PROPORTIONAL = {"dividends": [{"time": 0.3, "fraction": 0.04}]}
CASH = [{"dividends": DIVIDENDS, "dividend_model": style} for style in ("spot", "escrowed", "forward")]
SETTINGS = [(PROPORTIONAL, 0.25), (PROPORTIONAL, JUMPS), *((market, 0.25) for market in CASH), (CASH[0], JUMPS)]
TERMS = [(right, strike) for right in ("call", "put") for strike in (98.0, "floating")]


def test_cerny_and_kyriakou_2011():
    contract = asian(fixings=[i / 50 for i in range(51)])
    assert_holds(by_quadrature(contract, NO_YIELD, 0.3), 9.0271888, 5e-6)


@pytest.mark.parametrize(("count", "extreme", "published"), [(20, 100.0, 12.44463), (160, 120.0, 20.54389)])
def test_broadie_glasserman_and_kou_1999(count, extreme, published):
    contract = lookback(right="put", strike="floating", expiry=0.5, monitoring={"count": count}, extreme=extreme)
    assert_holds(by_quadrature(contract, NO_YIELD, 0.3), published, 5e-6)


@pytest.mark.parametrize(("right", "strike"), TERMS)
@pytest.mark.parametrize("last", [4, 5], ids=["paid later", "paid at the last fixing"])
@pytest.mark.parametrize(
    ("market", "model", "average"),
    [*((*pair, "arithmetic") for pair in SETTINGS), *((market, 0.25, "geometric") for market in CASH)],
)
def test_seasoned_asians_match_simulation(market, model, average, last, right, strike):
    stocks = stock_paths(DATES, market, model, 16)
    fixed = np.column_stack([np.tile([92.0, 100.0], (len(stocks), 1)), stocks[:, :last]])
    mean = fixed.mean(1) if average == "arithmetic" else np.exp(np.log(fixed).mean(1))
    excess = stocks[:, -1] - mean if strike == "floating" else mean - strike
    contract = asian(right=right, strike=strike, average=average, fixings=[0.0, *DATES[:last]], past_fixings=[92.0])
    expected = present(np.maximum(excess * (1 if right == "call" else -1), 0))
    tolerance, within = (1e-3, 0.01) if model is JUMPS else (1e-4, 3e-3)
    assert_holds(by_quadrature(contract, market, model, tolerance), expected, within)


@pytest.mark.parametrize(("right", "strike"), TERMS)
@pytest.mark.parametrize("average", ["arithmetic", "geometric"])
def test_two_dimensions_agree_with_one_as_the_dividend_vanishes(average, right, strike):
    contract = asian(right=right, strike=strike, average=average)
    plane = by_quadrature(contract, {"dividends": [{"time": 0.4, "amount": 1e-7}]}, tolerance=1e-5)
    assert plane.method["engine"] == "asian_plane_quadrature"
    assert_holds(plane, priced(contract, tolerance=1e-8).price, 2e-7)


def test_an_asian_with_one_fixing_is_a_european():
    assert_agree(by_quadrature(asian(fixings=[1.0]), CASH[0], tolerance=1e-5), by_quadrature(vanilla(), CASH[0]))


@pytest.mark.parametrize(("right", "paid"), [("call", 0.0), ("put", 5.0)])
def test_an_asian_whose_fixings_are_all_past_is_a_sure_payment(right, paid):
    contract = asian(right=right, fixings=[-0.2, -0.1], past_fixings=[90.0, 100.0])
    assert_holds(by_quadrature(contract), paid * math.exp(-0.05), 1e-12)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0.02, 1.5), st.floats(0.003, 10), st.floats(0, 0.1), st.integers(2, 40))
def test_floating_and_fixed_strikes_mirror_each_other(volatility, expiry, rate, count):
    """Henderson and Wojakowski (2002): time runs backwards, and the rate and the yield change places."""
    floating = asian(strike="floating", expiry=expiry, fixings={"count": count})
    fixed = asian(right="put", expiry=expiry, fixings=[expiry * i / count for i in range(count)])
    assert_agree(
        by_quadrature(floating, {"rate": rate, "dividend_yield": 0.02}, volatility),
        by_quadrature(fixed, {"rate": 0.02, "dividend_yield": rate}, volatility),
    )


@pytest.mark.parametrize(("right", "strike"), TERMS)
@pytest.mark.parametrize("corridor", [{}, {"lower": 80.0, "upper": 135.0}], ids=["plain", "knock-out"])
@pytest.mark.parametrize(("market", "model"), SETTINGS)
def test_lookbacks_match_simulation(market, model, corridor, right, strike):
    stocks, on_maximum = stock_paths(DATES, market, model, 16), (right == "call") == (strike != "floating")
    watched, so_far = stocks[:, :4], 103.0 if on_maximum else 96.0
    extreme = np.maximum(watched.max(1), so_far) if on_maximum else np.minimum(watched.min(1), so_far)
    excess = stocks[:, -1] - extreme if strike == "floating" else extreme - strike
    alive = ((watched > corridor.get("lower", -np.inf)) & (watched < corridor.get("upper", np.inf))).all(1)
    expected = present(alive * np.maximum(excess * (1 if right == "call" else -1), 0))
    contract = lookback(right=right, strike=strike, monitoring=DATES[:4], extreme=so_far, **corridor)
    assert_holds(by_quadrature(contract, market, model, 1e-4), expected, 0.03 if corridor else 0.01)


@pytest.mark.parametrize(("right", "strike"), TERMS)
def test_the_integral_over_levels_agrees_with_the_sweep_in_shares(right, strike):
    contract = lookback(right=right, strike=strike, monitoring={"count": 12})
    assert_agree(by_quadrature(contract | {"lower": 1e-3}), by_quadrature(contract, tolerance=1e-8))


@pytest.mark.parametrize(
    ("contract", "market"),
    [
        (asian(fixings=[0.0, *DATES], past_fixings=[95.0]), CASH[1]),
        (asian(right="put", strike="floating", fixings=[0.0, *DATES], past_fixings=[95.0]), PROPORTIONAL),
        (asian(fixings=[0.0, *DATES]), CASH[0]),
        (asian(strike="floating", average="geometric", fixings=[0.0, *DATES]), CASH[1]),
        (lookback(strike=90.0, monitoring=[0.0, *DATES], extreme=95.0), PROPORTIONAL),
        (lookback(strike=90.0, monitoring=[0.0, *DATES], extreme=95.0), CASH[0]),
        (lookback(strike="floating", monitoring=DATES, extreme=95.0, upper=140.0), CASH[1]),
    ],
)
def test_greeks_are_the_derivatives_of_the_price(contract, market):
    def value(spot=100.0, later=0.0):
        key = "fixings" if "fixings" in contract else "monitoring"
        aged = contract | {"expiry": 1 - later, key: [time - later for time in contract[key] if time or not later]}
        if later and contract[key][0] == 0:
            aged |= {"extreme": spot} if key != "fixings" else {"past_fixings": [*aged.get("past_fixings", []), spot]}
        paid = [dividend | {"time": dividend["time"] - later} for dividend in market["dividends"]]
        return by_quadrature(aged, market | {"spot": spot, "dividends": paid}, tolerance=1e-6).price

    greeks = by_quadrature(contract, market, tolerance=1e-5, greeks=["delta", "gamma", "theta"]).greeks
    down, middle, up = value(99.8), value(), value(100.2)
    assert greeks["delta"] == pytest.approx((up - down) / 0.4, abs=1e-4)
    assert greeks["gamma"] == pytest.approx((up - 2 * middle + down) / 0.04, abs=3e-5)
    assert greeks["theta"] == pytest.approx((4 * value(later=1e-3) - value(later=2e-3) - 3 * middle) / 2e-3, abs=2e-3)


def test_a_minimum_may_lie_above_the_upper_barrier():
    """Some levels of the integral then leave no room at all between the two barriers."""
    stocks = stock_paths(DATES)
    expected = present((stocks[:, 0] < 100.5) * (115 - stocks.min(1).clip(None, 112.0)))
    contract = lookback(
        right="put", strike=115.0, monitoring=DATES, extreme=112.0, upper={"times": [0.1], "values": [100.5]}
    )
    assert_holds(by_quadrature(contract, tolerance=1e-4), expected, 0.01)

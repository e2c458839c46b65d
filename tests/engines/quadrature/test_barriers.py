"""Discrete barriers: knock-outs, knock-ins and Parisians."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.engines.quadrature.references import DATES, DIVIDENDS, JUMPS, DenseGrid, by_quadrature, present, stock_paths
from tests.requests import assert_holds, barrier, priced, vanilla

NO_YIELD = {"rate": 0.1, "dividend_yield": 0.0}


def test_fusai_abrahams_and_sgarra_2006():
    assert_holds(by_quadrature(barrier(expiry=0.5, lower=95.0, monitoring={"count": 25}), NO_YIELD, 0.2), 6.63156, 5e-6)


def test_broadie_glasserman_and_kou_1997():
    contract = barrier(expiry=0.2, upper=130.0, monitoring={"count": 50})
    assert_holds(by_quadrature(contract, NO_YIELD | {"spot": 110.0}, 0.3), 6.922, 5e-4)


@pytest.mark.parametrize("model", [0.25, JUMPS])
@pytest.mark.parametrize("style", ["spot", "escrowed", "forward"])
@pytest.mark.parametrize("rebate_at", ["hit", "expiry"])
def test_moving_double_barriers_match_simulation(rebate_at, style, model):
    market, times = {"dividends": DIVIDENDS, "dividend_model": style}, np.array(DATES)
    stocks = stock_paths(DATES, market, model)
    hits = (stocks <= np.array([90, 90, 0, 80, 0])) | (stocks >= 120 * np.exp(0.1 * times))
    paid = 4 * np.exp(0.05 * (1 - times[hits.argmax(1)]) * (rebate_at == "hit"))
    expected = present(np.where(hits.any(1), paid, np.maximum(stocks[:, -1] - 100, 0)))
    lower, upper = {"times": [0.3, 0.6, 0.9], "values": [90, None, 80]}, {"initial": 120, "growth": 0.1}
    contract = barrier(lower=lower, upper=upper, monitoring=DATES, rebate=4.0, rebate_at=rebate_at)
    assert_holds(by_quadrature(contract, market, model), expected, 0.02)


def test_a_bermudan_knock_in_matches_a_dense_grid():
    grid = DenseGrid()
    level, born, unborn = grid.level(-100), 0.0, 2.0
    for _ in range(4):
        born = np.maximum(born, 105 - grid.stocks)
        born, unborn = grid.back(born, 0.25), grid.back(np.where(grid.stocks < level, born, unborn), 0.25)
    dates = {"count": 4}
    terms = {"right": "put", "strike": 105.0, "exercise": "bermudan", "exercise_times": dates, "rebate": 2.0}
    assert_holds(by_quadrature(barrier("in", lower=level, monitoring=dates, **terms)), unborn[unborn.size // 2], 5e-5)


def test_a_bermudan_is_knocked_out_before_it_may_be_exercised():
    grid = DenseGrid()
    level, values = grid.level(-200), 0.0
    for _ in range(4):
        values = grid.back(np.where(grid.stocks < level, 1.0, np.maximum(values, 105 - grid.stocks)), 0.25)
    dates = {"count": 4}
    terms = {"right": "put", "strike": 105.0, "exercise": "bermudan", "exercise_times": dates, "rebate": 1.0}
    assert_holds(by_quadrature(barrier(lower=level, monitoring=dates, **terms)), values[values.size // 2], 1e-4)


@pytest.mark.parametrize("knock", ["out", "in"])
@pytest.mark.parametrize("cumulative", [False, True])
def test_parisians_match_simulation(cumulative, knock):
    stocks = stock_paths(DATES)
    clock, triggered = 0.05, False
    for beyond, step in zip((stocks <= 98).T, np.diff(DATES, prepend=0.0), strict=True):
        clock = np.where(beyond, clock + step, clock * cumulative)
        triggered |= clock >= 0.45 - 1e-9
    expected = present(np.where(triggered == (knock == "in"), np.maximum(100 - stocks[:, -1], 0), 1.0))
    parisian = {"window": 0.45, "cumulative": cumulative, "elapsed": 0.05}
    terms = {"right": "put", "rebate": 1.0, "rebate_at": "expiry", "parisian": parisian}
    assert_holds(by_quadrature(barrier(knock, lower=98.0, monitoring=DATES, **terms)), expected, 0.015)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.floats(0.02, 1.5), st.floats(0.003, 30), st.floats(50, 99.99), st.floats(100.01, 200), st.integers(1, 60))
def test_in_and_out_make_the_vanilla(volatility, expiry, lower, upper, count):
    terms = {"expiry": expiry, "lower": lower, "upper": upper, "monitoring": {"count": count}}
    knock_in, knock_out = (by_quadrature(barrier(knock, **terms), model=volatility) for knock in ("in", "out"))
    whole = priced(vanilla(expiry=expiry), model=volatility)
    assert_holds(knock_in, whole.price - knock_out.price, whole.error + knock_out.error)


def test_ten_times_the_dates_need_few_more_points():
    few, many = (by_quadrature(barrier(lower=90.0, monitoring={"count": n}), tolerance=1e-3) for n in (250, 2500))
    assert many.converged and many.price < few.price
    assert many.method["points"] < 3 * few.method["points"]

"""Europeans on several assets: formulas and quadrature."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import ndtr

from engines import Refusal, price
from tests.engines.quadrature.multi_asset.markets import (
    ALL_GREEKS,
    PAYOFFS,
    assert_greeks_agree,
    priced,
    several,
    simulated,
)
from tests.requests import assert_agree, assert_holds, vanilla
from tests.requests import priced as priced_alone

QUADRATURE, ANALYTIC = {"type": "quadrature"}, {"type": "analytic"}
THREE = (100.0, 96.0, 104.0)
MATRIX = [[1.0, 0.6, -0.2], [0.6, 1.0, 0.3], [-0.2, 0.3, 1.0]]
CURVE = {"times": [0.4, 1.5], "values": [0.15, 0.3]}


def with_rights(payoffs):
    return [p | {"right": r} for p in payoffs for r in ("call", "put") if (p["payoff"], r) != ("best_of_cash", "put")]


@pytest.mark.parametrize(("payoff", "published", "within"), [("max", 8.0701, 5e-5), ("min", 2.9340, 7e-5)])
def test_stulz_matches_haug(payoff, published, within):
    """Haug (1998), as quoted in QuantLib's test suite."""
    market = {"spot": (100, 105), "volatility": (0.11, 0.16), "correlation": 0.63, "yields": [0.06, 0.09]}
    answer = priced({"payoff": payoff, "strike": 98, "expiry": 0.5}, method=ANALYTIC, **market)
    assert_holds(answer, published, within)


def test_spread_matches_dempster_and_hong():
    """Dempster and Hong (2002), as quoted in QuantLib's test suite."""
    answer = priced({"payoff": "spread", "strike": 2.0}, volatility=(0.2, 0.1), rate=0.1, yields=0.05, tolerance=1e-9)
    assert_holds(answer, 7.542324, 5e-7)


@pytest.mark.parametrize(
    ("volatility", "correlation", "published"),
    [([0.4] * 4, 0.5, 28.0073695), ([0.4] * 4, -0.1, 17.7569163), ([0.05, 0.05, 0.05, 1.0], 0.5, 19.4590950)],
)
def test_basket_matches_choi(volatility, correlation, published):
    """The cases of Krekel et al. (2004) as converged by Choi (2018), quoted in QuantLib's test suite."""
    market = {"spot": [100] * 4, "volatility": volatility, "correlation": correlation, "rate": 0, "yields": 0}
    assert_holds(priced({"payoff": "basket", "strike": 100, "expiry": 5}, tolerance=1e-5, **market), published, 5e-8)


def test_a_basket_holds_at_every_strike_though_two_rules_agree_at_some():
    """The reference takes Black's put on the last of three independent assets, at 150 nodes of each other one."""
    amounts, deviations = np.array([30.0, 30.0, 40.0]), np.array([0.3, 0.4, 0.5])
    nodes, weights = np.polynomial.hermite_e.hermegauss(150)
    others = np.add.outer(*(amounts[i] * np.exp(deviations[i] * (nodes - deviations[i] / 2)) for i in (0, 1)))
    market = {"spot": amounts.tolist(), "volatility": deviations.tolist(), "correlation": 0, "rate": 0, "yields": 0}
    for strike in np.arange(80, 140, 0.25).tolist():
        left = np.maximum(strike - others, 1e-300)
        edge = np.log(left / amounts[2]) / deviations[2] + deviations[2] / 2
        exact = weights @ (left * ndtr(edge) - amounts[2] * ndtr(edge - deviations[2])) @ weights / (2 * math.pi)
        terms = {"payoff": "basket", "right": "put", "strike": strike, "weights": [1, 1, 1]}
        assert_holds(priced(terms, tolerance=1e-3, **market), exact, 1e-6)


@pytest.mark.parametrize("correlation", [-1.0, 0.5, 1.0])
@pytest.mark.parametrize("terms", with_rights(PAYOFFS), ids=str)
def test_every_payoff_on_two_assets(terms, correlation):
    request = several(terms, correlation=correlation, tolerance=1e-8, method=QUADRATURE)
    assert_holds(price(request), *simulated(request))


@pytest.mark.parametrize("volatility", [(0.2, 0.3, 0.25), (0.2, 0.0, 0.25)])
@pytest.mark.parametrize("terms", with_rights(PAYOFFS[:8]), ids=str)
def test_three_assets(terms, volatility):
    request = several(terms, THREE, volatility, MATRIX, tolerance=1e-4)
    answer = price(request)
    assert answer.method["type"] != "monte_carlo"
    assert_holds(answer, *simulated(request))


@pytest.mark.parametrize("correlation", [1.0, -0.5])
@pytest.mark.parametrize("terms", PAYOFFS[:2], ids=str)
def test_baskets_with_singular_correlation(terms, correlation):
    request = several(terms, THREE, correlation=correlation, tolerance=1e-3, method=QUADRATURE)
    assert_holds(price(request), *simulated(request))


@pytest.mark.parametrize("payoff", ["basket", "max", "min"])
def test_fifty_assets_meet_the_default_tolerance_with_greeks(payoff):
    spots, volatilities = np.linspace(90, 110, 50), np.linspace(0.15, 0.4, 50)
    terms = {"payoff": payoff, "strike": 60.0 if payoff == "min" else 100.0}
    request = several(terms, spots.tolist(), volatilities.tolist(), 0.4, greeks=["delta", "gamma"], time_limit=60)
    answer = price(request)
    assert answer.tolerance == pytest.approx(1.1e-3)
    assert_holds(answer, *simulated(request, 12))
    assert np.min(answer.greeks["delta"]) > 0
    assert np.shape(answer.greeks["gamma"]) == (50, 50)


@pytest.mark.parametrize("assets", [3, 8])
def test_parity_when_the_forward_comes_from_far_tails(assets):
    market = {"spot": [100.0] * assets, "volatility": [1.2] * assets, "correlation": 0.2, "tolerance": 0.5}
    call, put = (
        priced(PAYOFFS[0] | {"right": r, "expiry": 20.0}, method=QUADRATURE, **market) for r in ("call", "put")
    )
    assert_holds(call, put.price + 100 * math.exp(-0.4) - 101 * math.exp(-1.0), put.error)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(with_rights([PAYOFFS[k] for k in (2, 3, 4, 6, 7)] + [{"payoff": "spread", "strike": 0.0}])),
    st.sampled_from([0.0, 0.02, 0.3, 1.5]),
    st.sampled_from([-1.0, -0.999, 0.0, 0.7, 1.0]),
    st.floats(0.003, 30),
)
def test_formulas_agree_with_quadrature(terms, volatility, correlation, expiry):
    market = {"volatility": (volatility, 0.3), "correlation": correlation}
    assert_agree(*(priced(terms | {"expiry": expiry}, method=method, **market) for method in (ANALYTIC, QUADRATURE)))


def test_pyramid_with_no_strike_is_a_sum_of_straddles():
    legs = zip(THREE, (0.2, 0.3, 0.25), PAYOFFS[8]["strikes"], strict=True)
    total = sum(priced_alone(vanilla(r, k), {"spot": s}, v).price for s, v, k in legs for r in ("call", "put"))
    assert_holds(priced(PAYOFFS[8] | {"strike": 0.0}, spot=THREE, method=ANALYTIC), total, 1e-12)


@pytest.mark.parametrize(
    ("terms", "third"),
    [(PAYOFFS[0] | {"weights": [0.5, 0.5, 1e-3]}, 1e-9), (PAYOFFS[4], 1e4), *((PAYOFFS[k], 1e-3) for k in (3, 5, 7))],
    ids=str,
)
def test_native_greeks_match_bumped_ones_on_curves(terms, third):
    """A third asset that cannot matter takes the request to another engine."""
    market = {"volatility": (CURVE, 0.3, 0.1), "rate": {"times": [0.5, 1.0], "values": [0.02, 0.05]}}
    bumped = priced(terms, greeks=ALL_GREEKS, method=QUADRATURE, **market)
    native = priced(terms, spot=(100.0, 96.0, third), greeks=ALL_GREEKS, tolerance=1e-6, **market)
    assert native.method["engine"] != bumped.method["engine"]
    for name in ALL_GREEKS:
        value, error = (np.array(own[name]) for own in (native.greeks, native.greek_errors))
        pair = (slice(2),) * value.ndim
        gap = np.abs(value[pair] - bumped.greeks[name])
        assert np.all(gap <= error[pair] + bumped.greek_errors[name]), name
        assert gap.max() < 1e-4 * np.abs(value).max(), name


@pytest.mark.parametrize("terms", [PAYOFFS[2], {"payoff": "spread", "strike": 0.0}, PAYOFFS[8] | {"strike": 0.0}])
def test_greeks_of_formulas(terms):
    market = {"volatility": (CURVE, 0.3), "greeks": ALL_GREEKS}
    assert_greeks_agree(*(priced(terms, method=method, **market) for method in (ANALYTIC, QUADRATURE)))


@pytest.mark.parametrize(
    "levels",
    [{"lower": 85.0}, {"upper": 130.0}, {"lower": 80.0, "upper": 125.0}, {"lower": {"initial": 80.0, "growth": 0.1}}],
)
def test_barrier_on_the_only_asset_that_pays(levels):
    terms = {"payoff": "basket", "weights": [0.0, 1.0], "strike": 95.0, "barriers": [{"asset": 1, **levels}]}
    alone = priced_alone(vanilla(strike=95.0, **levels) | {"type": "barrier", "knock": "out"}, {"spot": 96.0}, 0.3)
    assert_holds(priced(terms, tolerance=1e-9), alone.price, alone.error)


def test_kirk_gives_its_own_number_and_a_true_error():
    terms, market = {"payoff": "spread", "strike": 5.0}, {"rate": 0.0, "yields": 0.0}
    answer, exact = priced(terms, method={"type": "approximation"}, **market), priced(terms, **market)
    blended = 0.3 * 96 / 101
    volatility = math.sqrt(0.2**2 + blended**2 - 0.2 * blended)
    by_hand = priced_alone(vanilla(strike=101.0), {"rate": 0.0, "dividend_yield": 0.0}, volatility)
    assert answer.price == pytest.approx(by_hand.price, abs=1e-12)
    assert 1e-4 < abs(answer.price - exact.price) <= answer.error < 1.01 * abs(answer.price - exact.price)


def test_fixed_points_report_their_distance():
    exact = priced(PAYOFFS[0], spot=THREE, tolerance=1e-9)
    coarse, fine = (priced(PAYOFFS[0], spot=THREE, method=QUADRATURE | {"points": n}) for n in (2, 6))
    assert abs(fine.price - exact.price) < abs(coarse.price - exact.price) / 100
    assert_agree(coarse, exact)
    assert coarse.method["points"] == 2


@pytest.mark.parametrize(
    ("terms", "method", "pointer"),
    [
        (PAYOFFS[0], QUADRATURE | {"rule": "simpson"}, "/method/rule"),
        (PAYOFFS[0], QUADRATURE | {"points": 5000}, "/method/points"),
        (PAYOFFS[0], ANALYTIC, "/method"),
        (PAYOFFS[3], {"type": "approximation", "formula": "kirk"}, "/method"),
    ],
)
def test_refusals(terms, method, pointer):
    with pytest.raises(Refusal) as refused:
        priced(terms, spot=THREE, method=method)
    assert refused.value.errors[0][0] == pointer

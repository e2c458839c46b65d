"""Convertibles against published values, formulas and trees."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

from tests.bonds import BLENDED, GRID, HAZARD, LOCAL_MODELS, SPREAD, assert_greeks_agree, at_maturity, bond
from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, barrier, priced, vanilla

CALLABLE = bond(5, coupon_rate=0.08, calls=[{"start": 2, "end": 5, "price": 110}], puts=[{"start": 3, "price": 105}])
PAID = [{"time": 0.4, "amount": 3.0}, {"time": 1.5, "fraction": 0.02}, {"time": 3.0, "amount": 2.0}]


@pytest.mark.parametrize(
    ("credit", "published", "within"),
    [
        (None, 125.9529, 1e-4),
        ({"model": "hazard", "hazard_rate": 0.02, "stock_drop": 0}, 124.9178, 1e-4),
        ({"model": "spread", "spread": 0.02}, 123.9705, 8e-3),  # Their grid was still moving by this much.
    ],
)
def test_ayache_forsyth_vetzal(credit, published, within):
    """Ayache, Forsyth and Vetzal (2003), "Valuation of convertible bonds with credit risk", tables 2 to 4."""
    market = {"dividend_yield": 0.0} | ({"credit": credit} if credit else {})
    assert_holds(priced(CALLABLE, market, 0.2, tolerance=1e-3), published, within)


@pytest.mark.parametrize(
    ("market", "model"),
    [({"dividends": PAID, "dividend_model": name}, 0.3) for name in ("spot", "escrowed", "forward")]
    + [({}, model) for model in LOCAL_MODELS]
    + [({}, {"type": "cev", "volatility": 0.25, "beta": beta}) for beta in (-1, -4)]
    + [({}, {"volatility": {"times": [1, 3], "values": [0.4, 0.3]}})],
)
def test_conversion_at_maturity_is_a_bond_and_a_call(market, model):
    greeks = ["delta", "gamma", "vega"]
    answer = priced(at_maturity(coupon_rate=0.04), market, model, tolerance=1e-3, greeks=greeks)
    call = priced(vanilla(strike=102, expiry=3), market, model, tolerance=1e-4, greeks=greeks)
    cash = sum(2 * math.exp(-0.05 * k / 2) for k in range(1, 7)) + 100 * math.exp(-0.15)
    assert_holds(answer, cash + call.price, call.error)
    assert_greeks_agree(answer, call, greeks)


def test_spread_discounts_only_the_cash():
    deviation = 0.25 * math.sqrt(3)
    upper = 0.09 / deviation + deviation / 2
    exact = 100 * math.exp(-0.06) * norm.cdf(upper) + 100 * math.exp(-0.24) * norm.cdf(deviation - upper)
    assert_holds(priced(at_maturity(), SPREAD, tolerance=1e-4), exact)


def test_total_default_raises_the_rate():
    credit = {"credit": {"model": "hazard", "hazard_rate": 0.04, "recovery": 0.4}}
    call = priced(vanilla(expiry=3), {"rate": 0.09})
    exact = call.price + 100 * math.exp(-0.27) + 40 * 0.04 * -math.expm1(-0.27) / 0.09
    assert_holds(priced(at_maturity(), credit, tolerance=1e-4), exact)


@pytest.mark.parametrize("scheme", ["explicit", "implicit", "crank_nicolson"])
@pytest.mark.parametrize(("ratio", "drop"), [(4.0, 0.0), (2.0, 0.5)])
def test_a_small_premium_over_parity_survives_default(scheme, ratio, drop):
    """With no yield or recovery the bond is its shares, and a put on them that default cancels."""
    market = {"dividend_yield": 0.0, "credit": {"model": "hazard", "hazard_rate": 0.1, "stock_drop": drop}}
    method = {"type": "finite_difference", "scheme": scheme}
    answer = priced(bond(9, conversion_ratio=ratio), market, method=method, tolerance=1e-2)
    put = priced(vanilla("put", expiry=9), {"spot": 100 * ratio, "rate": 0.15, "dividend_yield": 0.1 * (1 - drop)})
    assert put.price > 1e-2
    assert_holds(answer, 100 * ratio + put.price)


@pytest.mark.parametrize("spot", [70.0, 120.0, 129.9])
def test_a_soft_call_is_a_barrier(spot):
    """With no coupon or yield the bond is the share and an up-and-out put, so it ends at parity on the trigger."""
    market = {"spot": spot, "dividend_yield": 0.0}
    calls = [{"start": 0, "end": 3, "price": 100, "trigger": 130}]
    answer = priced(bond(calls=calls), market, tolerance=1e-4, greeks=FIVE_GREEKS)
    put = priced(barrier(right="put", expiry=3, upper=130), market, greeks=FIVE_GREEKS)
    assert_holds(answer, spot + put.price, put.error)
    assert_greeks_agree(answer, put, ["gamma", "theta", "vega", "rho"])
    assert abs(answer.greeks["delta"] - 1 - put.greeks["delta"]) <= answer.greek_errors["delta"] < 5e-3


@pytest.mark.parametrize("credit", [{}, SPREAD, BLENDED, HAZARD])
@pytest.mark.parametrize(
    "terms",
    [
        {"calls": [{"start": 1, "end": 3, "price": 104, "trigger": 125}], "puts": [{"start": 1.6, "price": 99}]},
        {"puts": [{"start": 0.5, "end": 2, "price": 98}], "conversion": {"start": 1, "end": 2.5}},
        {"calls": [{"start": 0.7, "end": 2.2, "price": 112}], "conversion": {"start": 2.5}},
    ],
)
def test_a_plain_tree_comes_to_the_same_value(credit, terms):
    """The tree's stated error is measured against this grid, so its own number is compared instead."""
    contract = bond(coupon_rate=0.03, **terms)
    tree = priced(contract, credit, method={"type": "binomial", "steps": 48_000}, tolerance=5e-3)
    assert priced(contract, credit, tolerance=2e-3).price == pytest.approx(tree.price, abs=0.03)


@pytest.mark.parametrize(("credit", "within"), [({}, 3e-4), (HAZARD, 3e-4), (SPREAD, 3e-3)])
def test_a_soft_call_matches_a_tree_with_a_layer_on_its_trigger(credit, within):
    """The cash-only part jumps at maturity, so under a spread the tree still swings by that much with its steps."""
    contract = bond(coupon_rate=0.03, calls=[{"start": 1, "end": 3, "price": 104, "trigger": 130}])
    steps = int(3 * (200 * 0.25 / math.log(1.3)) ** 2)
    tree = priced(contract, credit, method={"type": "binomial", "steps": steps}, tolerance=0.1)
    assert_holds(priced(contract, credit), tree.price, within)


@pytest.mark.parametrize("spot", [120, 121, 122])
def test_a_boundary_next_to_the_spot_does_not_stop_refinement(spot):
    answer = priced(bond(1.5, coupon_rate=0.04), {"spot": spot, "rate": 0.09, "dividend_yield": 0.09})
    assert answer.converged


@pytest.mark.parametrize("volatility", [0.0, 1e-6])
def test_a_sure_stock_is_called_when_it_reaches_the_trigger(volatility):
    calls = [{"start": 0, "end": 5, "price": 100, "trigger": 120}]
    contract = bond(5, coupon_rate=0.05, coupon_frequency=1, calls=calls)
    answer = priced(contract, {"rate": 0.06, "dividend_yield": -0.01}, volatility, tolerance=1e-3, greeks=["delta"])
    hit = math.log(1.2) / 0.07
    parity = 120 * math.exp(-0.06 * hit)
    assert_holds(answer, 5 * math.exp(-0.06) + 5 * math.exp(-0.12) + parity)
    assert abs(answer.greeks["delta"] - parity / 100 * 0.06 / 0.07) <= answer.greek_errors["delta"] < 0.05


def test_a_right_that_lapses_today_is_weighed():
    answer = priced(bond(puts=[{"start": 0, "price": 130}]), greeks=["delta", "theta"])
    assert (answer.price, answer.greeks) == (130, {"delta": 0, "theta": None})


def test_a_spot_on_the_trigger_has_no_delta():
    answer = priced(bond(calls=[{"start": 0, "end": 3, "price": 90, "trigger": 100}]), greeks=["delta"])
    assert answer.price == pytest.approx(100)
    assert answer.greeks["delta"] is None


@pytest.mark.parametrize("credit", [{}, SPREAD, BLENDED, HAZARD])
def test_a_plain_bond_is_exact_and_the_grid_agrees(credit):
    contract = bond(4.3, 0, coupon_rate=0.06)
    exact = priced(contract, credit, greeks=FIVE_GREEKS)
    grid = priced(contract, credit, method=GRID, tolerance=1e-5, greeks=FIVE_GREEKS)
    assert exact.method["type"] == "analytic"
    assert exact.error < 1e-11
    assert_agree(exact, grid)
    assert_greeks_agree(exact, grid, FIVE_GREEKS)


@given(st.floats(40, 200), st.floats(0.05, 0.8), st.floats(100, 130), st.floats(0.1, 2.9))
def test_rights_order_the_prices(spot, volatility, call_price, start):
    def value(**terms):
        return priced(bond(coupon_rate=0.03, **terms), HAZARD | {"spot": spot}, volatility, tolerance=1e-2)

    plain, called = value(), value(calls=[{"start": start, "end": 3, "price": call_price}])
    put = value(puts=[{"start": start, "price": 100}])
    assert spot - called.error <= called.price <= plain.price + 2e-2 <= put.price + 4e-2
    assert plain.price >= plain.details["bond_floor"] - plain.error


@given(st.floats(0.01, 1000))
def test_the_price_scales_with_the_face(scale):
    calls = [{"start": 1, "end": 3, "price": 110 * scale}]
    scaled = priced(bond(3, scale, face=100 * scale, coupon_rate=0.03, calls=calls), HAZARD, tolerance=1e-2 * scale)
    unit = priced(bond(coupon_rate=0.03, calls=[calls[0] | {"price": 110}]), HAZARD, tolerance=1e-2)
    assert scaled.price == pytest.approx(scale * unit.price, rel=1e-8)

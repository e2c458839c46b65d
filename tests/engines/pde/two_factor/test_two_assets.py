"""The ADI grid for two assets."""

import math

import pytest

from engines import Refusal
from tests.engines.quadrature.multi_asset.markets import PAYOFFS, assert_greeks_agree, priced
from tests.requests import FIVE_GREEKS, assert_agree, assert_holds, vanilla
from tests.requests import priced as priced_alone

ADI = {"type": "finite_difference", "scheme": "adi"}
AMERICAN = {"exercise": "american"}
BERMUDAN = {"exercise": "bermudan", "exercise_times": {"count": 4}}


@pytest.mark.parametrize("correlation", [-1.0, 0.5, 1.0])
@pytest.mark.parametrize("terms", PAYOFFS, ids=str)
def test_europeans_match_quadrature(terms, correlation):
    exact = priced(terms, correlation=correlation)
    assert_holds(priced(terms, correlation=correlation, method=ADI, tolerance=0.02), exact.price, exact.error)


def test_greeks_on_curves():
    market = {"volatility": ({"times": [0.4, 1.5], "values": [0.15, 0.3]}, 0.3), "greeks": FIVE_GREEKS}
    grid = priced(PAYOFFS[3], method=ADI, tolerance=0.01, **market)
    assert_greeks_agree(grid, priced(PAYOFFS[3], **market))
    assert max(grid.greek_errors["delta"]) < 1e-3


@pytest.mark.parametrize(("spot", "published", "within"), [(90, 8.075, 3e-3), (110, 21.345, 2e-3)])
def test_bermudan_max_call_matches_andersen_and_broadie(spot, published, within):
    """Andersen and Broadie (2004), binomial values."""
    terms = {"payoff": "max", "strike": 100, "expiry": 3, "exercise": "bermudan", "exercise_times": {"count": 9}}
    answer = priced(terms, spot=(spot, spot), volatility=(0.2, 0.2), correlation=0, yields=0.1, tolerance=5e-3)
    assert_holds(answer, published, within)


@pytest.mark.parametrize("exercise", [AMERICAN, BERMUDAN])
@pytest.mark.parametrize("correlation", [-1.0, 0.5])
def test_exchange_with_early_exercise_is_a_put_in_another_unit(exercise, correlation):
    """With the first asset as the unit of account, its yield is the rate (Bjerksund and Stensland 1993)."""
    volatility = math.sqrt(0.2**2 + 0.3**2 - 2 * correlation * 0.06)
    alone = priced_alone(vanilla("put", **exercise), {"spot": 96.0, "rate": 0.08}, volatility, tolerance=1e-5)
    answer = priced({"payoff": "spread", **exercise}, yields=[0.08, 0.02], correlation=correlation, tolerance=5e-3)
    assert_holds(answer, alone.price, alone.error)


@pytest.mark.parametrize(
    ("levels", "terms"),
    [
        ({"lower": 75.0}, AMERICAN),
        ({"lower": 80.0, "upper": 125.0}, {"monitoring": {"count": 5}}),
        ({"upper": {"times": [0.3, 0.7], "values": [120.0, 110.0]}}, BERMUDAN),
        ({"lower": 80.0}, AMERICAN | {"monitoring": {"count": 3}}),
    ],
    ids=str,
)
@pytest.mark.parametrize("other", [[], [{"asset": 0, "lower": 25.0}]])
def test_barriers_match_one_stock(levels, terms, other):
    """The other asset pays nothing, and its barrier is out of reach; but it brings in the mixed derivative."""
    contract = vanilla("put", **levels, **terms) | {"type": "barrier", "knock": "out"}
    alone = priced_alone(contract, {"spot": 96.0}, 0.3, tolerance=1e-4)
    basket = {"payoff": "basket", "weights": [0, 1], "right": "put", "strike": 100, **terms}
    answer = priced(basket | {"barriers": [{"asset": 1, **levels}, *other]}, method=ADI, tolerance=0.01)
    assert_holds(answer, alone.price, alone.error)


def test_barriers_on_independent_assets_multiply():
    terms = {"payoff": "binary_max", "strike": 0, "barriers": [{"asset": 0, "lower": 85}, {"asset": 1, "upper": 130}]}
    market = {"correlation": 0.0, "rate": 0.0, "tolerance": 1e-4}
    first, second = (priced(terms | {"barriers": [barrier]}, **market).price for barrier in terms["barriers"])
    assert_holds(priced(terms, **market), first * second)


def test_american_binary_on_independent_assets_is_a_first_passage():
    market = {"correlation": 0.0, "rate": 0.0, "tolerance": 5e-4}
    survives = {"payoff": "binary_max", "strike": 0}
    first, second = (priced(survives | {"barriers": [{"asset": k, "upper": 120}]}, **market).price for k in (0, 1))
    assert_holds(priced({"payoff": "binary_max", "strike": 120, **AMERICAN}, **market), 1 - first * second)


def test_more_rights_are_worth_more():
    terms = {"payoff": "max", "right": "put", "strike": 100}
    european, bermudan, american = (priced(terms | style, tolerance=5e-3) for style in ({}, BERMUDAN, AMERICAN))
    assert european.price + bermudan.error < bermudan.price < american.price - american.error - bermudan.error


def test_fixed_grids_are_of_second_order_and_extrapolate():
    terms = {"payoff": "spread", "strike": 2.0}
    exact = priced(terms)
    coarse, fine = (priced(terms, method=ADI | {"space_steps": n, "time_steps": n // 2}) for n in (30, 120))
    better = priced(terms, method=ADI | {"space_steps": 60, "extrapolate": True})
    assert (fine.method["space_steps"], fine.method["time_steps"]) == (120, 60)
    assert 8 < abs(coarse.price - exact.price) / abs(fine.price - exact.price) < 32
    assert abs(better.price - exact.price) < abs(fine.price - exact.price) / 10
    assert_agree(coarse, exact)


@pytest.mark.parametrize(
    ("options", "pointer"),
    [({"space_steps": 3}, "/method/space_steps"), ({"space_steps": 50_000}, "/method/space_steps"),
     ({"scheme": "explicit"}, "/method")],
)  # fmt: skip
def test_refusals(options, pointer):
    with pytest.raises(Refusal) as refused:
        priced(PAYOFFS[0], method=ADI | options)
    assert refused.value.errors[0][0] == pointer

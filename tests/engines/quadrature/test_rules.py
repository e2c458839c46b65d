"""The named rules, at a fixed number of points and refined."""

import math

import pytest

from engines import Refusal
from tests.engines.quadrature.references import QUADRATURE, by_quadrature
from tests.requests import asian, assert_holds, barrier, lookback, priced, vanilla

CONTRACTS = [
    barrier(lower=90.0, monitoring={"count": 6}),
    vanilla("put", exercise="bermudan", exercise_times={"count": 6}),
    lookback(right="put", strike="floating", monitoring={"count": 6}),
    asian(fixings={"count": 4}),
]


def miss(**options):
    answer = by_quadrature(vanilla(), method=QUADRATURE | options)
    distance = abs(answer.price - priced(vanilla(), tolerance=1e-10).price)
    assert distance <= answer.error + 1e-10
    return distance


@pytest.mark.parametrize(("rule", "order"), [("trapezoid", 2), ("simpson", 4)])
def test_each_rule_shows_its_order_and_gains_by_extrapolation(rule, order):
    coarse, fine = miss(rule=rule, points=200), miss(rule=rule, points=400)
    assert math.log2(coarse / fine) == pytest.approx(order, abs=0.25)
    assert miss(rule=rule, points=400, extrapolate=True) < fine / 50


def test_gauss_needs_few_points():
    assert miss(points=80) < 1e-9


@pytest.mark.parametrize("contract", CONTRACTS)
@pytest.mark.parametrize(
    "options", [{"rule": "simpson"}, {"rule": "trapezoid"}, {"rule": "simpson", "extrapolate": False}]
)
def test_each_rule_refines_to_the_tolerance(contract, options):
    answer = by_quadrature(contract, method=QUADRATURE | options, tolerance=1e-4)
    assert answer.method["rule"] == options["rule"]
    assert answer.method["extrapolate"] == options.get("extrapolate", True)
    assert_holds(answer, by_quadrature(contract, tolerance=1e-8).price, 1e-8)


@pytest.mark.parametrize(
    ("contract", "options", "model", "pointer"),
    [
        (vanilla(), {"points": 4}, 0.25, "/method/points"),
        (vanilla(), {"points": 10**8}, 0.25, "/method/points"),
        (barrier(lower=90.0), {}, 0.25, "/method"),
        (vanilla(), {}, {"type": "cev", "volatility": 0.25, "beta": 0.5}, "/method"),
    ],
)
def test_refusals_name_the_field(contract, options, model, pointer):
    with pytest.raises(Refusal) as refused:
        by_quadrature(contract, model=model, method=QUADRATURE | options)
    assert refused.value.errors[0][0] == pointer

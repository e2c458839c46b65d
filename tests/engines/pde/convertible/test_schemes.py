"""The named schemes, fixed resolutions, and what is refused."""

import re

import pytest

from engines.errors import Refusal
from tests.bonds import GRID, HAZARD, SPREAD, bond
from tests.requests import assert_holds, priced

CONTRACT = bond(coupon_rate=0.04, calls=[{"start": 1, "end": 3, "price": 110}])
RATES = {"short_rate": {"mean_reversion": 0.1, "volatility": 0.01, "correlation": 0.2}}


@pytest.mark.parametrize("scheme", ["explicit", "implicit", "crank_nicolson"])
@pytest.mark.parametrize("credit", [SPREAD, HAZARD])
def test_each_scheme_reaches_the_value(scheme, credit):
    best = priced(CONTRACT, credit, tolerance=1e-3)
    assert_holds(priced(CONTRACT, credit, method=GRID | {"scheme": scheme}, tolerance=0.1), best.price, best.error)
    fixed = priced(CONTRACT, credit, method=GRID | {"scheme": scheme, "space_steps": 400})
    assert fixed.method["space_steps"] == 400
    assert abs(fixed.price - best.price) <= fixed.error + best.error < 0.2


def test_the_implicit_scheme_is_of_first_order_in_time():
    coarse, middle, fine = (
        priced(bond(), method=GRID | {"scheme": "implicit", "space_steps": 300, "time_steps": steps}).price
        for steps in (40, 80, 160)
    )
    assert (middle - coarse) / (fine - middle) == pytest.approx(2, abs=0.2)


def test_an_unstable_grid_is_refused_with_one_that_works():
    method = GRID | {"scheme": "explicit", "space_steps": 200, "time_steps": 20}
    with pytest.raises(Refusal, match="unstable") as refused:
        priced(CONTRACT, method=method)
    enough = int(re.search(r"at least ([\d,]+)", str(refused.value))[1].replace(",", ""))
    assert priced(CONTRACT, method=method | {"time_steps": enough}).error < 0.3


def test_adi_at_a_fixed_resolution():
    fixed = priced(CONTRACT, RATES, method=GRID | {"scheme": "adi", "space_steps": 120}, tolerance=0.02)
    assert (fixed.method["time_steps"], fixed.method["rate_steps"]) == (120, 30)
    assert fixed.error < 0.1


@pytest.mark.parametrize(
    ("market", "options", "words"),
    [
        ({}, {"scheme": "adi"}, "short_rate"),
        (RATES, {"scheme": "implicit"}, "adi"),
        ({}, {"early_exercise": "psor"}, "policy_iteration"),
        ({}, {"space_steps": 3}, "space_steps"),
        ({}, {"space_steps": 100_000, "time_steps": 100_000}, "time_limit"),
    ],
)
def test_refusals_name_the_cure(market, options, words):
    with pytest.raises(Refusal, match=words):
        priced(CONTRACT, market, method=GRID | options)

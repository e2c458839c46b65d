"""The stored surface against fresh prices at later times and other spots."""

import numpy as np
import pytest

from engines.pde.options.surface import value_surface
from tests.engines.pde.options.on_grid import problem_of
from tests.requests import barrier, priced, vanilla

TIMES, SPOTS = np.array([0.0, 0.35, 0.9]), np.array([55.0, 88.0, 100.0, 131.0])


@pytest.mark.parametrize(
    "contract",
    [
        vanilla(),
        vanilla("put", exercise="american"),
        barrier(lower=85, rebate=2),
        barrier("in", right="put", upper=125),
    ],
)
def test_each_entry_is_the_price_of_the_aged_contract(contract):
    surface = value_surface(problem_of(contract), TIMES, SPOTS)
    for row, time in enumerate(TIMES):
        for column, spot in enumerate(SPOTS):
            fresh = priced(contract | {"expiry": 1 - time}, {"spot": spot}, tolerance=1e-6, greeks=["delta", "gamma"])
            expected = fresh.price, fresh.greeks["delta"], fresh.greeks["gamma"]
            assert [table[row, column] for table in surface] == pytest.approx(expected, abs=2e-3)


def test_expiry_itself_is_not_on_the_surface():
    with pytest.raises(ValueError, match="before expiry"):
        value_surface(problem_of(vanilla()), np.array([1.0]), SPOTS)

"""The series for a long basket, against the same rule summed with exact roots and normal masses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.numerics.cubature import product_grid
from engines.quadrature.multi_asset.basket_kernel import basket_product
from engines.quadrature.multi_asset.basket_series import product_growths, series_sums


def drawn(seed, steepest, strike, sign):
    random = np.random.default_rng(seed)
    amounts, direction = random.uniform(5, 40, 4), steepest * random.uniform(0.05, 1, 4)
    loadings = steepest * random.uniform(-0.5, 0.5, (4, 3))
    return (amounts, direction, strike, sign), loadings, product_grid((6, 5, 3))


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.floats(0.001, 3), st.floats(1, 1000), st.sampled_from([-1.0, 1.0]))
def test_the_remainder_bounds_the_error(seed, steepest, strike, sign):
    basket, loadings, (counts, nodes, weights) = drawn(seed, steepest, strike, sign)
    exact = basket_product(*basket, loadings, counts, nodes, weights, False, 0.0)[0]
    row, error = series_sums(*basket, product_growths(loadings, counts, nodes, weights.size), weights)
    assert not abs(row[0] - exact) > error + 1e-11
    assert basket_product(*basket, loadings, counts, nodes, weights, False, 1e-7)[0] == pytest.approx(exact, abs=1e-7)


def test_an_ordinary_basket_is_well_within_its_reach():
    basket, loadings, (counts, nodes, weights) = drawn(1, 0.3, 90.0, 1.0)
    exact = basket_product(*basket, loadings, counts, nodes, weights, False, 0.0)
    row, error = series_sums(*basket, product_growths(loadings, counts, nodes, weights.size), weights)
    assert error < 1e-6
    assert row == pytest.approx(exact, abs=1e-3)

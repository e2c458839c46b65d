"""The fit recovers the order and the limit of sequences that were made from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engines.studies.fitting import fit_convergence


@given(st.floats(0.5, 4), st.floats(1, 100), st.sampled_from([-3.0, 0.5]), st.integers(2, 7))
def test_a_power_law_gives_its_order_and_its_limit(order, limit, scale, count):
    sizes = 5 * 2 ** np.arange(count)[::-1]
    fit = fit_convergence(sizes, limit + scale * sizes**-order, limit, 0.0)
    assert fit.order == pytest.approx(order, abs=1e-3) and fit.limit == pytest.approx(limit, abs=1e-6)


def test_the_limit_owes_nothing_to_a_wrong_reference():
    sizes = 10 * 2 ** np.arange(6)
    assert fit_convergence(sizes, 7 + 2 / sizes, 6.99, 0.0).limit == pytest.approx(7, abs=1e-6)


def test_points_lost_in_the_references_error_do_not_flatten_the_order():
    sizes = 10 * 2 ** np.arange(12)
    assert fit_convergence(sizes, 7 + 50 / sizes**2, 7 - 1e-5, 1e-4).order == pytest.approx(2, abs=0.02)


def test_an_oscillating_error_gives_the_order_of_its_envelope():
    sizes = np.arange(10, 1000)
    fit = fit_convergence(sizes, 7 + np.sin(sizes) / sizes, 7, 0.0)
    assert fit.order == pytest.approx(1, abs=0.1) and fit.limit == pytest.approx(7, abs=2e-5)


@pytest.mark.parametrize(
    ("sizes", "prices", "expected"),
    [([10], [7.1], (None, None)), ([10, 10], [7.1, 7.2], (None, None)), ([10, 20, 40], [7.0] * 3, (None, 7.0))],
)
def test_points_that_cannot_show_an_order_give_none(sizes, prices, expected):
    assert fit_convergence(sizes, prices, 7, 0.0) == expected


def test_a_diverging_series_has_a_negative_order_and_no_limit():
    assert fit_convergence([10, 20, 40], [8, 9, 11], 7, 0.0) == (pytest.approx(-1), None)


def test_coarse_points_that_stray_do_not_spoil_the_limit():
    sizes = 16 * 2 ** np.arange(7)
    prices = 7 - 50 / sizes**2 * np.array([1.6, 0.7, 1.2, 0.9, 1.1, 0.95, 1.0])
    assert abs(fit_convergence(sizes, prices, 7, 0.0).limit - 7) < abs(prices[-1] - 7) / 2

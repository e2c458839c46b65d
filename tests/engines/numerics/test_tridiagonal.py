"""Tridiagonal solvers against dense algebra and the complementarity conditions."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engines.numerics import tridiagonal


def system(seed, size):
    random = np.random.default_rng(seed)
    lower, upper = -random.uniform(0, 5, (2, size))
    diagonal = 1 - lower - upper
    dense = np.diag(diagonal) + np.diag(lower[1:], -1) + np.diag(upper[:-1], 1)
    return (lower, diagonal, upper), dense, random


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_both_linear_solvers_match_a_dense_one(seed, size):
    bands, dense, random = system(seed, size)
    known, factors = random.normal(size=size), np.empty((3, size))
    once, again = np.empty((2, size))
    tridiagonal.solve(*bands, known, once, np.empty(size))
    tridiagonal.factor(*bands, factors)
    tridiagonal.solve_factored(factors, known, again)
    assert once == pytest.approx(np.linalg.solve(dense, known), abs=1e-13)
    assert again == pytest.approx(once, abs=1e-13)


@settings(derandomize=True, deadline=None, max_examples=25)
@given(st.integers(0, 10**6), st.integers(1, 40))
def test_policy_iteration_meets_the_complementarity_conditions(seed, size):
    bands, dense, random = system(seed, size)
    known, obstacle, out = *random.normal(size=(2, size)), np.empty(size)
    tridiagonal.solve_by_policy(*bands, known, obstacle, random.random(size) < 0.5, out, np.empty(size))
    assert np.minimum(dense @ out - known, out - obstacle) == pytest.approx(0, abs=1e-12)

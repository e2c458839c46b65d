import math
from functools import partial

import numpy as np
import pytest

from engines.numerics.cubature import SobolRules, SparseRules, TensorRules, product_rule


def exponential(points, weights, fineness):
    """Its mean is e^(0.02 × dimensions)."""
    return np.array([np.exp(0.2 * points.sum(axis=0)) @ weights])


@pytest.mark.parametrize(
    ("rules", "dimensions", "reached"),
    [
        (TensorRules(partial(product_rule, exponential), [0.04] * 3), 3, 1e-8),
        (SparseRules(exponential, 7), 7, 1e-3),
        (SobolRules(exponential, 2), 2, 1e-3),
        (SobolRules(exponential, 9), 9, 1e-2),
    ],
)
def test_each_level_bounds_its_error(rules, dimensions, reached):
    for _ in range(3):
        rules.advance()
        value, error = rules.errors([row[0] for row in rules.rows])
        assert abs(value - math.exp(0.02 * dimensions)) <= error
    assert error < reached


def test_sparse_rule_is_exact_to_its_degree():
    rules = SparseRules(lambda z, w, _: np.array([z[0] ** 6, z[1] ** 4 * z[4] ** 2, (z[0] * z[2] * z[5]) ** 2]) @ w, 6)
    rules.advance()
    assert rules.rows[-1] == pytest.approx([15.0, 3.0, 1.0], abs=1e-11)

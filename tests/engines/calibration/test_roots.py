"""The search for a root, on functions whose roots are known and whose values are as poor as the tolerance allows."""

import math

import pytest

from engines.calibration.roots import find_root


def blurred(function, floor=0.0):
    return lambda x, tolerance: (function(x) + 0.1 * max(tolerance, floor), max(tolerance, floor))


@pytest.mark.parametrize("guess", [0.02, 0.2, 0.33, 0.36, 0.41, 0.45, 1.0])
def test_loose_values_on_the_way_do_not_loosen_the_root(guess):
    root = find_root(blurred(lambda x: 40 * (x - 0.37) + (x - 0.37) ** 2), guess, 41, (0, 10), 1e-6, math.inf)
    assert abs(root.x - 0.37) <= root.error <= 1e-6


@pytest.mark.parametrize("guess", [0.05, 0.3, 2.0])
def test_a_flat_stretch_is_bracketed(guess):
    root = find_root(blurred(lambda x: (x - 0.3) ** 7, 1e-8), guess, 0.1, (0, 10), 1e-6, math.inf)
    assert abs(root.x - 0.3) <= root.error < 0.15

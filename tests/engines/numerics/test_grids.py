"""Grids hit their anchors and nest; differences and interpolation are exact for polynomials."""

import numpy as np
import pytest

from engines.numerics import grids

ANCHORS, CENTRES, WIDTHS = np.array([-3.0, -0.2, 0.5, 4.0]), np.array([-0.2, 0.5]), np.array([0.01, 0.3])
COUNTS = np.array([9, 8, 5])


def test_nodes_hit_the_anchors_and_nest():
    counts = grids.share_cells(ANCHORS, CENTRES, WIDTHS, 30)
    coarse, fine = (grids.concentrated(ANCHORS, counts * factor, CENTRES, WIDTHS) for factor in (1, 2))
    assert abs(counts.sum() - 30) <= 1
    assert set(ANCHORS) <= set(coarse)
    assert (np.diff(fine) > 0).all()
    assert fine[::2] == pytest.approx(coarse, abs=1e-13)


def test_weights_are_exact_for_a_parabola_and_never_negative():
    below, above = grids.neighbour_weights(0.1, 0.2, 3.0, 2.0)
    assert below * (0.01 - 0.1) + above * (0.04 + 0.2) == pytest.approx(3.0 * 2 + 2.0)
    assert min(grids.neighbour_weights(0.1, 0.2, 1e-6, 2.0)) == 0


def test_interpolation_is_exact_for_a_cubic():
    nodes, curve = grids.concentrated(ANCHORS, COUNTS, CENTRES, WIDTHS), np.polynomial.Polynomial([1, -2, 0.5, 0.3])
    places, out = np.linspace(-3, 4, 50), np.empty(50)
    grids.resample(nodes, curve(nodes), places, out)
    assert out == pytest.approx(curve(places))
    assert grids.read_off(nodes, curve(nodes), 0.1, 6) == pytest.approx([curve.deriv(k)(0.1) for k in range(3)])

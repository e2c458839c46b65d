"""The sequences, the inverse normal and the bridge, against SciPy and against their defining properties."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import ndtri
from scipy.stats import kstest

from engines.numerics.bridge import Bridge
from engines.numerics.congruential import fill_polar
from engines.numerics.faure import Faure
from engines.numerics.inverse_normal import inverse_normal, to_normals
from engines.numerics.sobol import Sobol


def points(kind, dimensions, count, first=0, scrambles=1):
    out = np.empty((dimensions * scrambles, count))
    kind(dimensions, np.random.default_rng(7), scrambles).fill(first, out)
    return out


def boxes(first, second, across, down):
    return len(set(zip((first * across).astype(int), (second * down).astype(int), strict=True)))


def test_quantiles_match_scipy_in_the_bulk_and_both_tails():
    tails = 10.0 ** -np.arange(1, 16)
    chances = np.concatenate([np.random.default_rng(1).random(20_000), tails, 1 - tails])
    found = chances.copy()
    to_normals(found)
    assert np.abs(found - ndtri(chances)).max() < 1e-11
    assert inverse_normal(1e-200) == pytest.approx(ndtri(1e-200), rel=1e-14)


def test_a_uniform_of_zero_gives_a_finite_draw():
    zero = np.zeros(1)
    to_normals(zero)
    assert -10 < zero[0] < -8


def test_sobol_is_stratified_in_every_dimension_and_a_net_in_the_first_two():
    found = points(Sobol, 300, 1024)
    assert (np.sort((found * 1024).astype(int)) == np.arange(1024)).all()
    assert all(boxes(found[0], found[1], 2**k, 2 ** (10 - k)) == 1024 for k in range(11))


def test_faure_is_a_net_in_every_pair_of_dimensions():
    found = points(Faure, 5, 125)
    pairs = [(i, j) for i in range(5) for j in range(i)]
    assert all(boxes(found[i], found[j], 5**k, 5 ** (3 - k)) == 125 for i, j in pairs for k in range(4))


@pytest.mark.parametrize("kind", [Sobol, Faure])
@given(first=st.integers(0, 700), count=st.integers(1, 300))
def test_a_sequence_can_be_entered_anywhere(kind, first, count):
    assert (points(kind, 3, count, first) == points(kind, 3, 1000)[:, first : first + count]).all()


@pytest.mark.parametrize("kind", [Sobol, Faure])
def test_one_point_is_uniform_over_scrambles(kind):
    assert kstest(points(kind, 1, 1, 5, scrambles=2000)[:, 0], "uniform").pvalue > 0.001


def test_the_polar_method_follows_the_textbook_recurrence():
    state, expected = 1, []
    while len(expected) < 12:
        pair = [2 * (state := 39373 * state % (2**31 - 1)) / (2**31 - 1) - 1 for _ in range(2)]
        if (square := pair[0] ** 2 + pair[1] ** 2) <= 1:
            expected += [u * math.sqrt(-2 * math.log(square) / square) for u in pair]
    found = np.empty((3, 4))
    assert fill_polar(1, found) == state
    assert found.T.ravel() == pytest.approx(expected, rel=1e-12)


@given(st.lists(st.floats(0.01, 1), min_size=2, max_size=20))
def test_the_bridge_is_orthogonal_and_its_first_draw_alone_sets_the_end(lengths):
    matrix = Bridge(np.array(lengths)).increments(np.eye(len(lengths)))
    assert matrix @ matrix.T == pytest.approx(np.eye(len(lengths)), abs=1e-12)
    assert np.sqrt(lengths) @ matrix == pytest.approx([math.sqrt(sum(lengths))] + [0] * (len(lengths) - 1), abs=1e-12)

"""The call-free special functions: right to rounding, and really vectorised."""

import platform
import re

import mpmath as mp
import numba
import numpy as np
import pytest

from engines.numerics.special import EPSILON, erfcx, exp, log, normal_cdf


@pytest.mark.parametrize(
    ("ours", "exact", "points", "units"),
    [
        (exp, mp.exp, np.linspace(-700, 700, 501), lambda x: 2),
        (log, mp.log, np.geomspace(1e-300, 1e300, 500), lambda x: 2),
        (log, mp.log, np.linspace(0.5, 2, 500), lambda x: 2),
        (erfcx, lambda x: mp.exp(x * x) * mp.erfc(x), np.geomspace(1e-6, 1e6, 500), lambda x: 6),
        (normal_cdf, mp.ncdf, np.linspace(-37, 8, 500), lambda x: 6 + x * x),
    ],
)
def test_is_right_to_rounding(ours, exact, points, units):
    with mp.workdps(40):
        for x in points:
            assert abs(ours(x) / exact(mp.mpf(x)) - 1) <= units(x) * EPSILON, x


@pytest.mark.skipif(platform.machine() != "x86_64", reason="reads x86 assembly")
@pytest.mark.parametrize("function", [exp, log, normal_cdf])
def test_a_loop_over_it_uses_vector_instructions(function):
    @numba.njit(error_model="numpy")
    def apply(values):
        for i in range(values.size):
            values[i] = function(values[i])

    apply(np.ones(1))
    assert len(re.findall(r"(?:mul|fmadd\d+)pd", apply.inspect_asm(apply.signatures[0]))) >= 10

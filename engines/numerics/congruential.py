"""Normal draws from the linear congruential generator x ← 39373·x mod (2³¹ − 1), by Marsaglia's polar method."""

import math

from engines.numerics.jit import Array, kernel

MULTIPLIER = 39373
MODULUS = 2**31 - 1
CAPACITY = 1_600_000_000
"""The normal draws in one period, to be safe: the polar method keeps π/4 of the pairs."""


@kernel
def fill_polar(state: int, out: Array) -> int:
    """Fill `out[dimension, path]` a path at a time, from `state` in [1, MODULUS); returns the state to go on from."""
    spare, has_spare = 0.0, False
    for path in range(out.shape[1]):
        for dimension in range(out.shape[0]):
            if has_spare:
                out[dimension, path], has_spare = spare, False
                continue
            u, v, square = 0.0, 0.0, 2.0
            while square > 1.0:
                first = state * MULTIPLIER % MODULUS
                state = first * MULTIPLIER % MODULUS
                u, v = 2.0 * first / MODULUS - 1.0, 2.0 * state / MODULUS - 1.0
                square = u * u + v * v
            scale = math.sqrt(-2.0 * math.log(square) / square)
            out[dimension, path], spare, has_spare = u * scale, v * scale, True
    return state

"""Scrambled Sobol points: Joe and Kuo's (2008) direction numbers, from SciPy, under Matoušek's (1998) random linear
scramble and a digital shift. Each point is uniform, so independent scrambles give an unbiased mean and its error.
"""

from functools import cache
from importlib.resources import files

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.special import float_from_bits

MAX_DIMENSIONS = 21201
BITS = 32
"""A sequence has 2^BITS points."""

_DIGITS = 51
_ONE = 0x3FF0000000000001
"""The bits of 1 + 2^−52; the last one centres a point in its cell, so that it is never 0 or 1."""


@cache
def _table() -> tuple[IntArray, IntArray]:
    # Reading the file spares each worker the import of scipy.stats, which takes most of a second.
    with files("scipy").joinpath("stats", "_sobol_direction_numbers.npz").open("rb") as file, np.load(file) as table:
        return np.ascontiguousarray(table["poly"], np.int64), np.ascontiguousarray(table["vinit"], np.int64)


@cache
def _directions(dimensions: int) -> IntArray:
    polynomials, initial = _table()
    directions = np.empty((dimensions, BITS), np.int64)
    _fill_directions(polynomials, initial, directions)
    return directions


@kernel
def _fill_directions(polynomials: IntArray, initial: IntArray, out: IntArray) -> None:
    """Bratley and Fox's (1988) recurrence. Entry j is an odd number below 2^(j+1)."""
    for d in range(out.shape[0]):
        degree = 0
        while polynomials[d] >> (degree + 1):
            degree += 1
        for j in range(BITS):
            if j < degree or d == 0:
                out[d, j] = initial[d, j] if d else 1
                continue
            value = out[d, j - degree]
            for k in range(1, degree + 1):
                if (polynomials[d] >> (degree - k)) & 1:
                    value ^= out[d, j - k] << k
            out[d, j] = value


@kernel
def _scramble(directions: IntArray, noise: IntArray, out: IntArray) -> None:
    """Multiply by a random unit lower-triangular matrix over GF(2), whose columns come from `noise`."""
    for d in range(out.shape[0]):
        for j in range(BITS):
            total = 0
            for digit in range(j + 1):
                lead = 1 << (_DIGITS - 1 - digit)
                total ^= (lead | (noise[d, digit] & (lead - 1))) * ((directions[d, j] >> (j - digit)) & 1)
            out[d, j] = total << 1
        out[d, BITS] = (noise[d, BITS] << 1) | _ONE


@kernel
def _fill_points(scrambled: IntArray, first: int, out: Array) -> None:
    count = out.shape[1]
    span, span_bits = 1, 0
    while span < min(count, 256):
        span, span_bits = 2 * span, span_bits + 1
    low = np.zeros(span, np.int64)
    for d in range(out.shape[0]):
        # A point is the XOR of the directions that its index picks: a table covers the low bits, a run at a time.
        for bit in range(span_bits):
            direction, half = scrambled[d, bit], 1 << bit
            upper = low[half:]
            for i in range(half):
                upper[i] = low[i] ^ direction
        done = 0
        while done < count:
            index = first + done
            high, rest, bit = scrambled[d, BITS], index >> span_bits, span_bits
            while rest:
                high, rest, bit = high ^ (scrambled[d, bit] * (rest & 1)), rest >> 1, bit + 1
            table, row = low[index & (span - 1) :], out[d, done:]
            run = min(table.size, row.size)
            for i in range(run):
                row[i] = float_from_bits(high ^ table[i]) - 1.0
            done += run


class Sobol:
    """Independent scrambles of the sequence, in at most `MAX_DIMENSIONS`. The first 2^m points of each are balanced."""

    def __init__(self, dimensions: int, generator: np.random.Generator, scrambles: int = 1) -> None:
        directions = _directions(min(1 << dimensions.bit_length(), MAX_DIMENSIONS))[:dimensions]
        noise = generator.integers(0, 1 << _DIGITS, (dimensions * scrambles, BITS + 1))
        self._scrambled = np.empty_like(noise)
        _scramble(directions.repeat(scrambles, axis=0), noise, self._scrambled)

    def fill(self, first: int, out: Array) -> None:
        """Set the C-ordered `out[dimension × scrambles + scramble, i]` to point `first` + i, which lies in (0, 1)."""
        _fill_points(self._scrambled, first, out)

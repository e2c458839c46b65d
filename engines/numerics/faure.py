"""Faure's (1982) sequence under a random linear scramble and a digital shift, so that each point is uniform."""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel


def prime_from(number: int) -> int:
    """The smallest prime that is not below `number`."""
    number = max(number, 2)
    while any(number % divisor == 0 for divisor in range(2, math.isqrt(number) + 1)):
        number += 1
    return number


@kernel
def _fill_points(matrices: IntArray, shifts: IntArray, base: int, first: int, out: Array) -> None:
    places = shifts.shape[1]
    index, digits = np.empty(places, np.int64), np.empty(places, np.int64)
    for row in range(out.shape[0]):
        rest = first
        for j in range(places):
            index[j], rest = rest % base, rest // base
        for k in range(places):
            total = shifts[row, k]
            for j in range(places):
                total += matrices[row, k, j] * index[j]
            digits[k] = total % base
        for i in range(out.shape[1]):
            whole, cells = 0, 1
            for k in range(places):
                whole, cells = whole * base + digits[k], cells * base
            out[row, i] = (whole + 0.5) / cells
            # Counting on adds one, modulo the base, to each digit of the index up to the first that does not carry.
            for j in range(places):
                for k in range(places):
                    total = digits[k] + matrices[row, k, j]
                    digits[k] = total - base if total >= base else total
                index[j] += 1
                if index[j] < base:
                    break
                index[j] = 0


class Faure:
    """Independent scrambles of the sequence, each of at least 2^32 points. The first `base`^m points are balanced."""

    def __init__(self, dimensions: int, generator: np.random.Generator, scrambles: int = 1) -> None:
        base = self.base = prime_from(dimensions)
        places = math.ceil(32 / math.log2(base))
        pascal = np.array([[math.comb(j, k) % base for j in range(places)] for k in range(places)])
        powers = [np.eye(places, dtype=np.int64)]
        for _ in range(dimensions - 1):
            powers.append(powers[-1] @ pascal % base)
        rows = dimensions * scrambles
        mixers = np.tril(generator.integers(0, base, (rows, places, places)), -1)
        mixers[:, range(places), range(places)] = generator.integers(1, base, (rows, places))
        self._matrices = mixers @ np.repeat(powers, scrambles, axis=0) % base
        self._shifts = generator.integers(0, base, (rows, places))

    def fill(self, first: int, out: Array) -> None:
        """Set the C-ordered `out[dimension × scrambles + scramble, i]` to point `first` + i, which lies in (0, 1)."""
        _fill_points(self._matrices, self._shifts, self.base, first, out)

"""Brownian-bridge construction: the first draw fixes the end of the path, and each later one bisects an interval."""

import math
from collections import deque

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel


@kernel
def _bisect(slots: IntArray, turns: Array, draws: Array, out: Array) -> None:
    # An interval's standardised increment is kept in the row of its first step; a rotation splits it in two.
    for i in range(out.shape[1]):
        out[0, i] = draws[0, i]
    for cut in range(slots.shape[0]):
        left, right, fresh = out[slots[cut, 0]], out[slots[cut, 1]], draws[cut + 1]
        cosine, sine = turns[cut, 0], turns[cut, 1]
        for i in range(left.size):
            whole, new = left[i], fresh[i]
            left[i], right[i] = cosine * whole + sine * new, sine * whole - cosine * new


class Bridge:
    """An orthogonal map from draws in order of importance to the standardised increments of steps of these lengths."""

    def __init__(self, lengths: Array) -> None:
        times = np.append(0.0, np.cumsum(lengths)).tolist()
        slots, turns = [], []
        waiting = deque([(0, lengths.size)])
        while waiting:
            left, right = waiting.popleft()
            if right - left > 1:
                middle = (left + right) // 2
                share = (times[middle] - times[left]) / (times[right] - times[left])
                slots.append((left, middle))
                turns.append((math.sqrt(share), math.sqrt(1 - share)))
                waiting += [(left, middle), (middle, right)]
        self._slots, self._turns = np.array(slots, np.int64).reshape(-1, 2), np.array(turns).reshape(-1, 2)

    def increments(self, draws: Array) -> Array:
        """From the C-ordered `draws[rank, path]` to increments `[step, path]`."""
        out = np.empty_like(draws)
        _bisect(self._slots, self._turns, draws, out)
        return out

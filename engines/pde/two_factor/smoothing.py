"""Kinks and jumps averaged over a hat one cell wide, wherever and at whatever angle they cross the grid.

Sampled at the nodes, they would leave an error that jumps about with the resolution and cannot be extrapolated.
"""

import numpy as np

from engines.numerics.jit import Array, kernel


@kernel
def _averaged(excess: Array, is_step: bool, sharpness: float) -> Array:
    rows, columns = excess.shape
    out = np.empty((rows, columns))
    for j in range(rows):
        under, own, over = excess[max(j - 1, 0)], excess[j], excess[min(j + 1, rows - 1)]
        for i in range(columns):
            # The cell that counts is the one towards the zero, in the direction in which the excess changes faster.
            side = 1.0 if own[i] > 0 else -1.0
            left, right = side * own[max(i - 1, 0)], side * own[min(i + 1, columns - 1)]
            distance = side * own[i]
            width = sharpness * (distance - min(left, right, side * under[i], side * over[i]))
            near = 1.0 - distance / width if width > distance else 0.0
            if is_step:
                out[j, i] = (1.0 + side - side * near * near) / 2
            else:
                out[j, i] = max(own[i], 0.0) + (width * near**3 / 6 if near else 0.0)
    return out


class Smoother:
    """max(·, 0) and the unit step, of functions given at the nodes. If not `active`, they are sampled as they are."""

    def __init__(self, active: bool) -> None:
        self._sharpness = float(active)

    def ramp(self, excess: Array) -> Array:
        return _averaged(excess, False, self._sharpness)

    def step(self, excess: Array) -> Array:
        return _averaged(excess, True, self._sharpness)

    def larger(self, first: Array, second: Array) -> Array:
        return second + self.ramp(first - second)

    def inside(self, prices: Array, lower: float, upper: float) -> Array:
        """The share of each node that lies between two levels; one that is not positive and finite is absent."""
        share = self.step(prices - lower) if lower > 0 else np.ones_like(prices)
        return share - self.step(prices - upper) if upper < np.inf else share

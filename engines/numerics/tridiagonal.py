"""Tridiagonal systems, and the same with an obstacle under the solution.

Row i reads lower[i]·x[i−1] + diagonal[i]·x[i] + upper[i]·x[i+1] = known[i]; lower[0] and upper[−1] play no part, but
must be finite. There is no pivoting, so the matrix should be diagonally dominant. Nothing here allocates: `work` is
scratch of the rows' length. `out` may be `known` unless a function says otherwise.
"""

import numpy as np
from numpy.typing import NDArray

from engines.numerics.jit import Array, kernel

Flags = NDArray[np.bool_]


@kernel
def solve(lower: Array, diagonal: Array, upper: Array, known: Array, out: Array, work: Array) -> None:
    """Thomas's algorithm, for a matrix that is used once."""
    ratio = value = 0.0
    for i in range(out.size):
        inverse = 1.0 / (diagonal[i] - lower[i] * ratio)
        ratio = work[i] = upper[i] * inverse
        value = out[i] = (known[i] - lower[i] * value) * inverse
    for i in range(out.size - 2, -1, -1):
        value = out[i] = out[i] - work[i] * value


@kernel
def factor(lower: Array, diagonal: Array, upper: Array, factors: Array) -> None:
    """Fill the three rows of `factors` for `solve_factored`, which needs no division and is several times quicker."""
    ratio = 0.0
    for i in range(diagonal.size):
        inverse = factors[1, i] = 1.0 / (diagonal[i] - lower[i] * ratio)
        factors[0, i] = lower[i] * inverse
        ratio = factors[2, i] = upper[i] * inverse


@kernel
def solve_factored(factors: Array, known: Array, out: Array) -> None:
    """Solve with the result of `factor`."""
    value = 0.0
    for i in range(out.size):
        value = out[i] = known[i] * factors[1, i] - factors[0, i] * value
    for i in range(out.size - 2, -1, -1):
        value = out[i] = out[i] - factors[2, i] * value


@kernel
def solve_by_policy(
    lower: Array, diagonal: Array, upper: Array, known: Array, obstacle: Array, held: Flags, out: Array, work: Array
) -> int:
    """Howard's policy iteration for min(A·x − known, x − obstacle) = 0; returns the number of solves.

    `held` marks the rows that lie on the obstacle: a guess on the way in, the answer on the way out. `out` must not be
    `known`. For an M-matrix it ends within as many solves as there are rows (Reisinger and Witte, 2012).
    """
    size = out.size
    for solves in range(1, size + 2):
        ratio = value = 0.0
        for i in range(size):
            if held[i]:
                ratio, value = 0.0, obstacle[i]
            else:
                inverse = 1.0 / (diagonal[i] - lower[i] * ratio)
                ratio, value = upper[i] * inverse, (known[i] - lower[i] * value) * inverse
            work[i], out[i] = ratio, value
        for i in range(size - 2, -1, -1):
            value = out[i] = out[i] - work[i] * value
        settled = True
        for i in range(size):
            # A row changes sides only for more than rounding, or ties would flip for ever.
            slack = 1e-15 * abs(out[i]) + 1e-300
            if held[i]:
                below = lower[i] * out[i - 1] if i else 0.0
                above = upper[i] * out[i + 1] if i < size - 1 else 0.0
                wrong = below + diagonal[i] * (out[i] + slack) + above < known[i]
            else:
                wrong = out[i] + slack < obstacle[i]
            if wrong:
                held[i], settled = not held[i], False
        if settled:
            return solves
    return size + 1

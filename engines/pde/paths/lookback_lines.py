"""Which extremes get a line, when they are observed on dates.

An observation leaves a kink in the stock, which needs short cells. The value is smooth in the extreme, so a few lines
do, and the diagonal between them, where the stock is the extreme, is a polynomial.
"""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, borrowing, kernel

_POINTS = 6
_WIDEST_GAP = 0.15
"""In the log of the stock. A polynomial through prices that grow faster than this would swing between them."""
_BESIDE_A_BARRIER = 8
"""Nodes on either side that all have a line. Beyond them the gaps grow with the distance, or the lines stop."""


def sparse_lines(logs: Array, first: int, floor: int, ceiling: int) -> IntArray:
    """Nodes from `first` up, as many as the root of their number or so. `logs` are those of the nodes' stocks.

    `floor` and `ceiling` are the barriers' nodes, 0 and past the last if there is none.
    """
    cells = np.arange(first, min(max(first, ceiling) + _BESIDE_A_BARRIER, logs.size - 1))
    barriers = np.array([node for node in (floor, ceiling) if 0 < node < logs.size])
    away = np.abs(cells + 0.5 - barriers[:, None]).min(0, initial=math.inf)
    wanted = np.maximum(np.abs(np.diff(logs)[cells]) / _WIDEST_GAP, _BESIDE_A_BARRIER / away)
    shares = np.clip(wanted, min(math.sqrt(12 / logs.size), 1.0), 1.0)
    progress = np.append(0.0, np.cumsum(shares))
    nodes = np.interp(np.linspace(0, progress[-1], round(progress[-1]) + 2), progress, np.arange(progress.size))
    return first + np.unique(np.rint(nodes).astype(np.int64))


@borrowing
@kernel
def fill_diagonal(values: Array, places: Array, lines: IntArray, out: Array) -> None:
    """The value when the stock and the extreme are both at a node, from the first line's on. One line is scaled."""
    for i in range(lines[0], places.size):
        out[i] = values[lines[0], 0] * places[i] / places[lines[0]] if lines.size == 1 else 0.0
    for j in range(lines.size if lines.size > 1 else 0):
        out[lines[j]] = values[lines[j], j]
    for j in range(lines.size - 1):
        # Values come from larger extremes, so a stencil that leaned on smaller ones at the top would be unstable.
        points = min(_POINTS, 2 * (lines.size - 1 - j), lines.size)
        start = max(j + 1 - points // 2, 0)
        for k in range(start, start + points):
            own = out[lines[k]]
            for other in range(start, start + points):
                own /= places[lines[k]] - places[lines[other]] if other != k else 1.0
            for i in range(lines[j] + 1, lines[j + 1]):
                term = own
                for other in range(start, start + points):
                    term *= places[i] - places[lines[other]] if other != k else 1.0
                out[i] += term

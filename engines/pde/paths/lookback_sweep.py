"""The backward sweep for a lookback: one line in the stock for each value of the extreme.

Places are the stock, negated for a minimum, so that the extreme is always the larger. Line j belongs to the extreme at
node `first` + j. Under continuous monitoring it ends there, where the value does not depend on the extreme; that gives
its end from the lines beyond, which are solved before it. When the value is homogeneous in the stock and the extreme,
one line does for all. Values are discounted to valuation, and are stored as [node, line].
"""

import numpy as np

from engines.numerics.jit import Array, IntArray, inline, kernel
from engines.numerics.tridiagonal import Flags
from engines.pde.paths.lookback_stage import AMERICAN, CONTINUOUS, SIDE, payoff, solve_stage
from engines.pde.paths.stock_line import MATRIX_ROWS, REPEAT, extrapolate, fill_matrix, pay_dividend

# Columns of `dated`, after the three of a dividend.
OBSERVED, DATED_FLOOR, DATED_CEILING, DATED_DISCOUNT = range(3, 7)


@kernel
def sweep(
    places: Array,
    first: int,
    lines: int,
    terms: Array,
    stages: Array,
    intervals: IntArray,
    dated: Array,
    local_model: Array,
) -> tuple[Array, Flags]:
    """Rows of: the first line and the diagonal at valuation, then both a step later. And where line 0 is exercised."""
    size = places.size
    values, staged = np.empty((size, lines)), np.zeros((size, lines))
    ratios = np.zeros((size, lines if terms[AMERICAN] else 1))
    matrix, scratch, found = np.empty((MATRIX_ROWS, size)), np.empty((4, size)), np.empty((4, size))
    exercised = np.zeros((size, lines), np.bool_)
    for i in range(size):
        for j in range(lines):
            values[i, j] = dated[-1, DATED_DISCOUNT] * payoff(terms, places[i], places[first + j])
    for step in range(intervals.size - 1, -1, -1):
        if step == intervals.size - 1 or intervals[step + 1] != intervals[step]:
            _cross_date(values, places, first, terms, dated[intervals[step] + 1], scratch)
        if step == 0:
            _copy_edges(values, places, first, found[2:])
        for stage in range(2):
            fill_matrix(matrix, places, terms[SIDE], stages[step, stage], local_model)
            solve_stage(values, staged, ratios, exercised, matrix, places, first, terms, stages[step, stage], scratch)
            if stage:
                values, staged = staged, values
            else:
                extrapolate(values, staged, stages[step, 0, REPEAT])
    _copy_edges(values, places, first, found)
    return found, exercised[:, 0].copy()


@inline
def _diagonal(values: Array, places: Array, first: int, i: int) -> float:
    """The value when the stock and the extreme are both at node i ≥ `first`."""
    return float(values[i, i - first] if values.shape[1] > 1 else values[first, 0] * places[i] / places[first])


@kernel
def _copy_edges(values: Array, places: Array, first: int, out: Array) -> None:
    for i in range(places.size):
        out[0, i], out[1, i] = values[i, 0], _diagonal(values, places, first, max(i, first))


@kernel
def _cross_date(values: Array, places: Array, first: int, terms: Array, date: Array, scratch: Array) -> None:
    """Going back in time: the observation, the dividend before it, and exercise just before that."""
    size, side, discount = places.size, terms[SIDE], date[DATED_DISCOUNT]
    ex, alive = scratch[0], scratch[3]
    for i in range(first + 1, size if date[OBSERVED] else 0):
        overtaken = _diagonal(values, places, first, i)
        for j in range(min(i - first, values.shape[1])):
            values[i, j] = overtaken
    pay_dividend(values, places, side, date, scratch)
    for i in range(size):
        # A node keeps the share of its cell that is inside the corridor.
        below, above = (ex[i] - ex[max(i - 1, 0)]) / 2 + 1e-300, (ex[min(i + 1, size - 1)] - ex[i]) / 2 + 1e-300
        inside = min(ex[i] - date[DATED_FLOOR], below) + min(date[DATED_CEILING] - ex[i], above)
        alive[i] = max(inside / (below + above), 0.0)
        if terms[CONTINUOUS]:  # The value falls to the barrier's own without a jump.
            alive[i] = 1.0 if date[DATED_FLOOR] < ex[i] < date[DATED_CEILING] else 0.0
    for i in range(size):
        for j in range(values.shape[1]):
            now = discount * payoff(terms, places[i], places[first + j]) if terms[AMERICAN] else 0.0
            values[i, j] = now + alive[i] * (max(values[i, j] - now, 0.0) if terms[AMERICAN] else values[i, j])

"""The backward sweep for a lookback: one line in the stock for each value of the extreme.

Places are the stock, negated for a minimum, so that the extreme is always the larger. Line j belongs to the extreme at
node `lines[j]`. Under continuous monitoring every node from the first line's on has one, which ends there, where the
value does not depend on the extreme; that gives its end from the lines beyond, which are solved before it. When the
value is homogeneous in the stock and the extreme, one line does for all. Values are discounted to valuation, and are
stored as [node, line].
"""

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel
from engines.numerics.tridiagonal import Flags
from engines.pde.paths.lookback_lines import fill_diagonal
from engines.pde.paths.lookback_stage import AMERICAN, CONTINUOUS, SIDE, payoff, solve_stage
from engines.pde.paths.stock_line import MATRIX_ROWS, REPEAT, extrapolate, fill_matrix, pay_dividend

# Columns of `dated`, after the three of a dividend.
OBSERVED, DATED_FLOOR, DATED_CEILING, DATED_DISCOUNT = range(3, 7)


@kernel
def sweep(
    places: Array,
    lines: IntArray,
    terms: Array,
    stages: Array,
    intervals: IntArray,
    dated: Array,
    local_model: Array,
) -> tuple[Array, Flags]:
    """Rows of: the first line and the diagonal at valuation, then both a step later. And where line 0 is exercised."""
    size, count, first, extremes = places.size, lines.size, lines[0], places[lines]
    values, staged = np.empty((size, count)), np.zeros((size, count))
    ratios = np.zeros((size, count if terms[AMERICAN] else 1))
    matrix, scratch, found = np.empty((MATRIX_ROWS, size)), np.empty((4, size)), np.zeros((4, size))
    exercised = np.zeros((size, count), np.bool_)
    for i in range(size):
        for j in range(count):
            values[i, j] = dated[-1, DATED_DISCOUNT] * payoff(terms, places[i], extremes[j])
    for step in range(intervals.size - 1, -1, -1):
        if step == intervals.size - 1 or intervals[step + 1] != intervals[step]:
            _cross_date(values, places, lines, terms, dated[intervals[step] + 1], scratch)
        if step == 0:
            _copy_edges(values, places, lines, found[2:])
        for stage in range(2):
            items = stages[step, stage]
            fill_matrix(matrix, places, terms[SIDE], items, local_model)
            solve_stage(values, staged, ratios, exercised, matrix, places, extremes, first, terms, items, scratch)
            if stage:
                values, staged = staged, values
            else:
                extrapolate(values, staged, stages[step, 0, REPEAT])
    _copy_edges(values, places, lines, found)
    return found, exercised[:, 0].copy()


@kernel
def _copy_edges(values: Array, places: Array, lines: IntArray, out: Array) -> None:
    fill_diagonal(values, places, lines, out[1])
    for i in range(places.size):
        out[0, i] = values[i, 0]


@kernel
def _cross_date(values: Array, places: Array, lines: IntArray, terms: Array, date: Array, scratch: Array) -> None:
    """Going back in time: the observation, the dividend before it, and exercise just before that."""
    size, side, discount = places.size, terms[SIDE], date[DATED_DISCOUNT]
    ex, diagonal, alive, overtaken = scratch[0], scratch[1], scratch[3], 0
    if date[OBSERVED]:
        fill_diagonal(values, places, lines, diagonal)
        for i in range(lines[0] + 1, size):
            overtaken += overtaken < lines.size and lines[overtaken] < i
            for j in range(overtaken):
                values[i, j] = diagonal[i]
    pay_dividend(values, places, side, date, scratch)
    for i in range(size):
        # A node keeps the share of its cell that is inside the corridor.
        below, above = (ex[i] - ex[max(i - 1, 0)]) / 2 + 1e-300, (ex[min(i + 1, size - 1)] - ex[i]) / 2 + 1e-300
        inside = min(ex[i] - date[DATED_FLOOR], below) + min(date[DATED_CEILING] - ex[i], above)
        alive[i] = max(inside / (below + above), 0.0)
        if terms[CONTINUOUS]:  # The value falls to the barrier's own without a jump.
            alive[i] = 1.0 if date[DATED_FLOOR] < ex[i] < date[DATED_CEILING] else 0.0
    for i in range(size):
        for j in range(lines.size if terms[AMERICAN] or alive[i] < 1 else 0):
            now = discount * payoff(terms, places[i], places[lines[j]]) if terms[AMERICAN] else 0.0
            values[i, j] = now + alive[i] * (max(values[i, j] - now, 0.0) if terms[AMERICAN] else values[i, j])

"""One implicit stage of a lookback's grid, for all its lines at once, so that the inner loops use vector instructions.

Substitution runs from the top node down. A continuous line's end is then found just after the lines that set it.
"""

import math

from engines.numerics.grids import neighbour_weights
from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.numerics.tridiagonal import Flags, solve_by_policy
from engines.pde.paths.stock_line import DIAGONAL, DIFFUSION, DISCOUNT, DRIFT, LOWER, STAGE_ITEMS, UPPER, WEIGHT

# The knock-out levels as places, ±∞ if there is none: two more items of a stage.
FLOOR, CEILING = STAGE_ITEMS, STAGE_ITEMS + 1

# Items of `terms`. The payoff is the extreme's place less STRIKE, or less the stock's place if that is NaN.
# ONE_RUN is set if no line has an end, and exercise is likely to be on one run of nodes from the lowest up.
SIDE, STRIKE, AMERICAN, CONTINUOUS, ONE_RUN = range(5)

_ON_NODE = 1e-9
"""A barrier within this share of a cell from a node is on it."""

_LINES_TO_AN_END = 4

_TIE = 1e-13
"""Choices that differ by less than this share of the extreme are equally good, or they would flip for ever."""

Living = tuple[int, int, float, float]
"""The first and last nodes inside the corridor, and the weights of the barriers in their equations."""


@borrowing
@inline
def payoff(terms: Array, place: float, extreme: float) -> float:
    return float(max(extreme - place, 0.0) if math.isnan(terms[STRIKE]) else extreme - terms[STRIKE])


@kernel
def solve_stage(
    known: Array, out: Array, ratios: Array, exercised: Flags, matrix: Array, places: Array, extremes: Array,
    first: int, terms: Array, stage: Array, scratch: Array,
) -> None:  # fmt: skip
    if known.shape[1] == 1:
        _solve_homogeneous(known, out, exercised, matrix, places, first, terms, stage, scratch)
        return
    living = _cut_corridor(matrix, places, stage)
    if not terms[AMERICAN]:
        solve_european(known, out, matrix, places, first if terms[CONTINUOUS] else places.size, living, scratch[0])
        return
    if terms[ONE_RUN] and _solve_from_below(known, out, exercised, matrix, places, extremes, terms, stage, scratch):
        return
    ends = first if terms[CONTINUOUS] else places.size
    for _ in range(places.size):  # Howard's policy iteration.
        _eliminate_american(known, out, ratios, exercised, matrix, places, extremes, ends, terms, stage, living)
        if not _substitute_american(
            known, out, ratios, exercised, matrix, places, extremes, ends, terms, stage, living
        ):
            break


@kernel
def _solve_homogeneous(
    known: Array,
    out: Array,
    exercised: Flags,
    matrix: Array,
    places: Array,
    first: int,
    terms: Array,
    stage: Array,
    scratch: Array,
) -> None:
    size = first + 1 if terms[CONTINUOUS] else places.size
    if terms[CONTINUOUS]:  # At the extreme, the slope is the value over the place.
        step = places[first] - places[first - 1]
        left = 2 * matrix[DIFFUSION, first] / step**2
        matrix[LOWER, first], matrix[UPPER, first] = -left, 0.0
        matrix[DIAGONAL, first] = 1 + left * (1 - step / places[first]) - stage[WEIGHT] * stage[DRIFT]
    obstacle, held, line = scratch[0], exercised.reshape(-1)[:size], out.reshape(-1)[:size]
    for i in range(size):
        obstacle[i] = stage[DISCOUNT] * payoff(terms, places[i], places[first]) if terms[AMERICAN] else -math.inf
    solve_by_policy(matrix[LOWER], matrix[DIAGONAL], matrix[UPPER], known.reshape(-1), obstacle, held, line, scratch[1])


@borrowing
@kernel
def _end_line(out: Array, places: Array, i: int, j: int, high: int) -> None:
    """Set the end of line j, at node i, from the polynomial through the next lines that is level there.

    Lines past `high` never reach their extreme, so the value has a kink between them and the rest.
    """
    count, total, weights = max(min(high - i, _LINES_TO_AN_END), 0), 0.0, 0.0
    for k in range(1, count + 1):
        gap = places[i + k] - places[i]
        weight = 1 / gap
        for other in range(1, count + 1):
            weight *= (places[i + other] - places[i]) / (places[i + other] - places[i + k]) if other != k else 1.0
        total, weights = total + weight * out[i, j + k], weights + weight
    if count:
        out[i, j] = total / weights


@borrowing
@kernel
def solve_european(
    known: Array,
    out: Array,
    matrix: Array,
    places: Array,
    first: int,
    living: Living,
    ratios: Array,
) -> None:
    """Line j ends at node `first` + j; none does if `first` is past the grid."""
    size, ratio = places.size, 0.0
    for i in range(size):
        start = max(i - first, 0)
        pivot = 1 / (matrix[DIAGONAL, i] - matrix[LOWER, i] * ratio) if living[0] <= i <= living[1] else 0.0
        ratios[i] = ratio = matrix[UPPER, i] * pivot
        carried, here, given, below = (
            matrix[LOWER, i] * pivot,
            out[i, start:],
            known[i, start:],
            out[max(i - 1, 0), start:],
        )
        for j in range(here.size):
            here[j] = given[j] * pivot - carried * below[j]
    for i in range(size - 2, -1, -1):
        start = max(i - first + 1, 0)
        ratio, here, above = ratios[i], out[i, start:], out[i + 1, start:]
        for j in range(here.size):
            here[j] -= ratio * above[j]
        if start:
            _end_line(out, places, i, start - 1, living[1])


@borrowing
@kernel
def _solve_from_below(
    known: Array, out: Array, exercised: Flags, matrix: Array, places: Array, extremes: Array, terms: Array,
    stage: Array, scratch: Array,
) -> bool:  # fmt: skip
    """Brennan and Schwartz's projection, in which whole lines share their pivots. Returns whether it is the solution.

    It is if each line is exercised on one run of nodes from the lowest up. Otherwise `exercised` is a first guess.
    """
    size, discount, floats, pivots = places.size, stage[DISCOUNT], math.isnan(terms[STRIKE]), scratch[0]
    ratio, gains, faults = 0.0, scratch[1], 0
    for i in range(size - 1, -1, -1):
        pivot = pivots[i] = 1 / (matrix[DIAGONAL, i] - matrix[UPPER, i] * ratio)
        ratio, carried = matrix[LOWER, i] * pivot, matrix[UPPER, i] * pivot
        here, given, above = out[i], known[i], out[i + 1] if i < size - 1 else known[i]
        for j in range(here.size):
            here[j] = given[j] * pivot - carried * above[j]
    for i in range(size):
        here, below, held = out[i], out[i - 1] if i else known[i], exercised[i]
        ratio, struck = matrix[LOWER, i] * pivots[i], places[i] if floats else terms[STRIKE]
        carried = matrix[UPPER, i - 1] * pivots[i - 1] if i else 0.0
        for j in range(here.size):
            later = here[j] - ratio * below[j]
            gain = max(discount * (extremes[j] - struck) - later, 0.0) if extremes[j] > struck else 0.0
            faults += (i > 0) & (gains[j] + carried * gain < -_TIE * abs(extremes[j]))  # The residual of the row below.
            here[j], gains[j], held[j] = later + gain, gain, gain > 0.0
    return faults == 0


@borrowing
@kernel
def _eliminate_american(
    known: Array, out: Array, ratios: Array, exercised: Flags, matrix: Array, places: Array, extremes: Array,
    ends: int, terms: Array, stage: Array, living: Living,
) -> None:  # fmt: skip
    low, high, from_floor, from_ceiling = living
    discount, floats = stage[DISCOUNT], math.isnan(terms[STRIKE])
    for i in range(places.size):
        start, before = max(i - ends, 0), max(i - 1, 0)
        here, given, own, held = out[i, start:], known[i, start:], extremes[start:], exercised[i, start:]
        ratio, below, below_ratio = ratios[i, start:], out[before, start:], ratios[before, start:]
        lower, diagonal, upper = matrix[LOWER, i], matrix[DIAGONAL, i], matrix[UPPER, i]
        struck, is_dead = places[i] if floats else terms[STRIKE], not low <= i <= high
        if (i == low and from_floor) or (i == high and from_ceiling):
            for j in range(here.size):  # The holder exercises at the instant before a knock-out.
                paid = from_floor * payoff(terms, stage[FLOOR], own[j]) if i == low and from_floor else 0.0
                if i == high and from_ceiling:  # On the way there the stock takes a lower extreme along.
                    paid += from_ceiling * payoff(terms, stage[CEILING], max(own[j], stage[CEILING]))
                here[j] = given[j] + discount * paid
            given = here
        for j in range(here.size):
            pivot, is_held = 1 / (diagonal - lower * below_ratio[j]), held[j] | is_dead
            now, later = discount * max(own[j] - struck, 0.0), (given[j] - lower * below[j]) * pivot
            here[j], ratio[j] = now if is_held else later, 0.0 if is_held else upper * pivot


@borrowing
@kernel
def _substitute_american(
    known: Array, out: Array, ratios: Array, exercised: Flags, matrix: Array, places: Array, extremes: Array,
    ends: int, terms: Array, stage: Array, living: Living,
) -> bool:  # fmt: skip
    """Finish the solve, then let each node choose again. Returns whether any changed its mind."""
    size, (low, high, from_floor, from_ceiling) = places.size, living
    discount, floats, changes = stage[DISCOUNT], math.isnan(terms[STRIKE]), 0
    for i in range(min(high, size - 2), low - 1, -1):
        start = max(i - ends + 1, 0)
        here, ratio, above = out[i, start:], ratios[i, start:], out[i + 1, start:]
        for j in range(here.size):
            here[j] -= ratio[j] * above[j]
        if start:
            _end_line(out, places, i, start - 1, high)
    for i in range(low, high + 1):
        start = max(i - ends + 1, 0)
        here, given, own, held = out[i, start:], known[i, start:], extremes[start:], exercised[i, start:]
        below, above = out[max(i - 1, 0), start:], out[min(i + 1, size - 1), start:]
        lower, diagonal, upper = matrix[LOWER, i], matrix[DIAGONAL, i], matrix[UPPER, i]
        struck = places[i] if floats else terms[STRIKE]
        floor_weight, ceiling_weight = from_floor if i == low else 0.0, from_ceiling if i == high else 0.0
        at_floor = stage[FLOOR] if floats and floor_weight else struck
        at_ceiling = stage[CEILING] if floats and ceiling_weight else struck
        for j in range(here.size):
            paid = floor_weight * max(own[j] - at_floor, 0.0) + ceiling_weight * max(own[j] - at_ceiling, 0.0)
            slack = _TIE * abs(own[j])
            wants_on = lower * below[j] + diagonal * (here[j] + slack) + upper * above[j] < given[j] + discount * paid
            wants_out = (here[j] + slack < discount * (own[j] - struck)) & (own[j] > struck)
            is_wrong = (held[j] & wants_on) | (~held[j] & wants_out)
            held[j] ^= is_wrong
            changes += is_wrong
    return changes > 0


@kernel
def _cut_corridor(matrix: Array, places: Array, stage: Array) -> Living:
    """Shorten the stencils that reach a barrier."""
    size, low, high = places.size, 0, places.size - 1
    while low < size - 1 and places[low] <= stage[FLOOR] + _ON_NODE * (places[low + 1] - places[low]):
        low += 1
    while high > 0 and places[high] >= stage[CEILING] - _ON_NODE * (places[high] - places[high - 1]):
        high -= 1
    from_floor = from_ceiling = 0.0
    for i in range(size):
        if not low <= i <= high:
            matrix[LOWER, i], matrix[DIAGONAL, i], matrix[UPPER, i] = 0.0, 1.0, 0.0
        elif 0 < i < size - 1 and i in (low, high):
            below = places[i] - (stage[FLOOR] if i == low else places[i - 1])
            above = (stage[CEILING] if i == high else places[i + 1]) - places[i]
            drift = stage[WEIGHT] * stage[DRIFT] * places[i]
            left, right = neighbour_weights(below, above, matrix[DIFFUSION, i], drift)
            matrix[LOWER, i], matrix[DIAGONAL, i], matrix[UPPER, i] = -left, 1 + left + right, -right
            if i == low:
                matrix[LOWER, i], from_floor = 0.0, left
            if i == high:
                matrix[UPPER, i], from_ceiling = 0.0, right
    return low, high, from_floor, from_ceiling

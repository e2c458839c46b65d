"""One implicit stage in the stock direction, between the obstacles.

Brennan–Schwartz substitution is exact while all the action is at the top of the grid. Nodes that act lower down are
pinned, and found by policy iteration. The stock price at which a call starts to bind moves with accrued interest and
falls between nodes, so the nodes beside it get shortened stencils (Shortley–Weller), which keeps the second order.
"""

import math

import numpy as np

from engines.numerics.grids import neighbour_weights
from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.pde.convertible.obstacles import (
    AT_EDGE,
    AT_LOWER,
    AT_UPPER,
    COMPANION,
    COMPANION_STATUS,
    DISCOUNTED,
    EDGE,
    EDGE_COMPANION,
    EDGE_VALUE,
    FREE,
    GIVEN,
    GIVEN_COMPANION,
    ISLAND,
    LEFT,
    LOWER,
    LOWER_COMPANION,
    NODES,
    RIGHT,
    SOLVER_ROWS,
    STATUS,
    UPPER,
    UPPER_COMPANION,
    VALUE,
    VARIANCE,
    WORK_ROWS,
)
from engines.pde.convertible.rights import TIE

# Elimination leaves SWEPT = PIVOT × given + CARRIED × SWEPT₋, and V = SWEPT + RATIO × V₊. EXCESS is how far inside
# the obstacles a node was before it was held to them. PINNED is the status imposed on the value, HELD on the companion.
_RATIO, _PIVOT, _CARRIED, _SWEPT, _EXCESS, _PINNED, _HELD = range(SOLVER_ROWS, WORK_ROWS)
_COMPANION_TARGETS = (LOWER_COMPANION, UPPER_COMPANION, EDGE_COMPANION)

_CLEAR = 1e-6
"""A node this far inside the obstacles, relatively, is alive by more than a tie."""

Weight = tuple[float, float, float]
"""The years that the stage covers; this row's short rate less its mean; and that, or 0, to discount the companion."""


@borrowing
@kernel
def solve_stage(work: Array, state: Array, row: int, weight: Weight, has_companion: bool, is_factored: bool) -> bool:
    """Solve (1 − years × (½σ²F²∂² + rate × (F∂ − 1))) VALUE = GIVEN
    within the obstacles, and likewise for the companion.

    `is_factored` says that `work` holds this matrix's factors already; the result says whether it does afterwards.
    """
    size = work.shape[1]
    # The last stage's pinned nodes are the first guess.
    is_below_free = has_pins = False
    for k in range(size - 1, -1, -1):
        i = np.uint64(k)
        status, work[_PINNED, i] = state[STATUS, row, i], FREE
        if status == FREE:
            is_below_free = True
        elif is_below_free and _can_hold(work, k, status):
            work[_PINNED, i], has_pins = status, True
    for _ in range(size):
        if not (is_factored or has_pins or weight[1]):
            _factor(work, state, row, weight[0])
        elif is_factored and not has_pins:
            _carry(work, state, GIVEN, row)
        else:
            _eliminate(work, state, GIVEN, row, weight, _PINNED)
        is_factored = not has_pins
        has_pins = _substitute(work, state, row, weight) or has_pins
        if not has_pins or not _revise_pins(work, state, row, weight):
            break
    if has_companion:
        return _solve_companion(work, state, row, weight, is_factored)
    return is_factored


@inline
def _can_hold(work: Array, i: int, status: float) -> bool:
    if status == AT_EDGE:
        return bool(work[EDGE, i] > 0)
    return bool(work[LOWER, i] > -math.inf if status == AT_LOWER else work[UPPER, i] < math.inf)


@inline
def _factor(work: Array, state: Array, row: int, years: float) -> None:
    """Eliminate with no pins and no short rate. A pivot is a ratio of two minors, so no division holds up the next."""
    minor, earlier, right, swept, start = 1.0, 1.0, 0.0, 0.0, 0
    while start < work.shape[1]:
        for k in range(start, work.shape[1]):
            i, start = np.uint64(k), k + 1
            spread = years * work[VARIANCE, i]
            left, passed, right = spread * work[LEFT, i], right, spread * work[RIGHT, i]
            minor, earlier = (1 + left + right) * minor - left * (passed * earlier), minor
            pivot = earlier / minor
            work[_PIVOT, i], work[_CARRIED, i], work[_RATIO, i] = pivot, left * pivot, right * pivot
            work[_SWEPT, i] = swept = left * pivot * swept + pivot * state[GIVEN, row, i]
            if minor > 1e100:  # Rescaling inside this loop would lengthen every step.
                break
        minor, earlier = minor * 1e-100, earlier * 1e-100


@inline
def _carry(work: Array, state: Array, given: int, row: int) -> None:
    swept = 0.0
    for i in range(work.shape[1]):
        work[_SWEPT, i] = swept = work[_CARRIED, i] * swept + work[_PIVOT, i] * state[given, row, i]


@inline
def _eliminate(work: Array, state: Array, given: int, row: int, weight: Weight, pins: int) -> None:
    at_lower, at_upper, at_edge = (LOWER, UPPER, EDGE_VALUE) if given == GIVEN else _COMPANION_TARGETS
    ratio = swept = 0.0
    pin, decay = FREE, weight[0] * weight[1 if given == GIVEN else 2]
    for i in range(work.shape[1]):
        below, pin = pin, work[pins, i]
        if pin == AT_EDGE:
            ratio, swept = 0.0, _below_edge(work, i, weight, decay, state[given, row, i], work[at_edge, i])
        elif pin:
            ratio, swept = 0.0, work[at_lower if pin == AT_LOWER else at_upper, i]
        else:
            left, right = _stencil(work, i, weight)
            if below == AT_EDGE or (below == AT_UPPER and work[EDGE, i - 1]):
                left, right = _shortened(work, i, weight, _past_edge(work, i - 1), work[NODES, i + 1] - work[NODES, i])
                swept = work[at_edge, i - 1]
            pivot = 1 / ((1 + decay * work[DISCOUNTED, i] + left + right) - left * ratio)
            ratio, swept = right * pivot, (state[given, row, i] + left * swept) * pivot
            work[_PIVOT, i], work[_CARRIED, i] = pivot, left * pivot
        work[_RATIO, i], work[_SWEPT, i] = ratio, swept


@inline
def _past_edge(work: Array, i: int) -> float:
    """From the edge in cell i to the node above it."""
    cell = work[NODES, i + 1] - work[NODES, i]
    return float(max(cell - work[EDGE, i], 1e-9 * cell))


@inline
def _stencil(work: Array, i: int, weight: Weight) -> tuple[float, float]:
    if weight[1] and work[LEFT, i]:
        return _shortened(work, i, weight, work[NODES, i] - work[NODES, i - 1], work[NODES, i + 1] - work[NODES, i])
    spread = weight[0] * work[VARIANCE, i]
    return spread * work[LEFT, i], spread * work[RIGHT, i]


@inline
def _shortened(work: Array, i: int, weight: Weight, below: float, above: float) -> tuple[float, float]:
    reach = weight[0] * work[NODES, i]
    return neighbour_weights(below, above, reach * work[VARIANCE, i] * work[NODES, i] / 2, reach * weight[1])


@inline
def _below_edge(work: Array, i: int, weight: Weight, decay: float, given: float, at_edge: float) -> float:
    """Node i's value when its upper neighbour is the edge."""
    left, right = _shortened(work, i, weight, work[NODES, i] - work[NODES, i - 1], work[EDGE, i])
    known = given + left * work[_SWEPT, i - 1] + right * at_edge
    return float(known / (1 + decay + left + right - left * work[_RATIO, i - 1]))


@inline
def _substitute(work: Array, state: Array, row: int, weight: Weight) -> bool:
    """Returns whether any node acts below a free one."""
    value, is_below_free, is_split = 0.0, False, False
    for k in range(work.shape[1] - 1, -1, -1):
        i = np.uint64(k)
        value, status = work[_SWEPT, i] + work[_RATIO, i] * value, work[_PINNED, i]
        lower, upper = work[LOWER, i], work[UPPER, i]
        if lower < value < upper and not status and not work[EDGE, i]:  # Most nodes, and no clamp holds up the next.
            work[_EXCESS, i] = min(value - lower, upper - value)
            state[VALUE, row, i], state[STATUS, row, i], is_below_free = value, FREE, True
            continue
        if work[EDGE, i] and not status:
            cut = _below_edge(work, k, weight, weight[0] * weight[1], state[GIVEN, row, i], work[EDGE_VALUE, i])
            if cut < value * (1 - TIE):
                value, status = cut, AT_EDGE
        work[_EXCESS, i] = min(value - lower, upper - value)
        if value > upper or lower >= upper:
            status = AT_UPPER if value > upper * (1 + TIE) or lower >= upper else status
            value = upper
        elif value < lower:
            status = AT_LOWER if value < lower * (1 - TIE) else status
            value = lower
        state[VALUE, row, i], state[STATUS, row, i] = value, status
        is_below_free, is_split = is_below_free or status == FREE, is_split or (is_below_free and status != FREE)
    return is_split


@inline
def _revise_pins(work: Array, state: Array, row: int, weight: Weight) -> bool:
    """Pin the nodes that act below a free one, free those that would rather not act, and say if any changed."""
    changed = is_below_free = False
    last = work.shape[1] - 1
    for i in range(last, -1, -1):
        status, value = state[STATUS, row, i], state[VALUE, row, i]
        if status == FREE:
            is_below_free = True
        elif status != work[_PINNED, i]:
            if is_below_free or work[_PINNED, i]:
                work[_PINNED, i] = status
                changed = changed or status == AT_EDGE or work[_EXCESS, i] < -1e3 * TIE * abs(value)
        else:
            down, up = state[VALUE, row, max(i - 1, 0)] - value, state[VALUE, row, min(i + 1, last)] - value
            (left, right), decay = _stencil(work, i, weight), weight[0] * weight[1] * work[DISCOUNTED, i]
            if status == AT_UPPER and work[EDGE, i]:
                left, right = _shortened(work, i, weight, work[NODES, i] - work[NODES, i - 1], work[EDGE, i])
                up = work[EDGE_VALUE, i] - value
            pull = state[GIVEN, row, i] + left * down + right * up - (1 + decay) * value
            if (-pull if status == AT_LOWER else pull) < -TIE * abs(value) and work[LOWER, i] < work[UPPER, i]:
                work[_PINNED, i], changed = FREE, True
    return changed


@inline
def _solve_companion(work: Array, state: Array, row: int, weight: Weight, is_factored: bool) -> bool:
    """The companion has a kink where the value meets an obstacle smoothly, so that point is placed within its cell."""
    size, is_below_free, has_pins, is_below_alive = work.shape[1], False, False, False
    for i in range(size - 1, -1, -1):
        held = state[STATUS, row, i]
        if held == AT_UPPER and math.isnan(work[UPPER_COMPANION, i]):
            held = AT_EDGE if work[EDGE, i] and state[STATUS, row, i + 1] == AT_UPPER else FREE
        work[_HELD, i] = held = FREE if held == AT_EDGE and math.isnan(work[EDGE_COMPANION, i]) else held
        is_below_free, has_pins = is_below_free or held == FREE, has_pins or (is_below_free and held != FREE)
        if held == FREE and is_below_alive and work[_HELD, i + 1] != FREE:
            work[ISLAND, i + 1] = 1.0
        is_below_alive = is_below_alive or (held == FREE and work[_EXCESS, i] > _CLEAR * state[VALUE, row, i])
    if is_factored and not has_pins and weight[1] == weight[2]:
        _carry(work, state, GIVEN_COMPANION, row)
    else:
        _eliminate(work, state, GIVEN_COMPANION, row, weight, _HELD)
        is_factored = False
    companion, above = 0.0, FREE
    for i in range(size - 1, -1, -1):
        held, ratio = work[_HELD, i], work[_RATIO, i]
        if held == AT_EDGE:
            given = state[GIVEN_COMPANION, row, i]
            companion = _below_edge(work, i, weight, weight[0] * weight[2], given, work[EDGE_COMPANION, i])
        elif held != FREE:
            companion = work[LOWER_COMPANION if held == AT_LOWER else UPPER_COMPANION, i]
        elif above in (AT_LOWER, AT_UPPER) and work[_EXCESS, i + 1] < 0 < work[_EXCESS, i]:
            lean = 1 - 1 / (0.5 + work[_EXCESS, i] / (work[_EXCESS, i] - work[_EXCESS, i + 1]))
            companion = (work[_SWEPT, i] + ratio * (1 - lean) * companion) / (1 - ratio * lean)
        else:
            companion = work[_SWEPT, i] + ratio * companion
        state[COMPANION, row, i], state[COMPANION_STATUS, row, i], above = companion, held, held
    return is_factored

"""What happens on a date: decisions, then, going back in time, the coupon, the dividend and decisions just before.

A decision leaves a kink or a jump between two nodes, whose error would depend on where in the cell it fell. The
Euler–Maclaurin formula gives that error, and it is taken off the two nodes, so that convergence is regular.
"""

import math

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.pde.convertible.obstacles import (
    AT_EDGE,
    COMPANION,
    EDGE,
    EDGE_COMPANION,
    EDGE_VALUE,
    FREE,
    GIVEN,
    GIVEN_COMPANION,
    LOWER,
    NODES,
    STATUS,
    UPPER,
    VALUE,
    cell_of,
)
from engines.pde.convertible.rights import CALLED, action, offers_at, outcome
from engines.pde.convertible.short_rate import convexity
from engines.pde.convertible.timeline import (
    ACCRUED,
    CARRY,
    CASH_ONLY,
    COUPON,
    CREDIT,
    DECAY,
    DROP,
    EARLIER_ACCRUED,
    EARLIER_OFFSET,
    FRACTION,
    FRAME,
    OFFSET,
    TIME,
)
from engines.pde.opaque import opaque

_PROBE = 1e-2
"""The share of a cell over which a slope is measured."""
_UNDECIDED = -1
_ACTIONS = 8
"""A regime is the action on the date, plus this times the action just before it."""

Moment = tuple[int, float, float, float, float, float, float, float, float, float]


@kernel
def cross_date(
    work: Array, state: Array, dated: Array, rights: Array, terms: Array, date: int, is_smoothed: bool
) -> None:
    """Turn the values just after a date into those just before it."""
    lift = convexity(terms, dated[TIME, date])
    growth, discount = math.exp(dated[CARRY, date] + lift), math.exp(-dated[DECAY, date] - lift)
    scale, kept, drop = growth * dated[FRAME, date - 1], 1 - dated[FRACTION, date], dated[DROP, date]
    is_maturity = date == dated.shape[1] - 1
    # At maturity the coupon comes with the redemption, and converting forfeits it.
    coupon, accrued = (0.0, dated[COUPON, date]) if is_maturity else (dated[COUPON, date], dated[ACCRUED, date])
    earlier = dated[EARLIER_OFFSET, date], dated[EARLIER_ACCRUED, date]
    moment = (2 * date, discount, scale, kept, drop, dated[OFFSET, date], accrued, coupon, earlier[0], earlier[1])
    size, after = work.shape[1], growth * dated[FRAME, date]
    for row in range(state.shape[1]):
        _extend_past_edge(work, state, row)
        for i in range(size):
            state[GIVEN, row, i], state[GIVEN_COMPANION, row, i] = state[VALUE, row, i], state[COMPANION, row, i]
        if drop:
            _drop_cash(work, state, row, scale * kept / after, drop / after)
        for i in range(size):
            held, companion = state[GIVEN, row, i], state[GIVEN_COMPANION, row, i]
            regime, value, companion = _decide(terms, rights, moment, _UNDECIDED, work[NODES, i], held, companion)
            state[VALUE, row, i], state[COMPANION, row, i], state[STATUS, row, i] = value, companion, regime
        for i in range(2, size - 2 if is_smoothed else 0):
            if state[STATUS, row, i] != state[STATUS, row, i + 1]:
                _smooth_cell(work, state, row, i, terms, rights, moment)
        for i in range(size):
            state[STATUS, row, i] = FREE


@inline
def _decide(
    terms: Array, rights: Array, moment: Moment, regime: int, node: float, value: float, companion: float
) -> tuple[int, float, float]:
    """The regime at a node, unless one is imposed, and the value and companion that it leaves."""
    row, discount, scale, kept, drop, offset, accrued, coupon, earlier_offset, earlier_accrued = moment
    offers = offers_at(terms, rights, row, max(scale * node * kept - drop, 0.0) + offset, accrued, discount)
    on_date = action(offers, value) if regime == _UNDECIDED else regime % _ACTIONS
    value, companion = outcome(terms, offers, on_date, value, companion)
    value += coupon * discount
    companion += coupon * discount if terms[CREDIT] == CASH_ONLY else 0.0
    offers = offers_at(terms, rights, row - 1, scale * node + earlier_offset, earlier_accrued, discount)
    before = action(offers, value) if regime == _UNDECIDED else regime // _ACTIONS
    value, companion = outcome(terms, offers, before, value, companion)
    return on_date + _ACTIONS * before, value, companion


@kernel
def _extend_past_edge(work: Array, state: Array, row: int) -> None:
    """Continue the living bond past the call's edge, so that the decision finds that kink again and corrects it."""
    size = work.shape[1]
    for i in range(1, size - 2):
        if state[STATUS, row, i] == AT_EDGE:
            edge = work[NODES, i] + work[EDGE, i]
            base = i if work[EDGE, i] > 1e-4 * (work[NODES, i] - work[NODES, i - 1]) else i - 1
            for j in range(i + 1, i + 3):
                share = (work[NODES, j] - edge) / (edge - work[NODES, base])
                value = work[EDGE_VALUE, i] + share * (work[EDGE_VALUE, i] - state[VALUE, row, base])
                if value < work[LOWER, j] or value > work[UPPER, j]:
                    rise = work[EDGE_COMPANION, i] - state[COMPANION, row, base]
                    state[VALUE, row, j] = value
                    if not math.isnan(rise):
                        state[COMPANION, row, j] = work[EDGE_COMPANION, i] + share * rise


@kernel
def _drop_cash(work: Array, state: Array, row: int, factor: float, drop: float) -> None:
    """Set GIVEN to the values at `factor` × node − `drop`: by a cubic, or by a line at the ends of the grid."""
    size = work.shape[1]
    for i in range(size):
        point = max(factor * work[NODES, i] - drop, 0.0)
        cell = min(max(cell_of(work, point), 0), size - 2)
        first, last = (cell - 1, cell + 3) if 2 <= cell < size - 2 else (cell, cell + 2)
        value = companion = 0.0
        for j in range(first, last):
            weight = 1.0
            for k in range(first, last):
                weight *= (point - work[NODES, k]) / (work[NODES, j] - work[NODES, k]) if k != j else 1.0
            value, companion = value + weight * state[VALUE, row, j], companion + weight * state[COMPANION, row, j]
        state[GIVEN, row, i], state[GIVEN_COMPANION, row, i] = value, companion


@borrowing
@kernel
def _within(
    work: Array, state: Array, row: int, i: int, terms: Array, rights: Array, moment: Moment, regime: int, at: float
) -> tuple[int, float, float]:
    """`_decide` at the share `at` of cell i, on cubic interpolants."""
    inner, outer = (at + 1) * (at - 2) / 2, at * (at - 1) / 6
    weights = (-outer * (at - 2), inner * (at - 1), -inner * at, outer * (at + 1))
    node = value = companion = 0.0
    for k in range(4):
        node += weights[k] * work[NODES, i - 1 + k]
        value += weights[k] * state[GIVEN, row, i - 1 + k]
        companion += weights[k] * state[GIVEN_COMPANION, row, i - 1 + k]
    return _decide(terms, rights, moment, regime, node, value, companion)


@kernel
def _smooth_cell(work: Array, state: Array, row: int, i: int, terms: Array, rights: Array, moment: Moment) -> None:
    left, last, start = int(state[STATUS, row, i]), int(state[STATUS, row, i + 1]), 0.0
    undecided = opaque(_UNDECIDED)
    for _ in range(3):
        low, high, right = start, 1.0, last
        while high - low > 1e-9:
            middle = (low + high) / 2
            regime = _within(work, state, row, i, terms, rights, moment, undecided, middle)[0]
            low, high, right = (middle, high, right) if regime == left else (low, middle, regime)
        if right // _ACTIONS >= CALLED:  # The call goes on into the interval before, whose steps place its edge.
            return
        near, far = low - _PROBE, high + _PROBE
        _, left_value, left_companion = _within(work, state, row, i, terms, rights, moment, left, low)
        _, right_value, right_companion = _within(work, state, row, i, terms, rights, moment, right, high)
        _, left_value_near, left_companion_near = _within(work, state, row, i, terms, rights, moment, left, near)
        _, right_value_far, right_companion_far = _within(work, state, row, i, terms, rights, moment, right, far)
        bend = (right_value_far - right_value - left_value + left_value_near) / _PROBE
        _correct(state, VALUE, row, i, high, right_value - left_value, bend)
        bend = (right_companion_far - right_companion - left_companion + left_companion_near) / _PROBE
        _correct(state, COMPANION, row, i, high, right_companion - left_companion, bend)
        if right == last:
            return
        left, start = right, high


@inline
def _correct(state: Array, layer: int, row: int, i: int, at: float, jump: float, bend: float) -> None:
    """Restore the mass and first moment that sampling loses where value and slope jump, at the share `at` of cell i."""
    t = 1 - at
    second = (t * t - t + 1 / 6) / 2
    mass = (t - 0.5) * jump + second * bend
    upper = second * jump + t * (t - 0.5) * (t - 1) / 3 * bend + at * mass
    state[layer, row, i] += mass - upper
    state[layer, row, i + 1] += upper

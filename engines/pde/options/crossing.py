"""Carries values back across a date: the dividend, the barrier, exercise, a compound stage and a change of mesh.

Values come in layers. Layer 0 is the contract once its barrier has triggered; the others still wait, one for each
reading of a Parisian clock. Past either end of the mesh a layer is a line, its tail: `tails[layer, side]` is
(slope, intercept).

Just before the date the value is smooth but for breaks where one regime gives way to another. Each break is found
inside its cell, and its two nodes are corrected by the Euler–Maclaurin terms of its jump and its kink. The grid's
second-order error then does not depend on where the break falls, so it can be extrapolated away.
"""

import math
from typing import Any

import numpy as np

from engines.numerics.grids import cubic
from engines.numerics.jit import Array, IntArray, borrowing, inline, kernel
from engines.pde.options.mesh import payoff_line, place
from engines.pde.options.periods import FORWARD, STANDARD, Period, Periods

# A regime is a sum of these. With none, the contract is simply held inside its barriers.
_WIPED_OUT, _BELOW, _ABOVE, _HIT_NOW, _TAKEN_AFTER, _TAKEN_BEFORE, _LAPSED = 1, 2, 4, 8, 16, 32, 64
_FIND = -1
_TOUCH = 1e-12
"""A node that is meant to lie on a level counts as touching it, whichever way rounding went."""


@borrowing
@inline
def _held(nodes: Array, values: Array, tails: Array, layer: int, low: int, high: int, stock: float, cell: int) -> float:
    """One layer's value just after the date, from its nodes `low` to `high`; `cell` is the one that holds `stock`."""
    if high == low or stock < nodes[low] - 0.01 * (nodes[low + 1] - nodes[low]):
        return float(tails[layer, 0, 0] * stock + tails[layer, 0, 1])
    if stock > nodes[high] + 0.01 * (nodes[high] - nodes[high - 1]):
        return float(tails[layer, 1, 0] * stock + tails[layer, 1, 1])
    first = min(max(cell - 1, low), high - 3)
    if first >= low and nodes[first + 3] < 50 * nodes[first]:
        return cubic(nodes, values[layer], first, stock)
    cell = min(max(cell, low), high - 1)  # A cubic would swing wildly across such unequal cells.
    share = (stock - nodes[cell]) / (nodes[cell + 1] - nodes[cell])
    return float(values[layer, cell] + share * (values[layer, cell + 1] - values[layer, cell]))


@inline
def _pays(period: Period, strike: float, stock: float) -> float:
    shares, money = payoff_line(period, strike)
    return shares * stock + money


@inline
def _is_worth_taking(period: Period, strike: float, stock: float, held: float) -> bool:
    in_money = period.kind == FORWARD or period.sign * (stock - strike) > 0
    return bool(in_money and _pays(period, strike, stock) > held + 1e-14 * abs(held))


@borrowing
@inline
def _value(
    period: Period,
    nodes: Array,
    values: Array,
    tails: Array,
    span: tuple[int, int],
    route: tuple[int, int, int],
    before: float,
    regime: int,
    cell: int,
) -> tuple[float, int, int]:
    """(value, regime, cell) at the diffusing part `before`. Given a regime, its formula is continued past its bounds.

    `route` is the layer before the date, and the ones after it inside and beyond the barrier. `cell` starts a search.
    """
    finds, is_expiry = regime == _FIND, not nodes.size
    after = before * (1 - period.fraction) - period.amount
    if finds:
        stock = max(after, 0.0) + period.offset_after
        regime = _WIPED_OUT * (after < 0) + _BELOW * (stock <= period.lower * (1 + _TOUCH))
        regime += _ABOVE * (stock >= period.upper * (1 - _TOUCH))
        regime += _HIT_NOW * (not period.lower_now * (1 + _TOUCH) < stock < period.upper_now * (1 - _TOUCH))
    after = 0.0 if regime & _WIPED_OUT else after
    stock, strike = after + period.offset_after, period.exercise_strike
    layer = route[2] if regime & (_BELOW | _ABOVE) else route[1]
    while cell > 0 and nodes[cell] > after:
        cell -= 1
    while cell < nodes.size - 2 and nodes[cell + 1] < after:
        cell += 1
    low, high = span if layer else (0, nodes.size - 1 if period.knocks_in and not is_expiry else 0)
    value = _held(nodes, values, tails, layer, low, high, after, cell)
    if period.stage_sign:
        value = period.stage_sign * (value - strike)
        regime += _LAPSED * (finds and value < 0)
        return 0.0 if regime & _LAPSED else value, regime, cell
    # A barrier that only starts on this date leaves the holder an instant in which to decide.
    if period.is_american and regime & (_BELOW | _ABOVE):
        strike = period.strike
    if finds and (route[2 if regime & _HIT_NOW else 1] == 0) == period.knocks_in and not math.isnan(strike):
        regime += _TAKEN_AFTER * _is_worth_taking(period, strike, stock, -1e300 if is_expiry else value)
    if regime & _TAKEN_AFTER:
        value = _pays(period, strike, stock)
    if finds and period.is_american and (route[0] == 0) == period.knocks_in:
        regime += _TAKEN_BEFORE * _is_worth_taking(period, period.strike, before + period.offset, value)
    if regime & _TAKEN_BEFORE:
        value = _pays(period, period.strike, before + period.offset)
    return value, regime, cell


@borrowing
@kernel
def _probe(
    period: Period,
    nodes: Array,
    values: Array,
    tails: Array,
    span: tuple[int, int],
    route: tuple[int, int, int],
    before: float,
    regime: int,
    cell: int,
) -> tuple[float, int, int]:
    """`_value`, compiled once for all the calls off the hot loop."""
    return _value(period, nodes, values, tails, span, route, before, regime, cell)


@borrowing
@inline
def _correct(nodes: Array, row: Array, i: int, where: float, jump: float, kink: float) -> None:
    """Make the trapezoid rule blind to a break between nodes i − 1 and i, against any smooth density."""
    width = nodes[i] - nodes[i - 1]
    theta = (nodes[i] - where) / width
    second = width * width * (theta * theta - theta + 1 / 6) / 2
    mass, moment = width * (theta - 0.5) * jump + second * kink, second * jump
    upper = mass * (1 - theta) + moment / width
    if i > 1:
        row[i - 1] += 2 * (mass - upper) / (nodes[i] - nodes[i - 2])
    if i < nodes.size - 1:
        row[i] += 2 * upper / (nodes[i + 1] - nodes[i - 1])


@kernel
def cross(
    periods: Periods,
    index: int,
    later_ratios: Array,
    low: int,
    high: int,
    values: Array,
    tails: Array,
    routes: IntArray,
    ratios: Array,
    smooths: bool,
) -> tuple[Array, Array]:
    """The values and tails as period `index` ends, from those as the next one starts.

    Waiting layers are smooth from node `low` to `high` of the later mesh, which at expiry is empty. `routes[layer]` are
    the layers that follow inside and beyond the barrier.
    """
    period, span, layers, size = periods[index], (low, high), routes.shape[0], ratios.size
    later, nodes, regimes = np.empty(later_ratios.size), np.empty(size), np.empty(size, np.int64)
    if later.size:
        place(periods, index + 1, periods[index + 1].length, later_ratios, later)
    place(periods, index, 0.0, ratios, nodes)
    out, out_tails = np.empty((layers, size)), np.empty((layers, 2, 2))
    find: Any = np.int64(_FIND)  # Not a literal, for which `_probe` would be compiled again.
    for side in range(2):
        out_tails[0, side, 0], out_tails[0, side, 1] = 0.0, tails[0, 0, 1]
    for layer in range(0 if period.knocks_in else 1, layers):
        route, row, cell = (layer, routes[layer, 0], routes[layer, 1]), out[layer], find + 1
        for i in range(size):
            row[i], regimes[i], cell = _value(period, later, values, tails, span, route, nodes[i], find, cell)
        for side in range(2):
            i = side * (size - 1)
            farther = nodes[i] * (0.5 + 1.5 * side)
            there = _probe(period, later, values, tails, span, route, farther, regimes[i], cell * side)[0]
            slope = out_tails[layer, side, 0] = (there - row[i]) / (farther - nodes[i]) if row[i] != there else 0.0
            out_tails[layer, side, 1] = row[i] - slope * nodes[i]
        for i in range(1, size if smooths else 1):
            start, left, width = nodes[i - 1], regimes[i - 1], nodes[i] - nodes[i - 1]
            for _ in range(4):  # A cell may hold several breaks.
                if left == regimes[i]:
                    break
                end, right = nodes[i], regimes[i]
                for halving in range(40):
                    # With no barrier or digital to make it jump, a break's place matters only at second order.
                    if halving == 14 and period.kind == STANDARD and not (left ^ right) & (_BELOW | _ABOVE | _HIT_NOW):
                        break
                    middle = (start + end) / 2
                    _, found, cell = _probe(period, later, values, tails, span, route, middle, find, cell)
                    start, end, right = (middle, end, right) if found == left else (start, middle, found)
                jump = kink = 0.0
                for regime, sign in ((left, -1.0), (right, 1.0)):
                    for step in (-1e-3 * min(width, end), 1e-3 * min(width, end)):
                        part = sign * _probe(period, later, values, tails, span, route, end + step, regime, cell)[0] / 2
                        jump, kink = jump + part, kink + part / step
                _correct(nodes, row, i, end, jump, kink)
                start, left = end, right
    return out, out_tails

"""One backward step for an Asian in two dimensions: the stock, and the sum of the fixings so far.

The value has a ridge where the sum so far and the sum still expected make up the strike, and is nearly the same along
it. So one axis is the distance from that ridge, in deviations of the sum to come, and both axes can be coarse.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.numerics.special import exp, log, normal_pdf

STENCIL = 8
_NO_STOCK = 1e-200
_DENOMINATORS = tuple(
    (-1.0) ** (STENCIL - 1 - k) / (math.factorial(k) * math.factorial(STENCIL - 1 - k)) for k in range(STENCIL)
)


class Frame(NamedTuple):
    """One date's grid. Rows are even in ln(stock + `cushion`), columns in asinh((sum + `to_come`) / `width`)."""

    cushion: float
    first_row: float
    row_step: float
    column_step: float
    base: float
    slope: float
    width: float
    """The last three give `to_come` and `width`; see `ridge`."""


class Move(NamedTuple):
    """The step to a date, and the dividend and fixing there."""

    mean: float
    deviation: float
    discount: float
    amount: float
    offset: float
    weight: float


@inline
def ridge(frame: Frame, stock: float, geometric: bool) -> tuple[float, float]:
    """The sum to come less the strike, and the unit in which distances from the ridge and values are counted."""
    if geometric:
        return frame.base + frame.slope * math.log(stock + frame.cushion), frame.width
    return frame.base + frame.slope * stock, frame.width * (stock + frame.cushion)


@kernel
def lay_out(plain_frame: tuple[float, ...], geometric: bool, rows: int, columns: int) -> tuple[Array, Array, Array]:
    """The stock and the unit of each row, and the sum at each node."""
    frame, stocks, units, sums = Frame(*plain_frame), np.empty(rows), np.empty(rows), np.empty((rows, columns))
    for column in range(columns):
        rising = exp((column - 0.5 * (columns - 1)) * frame.column_step)
        sums[0, column] = 0.5 * (rising - 1 / rising)
    for row in range(rows - 1, -1, -1):
        stocks[row] = max(math.exp(frame.first_row + row * frame.row_step) - frame.cushion, 0.0)
        to_come, units[row] = ridge(frame, stocks[row], geometric)
        for column in range(columns):
            sums[row, column] = units[row] * sums[0, column] - to_come
    return stocks, units, sums


@inline
def _lagrange(place: float, k: int) -> float:
    """The weight of node k of nodes 0, 1, 2…"""
    weight = _DENOMINATORS[k]
    for j in range(STENCIL):
        weight *= 1.0 if j == k else place - j
    return weight


@borrowing
@inline
def _interpolated(values: Array, column: int, place: float) -> float:
    """The sum of `_lagrange` weights times a column of values, with the products shared."""
    total, product = 0.0, 1.0
    for k in range(STENCIL):
        total = total * (place - k) + _DENOMINATORS[k] * product * values[k, column]
        product *= place - k
    return total


@borrowing
@inline
def _row_at(later: Array, place: float, weights: Array, out: Array) -> None:
    """The row at a fractional index; beyond the first or the last, along the tangent."""
    inside = min(max(place, 0.0), later.shape[0] - 1.0)
    first = min(max(int(inside) - STENCIL // 2 + 1, 0), later.shape[0] - STENCIL)
    for k in range(STENCIL):
        weights[k] = _lagrange(inside - first, k)
    for k in range(STENCIL if place != inside else 0):
        change = _lagrange(inside - first + 1e-4, k) - _lagrange(inside - first - 1e-4, k)
        weights[k] += change * (place - inside) / 2e-4
    for column in range(later.shape[1]):
        total = 0.0
        for k in range(STENCIL):
            total += weights[k] * later[np.uint64(first + k), column]
        out[column] = total


@kernel
def step_back(
    later: Array, plain_frame: tuple[float, ...], plain_move: tuple[float, ...], geometric: bool,
    normals: Array, chances: Array, stocks: Array, units: Array, sums: Array, out: Array,
) -> None:  # fmt: skip
    """Adds to `out` the discounted expectation of `later` from each stock and sum. Each is in its own rows' units."""
    frame, move, columns, size = Frame(*plain_frame), Move(*plain_move), later.shape[1], sums.shape[1]
    row_values, places, weights = np.empty(columns), np.empty(size), np.empty(STENCIL)
    middle, per_column = 0.5 * (columns - 1), 1 / frame.column_step
    end, next_to_end = math.sinh(middle * frame.column_step), math.sinh((middle - 1) * frame.column_step)
    firsts, near = np.empty(size, np.int32), np.empty((STENCIL, size))
    for k in range(normals.size):
        growth = math.exp(move.mean + move.deviation * normals[k])
        for row in range(stocks.size):
            stock = max(stocks[row] * growth - move.amount, 0.0)
            to_come, unit = ridge(frame, stock, geometric)
            seen, per_unit, weight = stock + move.offset, 1 / unit, move.discount * chances[k] * unit / units[row]
            to_come += move.weight * (math.log(max(seen, _NO_STOCK)) if geometric else seen)
            _row_at(later, (math.log(stock + frame.cushion) - frame.first_row) / frame.row_step, weights, row_values)
            for j in range(size):
                gap = (sums[row, j] + to_come) * per_unit
                place = log(abs(gap) + math.sqrt(1.0 + gap * gap)) * per_column
                inside = min(max(middle + (place if gap > 0.0 else -place), 0.0), columns - 1.0)
                first = min(max(np.floor(inside) - (STENCIL // 2 - 1), 0.0), columns - float(STENCIL))
                firsts[j], places[j] = np.int32(first), inside - first
            for j in range(size):  # Gathered apart, so that the loops before and after can use vector instructions.
                for node in range(STENCIL):
                    near[node, j] = row_values[np.uint64(firsts[j] + node)]
            for j in range(size):
                out[row, j] += weight * _interpolated(near, j, places[j])
            for side, last in ((-1, 0), (1, columns - 1)):  # Far from the ridge the value is linear in the average.
                behind = unit * side * (next_to_end - end)
                for inward in range(size):
                    j = inward if side < 0 else size - 1 - inward
                    beyond = sums[row, j] + to_come - side * end * unit
                    if side * beyond <= 0.0:
                        break
                    ratio = math.expm1(min(beyond, 200.0)) / math.expm1(behind) if geometric else beyond / behind
                    out[row, j] += weight * ratio * (row_values[last - side] - row_values[last])


@kernel
def last_step(
    plain_move: tuple[float, ...], geometric: bool, sign: float, strike: float,
    nodes: Array, weights: Array, stocks: Array, sums: Array,
) -> Array:  # fmt: skip
    """The discounted payoff, by a Gauss rule on [0, 1] laid over the outcomes in the money. A NaN strike floats."""
    move, out, floats = Move(*plain_move), np.zeros(sums.shape), math.isnan(strike)
    for row in range(stocks.size):
        forward = max(stocks[row], _NO_STOCK) * math.exp(move.mean)
        for j in range(sums.shape[1]):
            known = sums[row, j]
            lacking = known if floats else (math.log(strike) if geometric else strike) - known
            even = lacking / (1 - move.weight if floats else move.weight)
            even = (exp(even) if geometric else even) - move.offset
            edge = math.log((even + move.amount) / forward) / move.deviation if even > 0.0 else -math.inf
            low, high = -7.0, 7.0 + move.deviation
            low, high = (min(max(edge, low), high), high) if sign > 0 else (low, min(max(edge, low), high))
            for k in range(nodes.size):
                normal = low + (high - low) * nodes[k]
                seen = max(forward * exp(move.deviation * normal) - move.amount, 0.0) + move.offset
                average = (
                    exp(known + move.weight * log(max(seen, _NO_STOCK))) if geometric else known + move.weight * seen
                )
                paid = max(sign * (seen - average if floats else average - strike), 0.0)
                out[row, j] += move.discount * (high - low) * weights[k] * normal_pdf(normal) * paid
    return out

"""Kernels that carry many columns at once across a stretch of time under one local volatility.

Probabilities go forward, with their derivatives by the volatility's parameters; option values go backward. Both use
the same three-point generator, and the L-stable second-order step of Lawson and Swayne (1976): two implicit solves.
"""

import math

import numpy as np

from engines.numerics.jit import Array, kernel

_STAGE = 1 - math.sqrt(0.5)
_ROOT_TWO = math.sqrt(2.0)


@kernel
def _generator(stocks: Array, volatilities: Array, drift: float, step: float) -> Array:
    """Rows: the rates of a move down and up, times `step`; and their derivatives by the volatility. The ends absorb."""
    rates = np.zeros((4, stocks.size))
    for i in range(1, stocks.size - 1):
        below, above = stocks[i] - stocks[i - 1], stocks[i + 1] - stocks[i]
        spread, pull = volatilities[i] * stocks[i] ** 2, drift * stocks[i]
        down, up = step / (below * (below + above)), step / (above * (below + above))
        rates[0, i] = down * (volatilities[i] * spread - pull * above)
        rates[1, i] = up * (volatilities[i] * spread + pull * below)
        rates[2, i], rates[3, i] = 2 * down * spread, 2 * up * spread
    return rates


@kernel
def _factors(lower: Array, diagonal: Array, upper: Array) -> Array:
    """For the matrix with −`lower` and −`upper` beside its diagonal: each row's pivot inverse, and both over it."""
    factors, carried = np.empty((3, diagonal.size)), 0.0
    for i in range(diagonal.size):
        factors[0, i] = 1 / (diagonal[i] - lower[i] * carried)
        carried = upper[i] * factors[0, i]
        factors[1, i], factors[2, i] = lower[i] * factors[0, i], carried
    return factors


@kernel
def _solve_columns(factors: Array, known: Array, out: Array) -> None:
    rows, columns = known.shape
    for k in range(columns):
        out[0, k] = known[0, k] * factors[0, 0]
    for i in range(1, rows):
        pivot, lower = factors[0, i], factors[1, i]
        for k in range(columns):
            out[i, k] = known[i, k] * pivot + lower * out[i - 1, k]
    for i in range(rows - 2, -1, -1):
        upper = factors[2, i]
        for k in range(columns):
            out[i, k] += upper * out[i + 1, k]


@kernel
def _combine(first: Array, second: Array, out: Array) -> None:
    for i in range(out.shape[0]):
        for k in range(out.shape[1]):
            out[i, k] = (_ROOT_TWO + 1) * second[i, k] - _ROOT_TWO * first[i, k]


@kernel
def carry_forward(
    masses: Array,
    slopes: Array,
    stocks: Array,
    volatilities: Array,
    shapes: Array,
    drift: float,
    step: float,
    count: int,
) -> None:
    """Advance `masses` (one column) and `slopes`, its derivatives as the volatility moves along `shapes`."""
    n, columns = slopes.shape
    rates = _generator(stocks, volatilities, drift, _STAGE * step)
    lower, diagonal, upper = np.zeros(n), np.empty(n), np.zeros(n)
    for i in range(n):
        diagonal[i] = 1 + rates[0, i] + rates[1, i]
        lower[i], upper[i] = rates[1, i - 1] if i else 0.0, rates[0, i + 1] if i < n - 1 else 0.0
    factors = _factors(lower, diagonal, upper)
    stages, slope_stages, known = np.empty((2, n, 1)), np.empty((2, n, columns)), np.empty((n, columns))
    for _ in range(count):
        for stage in range(2):
            _solve_columns(factors, stages[0] if stage else masses, stages[stage])
            if columns:
                before, now = slope_stages[0] if stage else slopes, stages[stage]
                for i in range(n):
                    left, right = max(i - 1, 0), min(i + 1, n - 1)
                    rising, falling = rates[3, left] * now[left, 0], rates[2, right] * now[right, 0]
                    leaving = (rates[2, i] + rates[3, i]) * now[i, 0]
                    for k in range(columns):
                        moved = rising * shapes[left, k] + falling * shapes[right, k] - leaving * shapes[i, k]
                        known[i, k] = before[i, k] + moved
                _solve_columns(factors, known, slope_stages[stage])
        _combine(stages[0], stages[1], masses)
        _combine(slope_stages[0], slope_stages[1], slopes)


@kernel
def carry_backward(
    values: Array, stocks: Array, volatilities: Array, drift: float, rate: float, step: float, offsets: Array,
    strikes: Array, signs: Array,
) -> None:  # fmt: skip
    """One step back for each of `offsets`, which complete the stock. The first `strikes.size` columns may exercise."""
    rates = _generator(stocks, volatilities, drift, _STAGE * step)
    diagonal = np.empty(stocks.size)
    for i in range(stocks.size):
        diagonal[i] = 1 + rates[0, i] + rates[1, i] + _STAGE * step * rate
    factors, first, second = _factors(rates[0], diagonal, rates[1]), np.empty_like(values), np.empty_like(values)
    for offset in offsets:
        _solve_columns(factors, values, first)
        _solve_columns(factors, first, second)
        _combine(first, second, values)
        for i in range(stocks.size):
            stock = stocks[i] + offset
            for k in range(strikes.size):
                values[i, k] = max(values[i, k], signs[k] * (stock - strikes[k]))

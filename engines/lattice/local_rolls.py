"""Kernels for a trinomial tree on evenly spaced log prices whose volatility differs from node to node.

A node's probabilities give its return the right mean and the right mean square. Where the volatility is above the bound
that set the spacing, its outer branches pass over as many nodes as they need.
"""

import math

import numpy as np

from engines.lattice.period import Period
from engines.lattice.rolls import Rules, extend, node_ratios, settle
from engines.numerics.jit import Array, inline, kernel
from engines.terms.local_variance import fill_local_variance

_LARGEST_SQUARE = 0.5
"""Of one step's return. Only near zero under CEV is it reached, where it just delays absorption by a few steps."""


@inline
def _chances(square: float, mean: float, fall: float, rise: float) -> tuple[float, float]:
    """(down, up). The square is held within what these two moves can give, so that no probability is negative."""
    square = min(max(square, mean * rise, -mean * fall), rise * fall + mean * (rise - fall))
    return (square - mean * rise) / (fall * (rise + fall)), (square + mean * fall) / (rise * (rise + fall))


@kernel
def _wide_branches(node: int, square: float, mean: float, period: Period) -> tuple[int, int, float, float]:
    """The two outer nodes, and their probabilities."""
    stride = math.ceil(1.1 * math.sqrt(square) / period.spacing)
    low, high = max(node - stride, 0), min(node + stride, period.width - 1)
    fall, rise = -math.expm1((low - node) * period.spacing), math.expm1((high - node) * period.spacing)
    down, up = _chances(square, mean, fall, rise)
    return low, high, down, up


@inline
def _moves(period: Period) -> tuple[float, float, float, float]:
    """The mean return, the returns of a fall and a rise of one node, and the largest mean square that they give."""
    mean, fall, rise = math.expm1(period.carry), -math.expm1(-period.spacing), math.expm1(period.spacing)
    return mean, fall, rise, rise * fall + mean * (rise - fall)


@kernel
def fill_squares(model: Array, period: Period, layer: int, prices: Array, squares: Array) -> None:
    """The mean square of each node's return over the step after `layer`."""
    fill_local_variance(model, period.start + (layer + 0.5) * period.dt, prices, squares)
    mean = math.expm1(period.carry)
    for j in range(squares.size):
        variance = squares[j] * period.dt
        squares[j] = min((1 + mean) ** 2 * variance * (1 + variance / 2), _LARGEST_SQUARE) + mean * mean


@kernel
def roll_local(
    model: Array, implied: Array, values: Array, period: Period, rules: Rules, later: int, earlier: int
) -> Array:
    """As `rolls.roll`. The mean squares come from `model`, or from `implied` if that has a row for each step."""
    ratios, spare, squares = node_ratios(period), np.empty_like(values), np.empty(period.width)
    prices = ratios * math.exp(period.origin)
    mean, fall, rise, widest = _moves(period)
    for layer in range(later - 1, earlier - 1, -1):
        if implied.size:
            squares = implied[layer]
        else:
            fill_squares(model, period, layer, prices, squares)
        for row in range(values.shape[0]):
            old, new = values[row], spare[row]
            for j in range(old.size - 2):
                down, up = _chances(squares[j + 1], mean, fall, rise)
                here = old[j + 1]
                new[j + 1] = period.discount * (here + down * (old[j] - here) + up * (old[j + 2] - here))
            for j in range(1, old.size - 1):
                if squares[j] > widest:
                    low, high, down, up = _wide_branches(j, squares[j], mean, period)
                    new[j] = period.discount * (old[j] + down * (old[low] - old[j]) + up * (old[high] - old[j]))
            extend(spare, row, 0, 1 + rise)
        values, spare = spare, values
        settle(values, ratios, period, rules, layer)
    return values


@kernel
def _advance(state_prices: Array, squares: Array, period: Period) -> None:
    """Take Arrow–Debreu prices one step forward, in place."""
    mean, fall, rise, widest = _moves(period)
    before = np.empty(state_prices.size)
    for j in range(before.size):
        before[j] = state_prices[j] = state_prices[j] * period.discount if state_prices[j] > 1e-200 else 0.0
    for j in range(1, before.size - 1):
        low, high = j - 1, j + 1
        down, up = _chances(squares[j], mean, fall, rise)
        if squares[j] > widest:
            low, high, down, up = _wide_branches(j, squares[j], mean, period)
        state_prices[j] -= (down + up) * before[j]
        state_prices[low] += down * before[j]
        state_prices[high] += up * before[j]


@kernel
def imply(model: Array, period: Period, fine: Period, state_prices: Array, fine_prices: Array, first: int, last: int,
          implied: Array) -> None:  # fmt: skip
    """Fill rows `first` to `last` − 1 of `implied`, and advance both trees' state prices (Derman, Kani, Chriss 1996).

    Each node gets the probabilities with which the tree reprices the European option that is struck at the node and
    expires one step later: a call above the mean, a put below. The options are priced on `fine`, a tree with twice the
    nodes and four times the steps. A node that this would give an impossible probability keeps the model's own.
    """
    strikes = node_ratios(fine) * math.exp(fine.origin)
    prices, squares = strikes[::2].copy(), np.empty(fine.width)
    mean, fall, rise, widest = _moves(period)
    for layer in range(first, last):
        for part in range(4 * layer, 4 * layer + 4):
            fill_squares(model, fine, part, strikes, squares)
            _advance(fine_prices, squares, fine)
        row = implied[layer]
        fill_squares(model, period, layer, prices, row)
        centre = (state_prices * prices).sum() / state_prices.sum()
        for way in (-1, 1):
            # Running sums over the nodes beyond the strike, from the far tail inwards.
            money, shares, own_money, own_shares = 0.0, 0.0, 0.0, 0.0
            j = period.width - 2 if way > 0 else 1
            while 0 < j < period.width - 1 and way * (prices[j] - centre) >= 0:
                for k in (2 * j + way, 2 * j + 2 * way):
                    money, shares = money + fine_prices[k], shares + fine_prices[k] * strikes[k]
                own_money += state_prices[j + way]
                own_shares += state_prices[j + way] * prices[j + way]
                option = way * (shares - money * prices[j]) / period.discount
                beyond = way * (own_shares * (1 + mean) - own_money * prices[j])
                if state_prices[j] > 1e-14 and row[j] <= widest:
                    outward = (option - beyond) / (state_prices[j] * prices[j])
                    square = outward * (rise + fall) + mean * (-fall if way > 0 else rise)
                    if max(mean * rise, -mean * fall) < square < widest:
                        row[j] = square
                j -= way
        _advance(state_prices, row, period)

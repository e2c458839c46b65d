"""What happens on one date: the holder exercises or takes up a compound stage, and barriers are watched."""

import math

import numpy as np

from engines.numerics.jit import Array, IntArray, borrowing, inline, kernel
from engines.numerics.special import exp
from engines.quadrature.layout import AMOUNT, KNOCKED_OUT, OFFSET, SCALE, STAGE, STRIKE, Terms
from engines.quadrature.mesh import add_break
from engines.quadrature.panels import NODES, PLACES, fit, value_and_slope


@borrowing
@inline
def state_of(level: float, table: Array, date: int, terms: Terms) -> float:
    """The state, before the drop, at which the stock is seen at `level`."""
    left = level - table[OFFSET, date]
    if not 0.0 < left < math.inf:
        return math.inf if left > 0.0 else -math.inf
    return math.log((left + (0.0 if terms.cum_dividend else table[AMOUNT, date])) / table[SCALE, date])


@borrowing
@inline
def payoff_edge(table: Array, date: int, terms: Terms) -> float:
    """The state at which the payoff starts to pay, or NaN if the value has no kink there.

    Before expiry an ordinary payoff is worth nothing at its strike, so the holder is holding on there.
    """
    strike = table[STRIKE, date]
    if math.isnan(strike) or table[STAGE, date] or not terms.sign or (terms.strikes and date < table.shape[1] - 1):
        return math.nan
    return state_of(strike, table, date, terms)


@borrowing
@kernel
def find_gains(
    table: Array, date: int, terms: Terms, edge: float, edges: Array, count: int, nodes: Array, held: Array,
    gains: Array,
) -> None:  # fmt: skip
    """What acting pays over holding, at each node. A payoff is 0 on the wrong side of `edge`, unless that is NaN."""
    strike, stage, size = table[STRIKE, date], table[STAGE, date], np.uint64(count * NODES)
    if stage:
        for i in range(size):
            gains[i] = stage * (held[i] - strike)
        return
    scale, drop = table[SCALE, date], 0.0 if terms.cum_dividend else table[AMOUNT, date]
    shares, money = terms.shares, terms.shares * table[OFFSET, date] + terms.strikes * strike + terms.cash
    for i in range(size):
        gains[i] = shares * max(scale * exp(nodes[i]) - drop, 0.0) + money - held[i]
    for panel in range(count):
        if terms.sign * (0.5 * (edges[panel] + edges[panel + 1]) - edge) < 0.0:
            for i in range(panel * NODES, panel * NODES + NODES):
                gains[i] = 0.0


@borrowing
@kernel
def add_boundaries(
    rule: Array, edges: Array, count: int, gains: Array, held: Array, slight: float, breaks: Array, break_count: int
) -> int:
    """Adds to `breaks` each state at which the gain changes sign, by Newton's method kept within a bracket.

    Where the gain is `slight` throughout a panel the holder is indifferent, and its sign is that of our own error.
    """
    for panel in range(count):
        largest = 0.0
        for j in range(NODES):
            largest = max(largest, abs(gains[panel * NODES + j]))
        if largest < slight + 1e-13 * abs(held[panel * NODES + NODES // 2]):
            continue
        for j in range(NODES - 1):
            first, second = gains[panel * NODES + j], gains[panel * NODES + j + 1]
            if (first > 0.0) == (second > 0.0):
                continue
            powers, low, high = fit(rule, gains, panel), rule[PLACES, j], rule[PLACES, j + 1]
            place = low + (high - low) * first / (first - second)
            for _ in range(40):
                value, slope = value_and_slope(powers, place)
                low, high = (place, high) if (value > 0.0) == (first > 0.0) else (low, place)
                last, place = place, place - value / slope
                if not low <= place <= high:
                    place = 0.5 * (low + high)
                if abs(place - last) < 1e-9:
                    break
            state = edges[panel] + 0.5 * (1 + place) * (edges[panel + 1] - edges[panel])
            break_count = add_break(breaks, break_count, state)
    return break_count


@borrowing
@inline
def act(table: Array, date: int, size: int, gains: Array, held: Array) -> None:
    """Turns the value of holding into that of the best choice. At expiry there is no choice."""
    kept, least = 0.0 if table[STAGE, date] else 1.0, -math.inf if date == table.shape[1] - 1 else 0.0
    for i in range(size):
        held[i] = kept * held[i] + max(gains[i], least)


@borrowing
@inline
def watch(
    moves: IntArray, lower: float, upper: float, rebate: float, terms: Terms, edges: Array, count: int, held: Array,
    values: Array,
) -> None:  # fmt: skip
    """Each layer takes the value of the one that it moves to, inside the barriers and beyond them."""
    if terms.reflects:
        nearest = 0
        while nearest < count and 0.5 * (edges[nearest] + edges[nearest + 1]) < (lower if lower > -math.inf else upper):
            nearest += 1
        rebate = held[0, min(nearest * NODES, count * NODES - 1)]
    for layer in range(values.shape[0]):
        for panel in range(count):
            source = moves[int(not lower < 0.5 * (edges[panel] + edges[panel + 1]) < upper), layer]
            for i in range(panel * NODES, panel * NODES + NODES):
                values[layer, i] = rebate if source == KNOCKED_OUT else held[source, i]

"""The price, delta, gamma and theta at the spot, from the grid at valuation."""

from typing import Any, NamedTuple

import numpy as np

from engines.numerics.grids import read_off
from engines.numerics.jit import Array, kernel
from engines.pde.options.jumps import fill_jump_gain
from engines.pde.options.mesh import NEVER, fill_obstacle, offset_at, payoff_line, place
from engines.pde.options.periods import ASSET, CASH, Periods
from engines.pde.options.sweep import State
from engines.terms.problem import Problem

_POINTS = 6
_UNSURE_CELLS = 2
"""The grid places an exercise boundary within this many cells."""


class Reading(NamedTuple):
    """`doubts` are what the other four may be off by because the spot is next to an exercise boundary."""

    price: float
    delta: float
    gamma: float
    theta: float
    doubts: tuple[float, float, float, float]


def read(problem: Problem[Any], now: State) -> Reading:
    market = problem.market
    spot, stock = market.diffusing_spot, market.spot
    nodes = np.empty(now.ratios.size)
    obstacle = lay_out(now.periods, 0, now.ratios, nodes)
    price, delta, gamma, is_exercised, lost, bent, curved = read_at(
        now.periods, 0, nodes, obstacle, now.values[1], now.bounds, spot
    )
    rate, diffusion = market.rate.forwards[0], problem.model.spot_variance(spot) * spot * spot / 2
    theta = rate * price - (rate - market.dividend_yield.forwards[0]) * stock * delta - diffusion * gamma
    if now.law.size:
        period, gains = now.periods[0], np.empty(nodes.size)
        fill_jump_gain(now.law, nodes, now.values[1], now.tails[1], gains)
        theta += (period["carry"] - period["drift"]) * spot * delta - period["intensity"] * read_off(
            nodes, gains, spot, 4
        )[0]
    doubts = (lost, bent, curved, abs(theta) if is_exercised and curved else diffusion * curved / 4)
    return Reading(price, delta, gamma, 0.0 if is_exercised else theta, doubts)


@kernel
def lay_out(periods: Periods, index: int, ratios: Array, nodes: Array) -> Array:
    """Fill the `nodes` as a period starts, and return what exercise pays on them."""
    period, obstacle = periods[index], np.full(ratios.size, NEVER)
    place(periods, index, period.length, ratios, nodes)
    if period.may_exercise and not period.knocks_in:
        fill_obstacle(periods, index, period.length, ratios, obstacle)
    return obstacle


@kernel
def read_at(
    periods: Periods,
    index: int,
    nodes: Array,
    obstacle: Array,
    values: Array,
    bounds: tuple[int, int, int],
    spot: float,
) -> tuple[float, float, float, bool, float, float, float]:
    """(value, delta, gamma, whether it is exercised, and doubts of the first three) at the diffusing part `spot`.

    The polynomial stays on the spot's side of barriers and exercise boundaries, where the value is not smooth.
    """
    period, size = periods[index], nodes.size
    cell = min(max(int(np.searchsorted(nodes, spot)) - 1, 0), size - 2)
    first, last = 0, size - 1
    for node in bounds[1:]:
        if 0 < node < size - 1:
            first, last = (max(first, node), last) if node <= cell else (first, min(last, node))
    # The nearest node that is held on, and the run of such nodes with an exercised one at either end.
    free = -1
    for distance in range(2 * _UNSURE_CELLS + 2):
        node = cell - distance // 2 if distance % 2 == 0 else cell + 1 + distance // 2
        if free < 0 and first <= node <= last and values[node] > obstacle[node] + 1e-14 * abs(values[node]):
            free = node
    shares, money = payoff_line(period, period.strike)
    paid = shares * (spot + offset_at(period, period.length)) + money
    if free < 0:
        return paid, shares, 0.0, True, 0.0, 0.0, 0.0
    low = high = free
    while low > max(first, free - 2 * _POINTS) and values[low] > obstacle[low]:
        low -= 1
    while high < min(last, free + 2 * _POINTS) and values[high] > obstacle[high]:
        high += 1
    # An exercised node lies past the boundary, off the curve that the held ones follow, unless the boundary is pinned.
    is_digital = period.kind in (CASH, ASSET)
    ends_low = values[low] <= obstacle[low] and low != first and not (is_digital and obstacle[low + 1] == NEVER)
    ends_high = values[high] <= obstacle[high] and high != last and not (is_digital and obstacle[high - 1] == NEVER)
    held = slice(low + ends_low, high + 1 - ends_high) if high - low > _POINTS else slice(low, high + 1)
    value, delta, gamma = read_off(nodes[held], values[held], spot, _POINTS)
    lost = bent = curved = 0.0
    for edge, inward, is_boundary in ((low, 1, ends_low), (high, -1, ends_high)):
        if is_boundary and abs(edge - cell - 0.5) < _UNSURE_CELLS + 0.5:
            width = abs(nodes[edge + inward] - nodes[edge])
            curved = abs(read_off(nodes[held], values[held], nodes[edge], _POINTS)[2]) * 1.1
            lost, bent = curved * width * width / 2, curved * width * _UNSURE_CELLS
    if (spot < nodes[low] and low > first) or (spot > nodes[high] and high < last):
        return paid, shares, 0.0, True, lost, bent, curved
    return value, delta, gamma, False, lost, bent, curved

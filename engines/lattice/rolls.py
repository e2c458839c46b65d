"""Kernels that take an option's values back through the layers of one period.

`values` has one row; or for a knock-in two, the option once it is in and the one still waiting.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.lattice.period import Period, layer_origin, layer_weights
from engines.numerics.jit import Array, inline, kernel
from engines.numerics.special import exp

ON_NODE = 1e-8
"""In nodes: a level this near to one is on it."""
_ONE = np.uint64(1)
"""Unsigned indices need no check for wrapping round, which would stop a loop from vectorising."""


class Rules(NamedTuple):
    """What holds at every layer of a period. Levels and the rebate are as at layer 0, and growths are per step.

    An American is paid `shares` × S + `money` where `sign` × (S − `strike`) > 0, or everywhere if `sign` is 0.
    """

    american: bool = False
    sign: float = 0.0
    strike: float = 0.0
    shares: float = 0.0
    money: float = 0.0
    lower: float = 0.0
    lower_growth: float = 0.0
    upper: float = math.inf
    upper_growth: float = 0.0
    rebate: float = 0.0
    rebate_growth: float = 0.0
    fitted: bool = False
    """Whether a barrier between two layers is felt where it is, and not at the layer beyond it."""


@inline
def grown(amount: float, growth: float, layer: int) -> float:
    return amount * math.exp(growth * layer) if growth and amount else amount


@inline
def place_of(period: Period, layer: int, stock: float) -> float:
    """Where a stock price lies in a layer, counted in nodes and held just outside the band."""
    diffusing = stock - grown(period.offset, period.carry, layer)
    if diffusing <= 0 or diffusing == math.inf:
        return -2.0 if diffusing <= 0 else period.width + 1.0
    place = (math.log(diffusing / period.spot) - layer_origin(period, layer)) / period.spacing
    return min(max(place, -2.0), period.width + 1.0)


@kernel
def live_nodes(period: Period, rules: Rules, layer: int) -> tuple[int, int, float, float]:
    """The first and last node strictly between the barriers, and the places of the barriers themselves."""
    low = place_of(period, layer, grown(rules.lower, rules.lower_growth, layer)) if rules.lower else -2.0
    high = place_of(period, layer, grown(rules.upper, rules.upper_growth, layer))
    first, last = math.floor(low + ON_NODE) + 1, math.ceil(high - ON_NODE) - 1
    return min(max(first, 0), period.width), max(min(last, period.width - 1), -1), low, high


@kernel
def node_ratios(period: Period) -> Array:
    """Each node's diffusing price over that of node 0 of its layer, times `spot`."""
    ratios = np.empty(period.width)
    for j in range(period.width):
        ratios[j] = period.spot * exp(j * period.spacing)
    return ratios


@inline
def extend(values: Array, row: int, trim: int, ratio: float) -> None:
    """The two end nodes, `trim` inside the band, lack a branch; out there a value is linear in the stock."""
    first, last = trim, values.shape[1] - 1 - trim
    values[row, first] = values[row, first + 1] + (values[row, first + 1] - values[row, first + 2]) * (1 / ratio)
    values[row, last] = values[row, last - 1] + (values[row, last - 1] - values[row, last - 2]) * ratio


@inline
def step_back(later: Array, values: Array, row: int, weights: tuple[float, float, float], ratio: float) -> None:
    """Fill a row of `values` from that row's values one layer `later`."""
    down, middle, up = weights
    for j in range(later.size - 2):
        values[row, j + 1] = down * later[j] + middle * later[j + 1] + up * later[j + 2]
    extend(values, row, 0, ratio)


@inline
def exercise(row: Array, ratios: Array, period: Period, rules: Rules, layer: int) -> None:
    scale, offset = exp(layer_origin(period, layer)), grown(period.offset, period.carry, layer)
    shares, money = rules.shares * scale, rules.shares * offset + rules.money
    slope = rules.sign * scale
    edge = rules.sign * (rules.strike - offset) + 1e-12 * rules.strike if rules.sign else -1.0
    for j in range(row.size):
        paid = shares * ratios[j] + money if slope * ratios[j] > edge else 0.0
        row[j] = paid if paid > row[j] else row[j]


@kernel
def knock(values: Array, period: Period, rules: Rules, layer: int) -> None:
    """Settle the nodes at or past a barrier.

    When `fitted`, a node with a branch across the barrier takes the parabola through the barrier and the next two
    nodes. That is the same as Ritchken's (1995) longer branch that ends on the barrier, with its own probabilities.
    """
    first, last, low, high = live_nodes(period, rules, layer)
    watched = values.shape[0] - 1
    rebate = grown(rules.rebate, rules.rebate_growth, layer)
    for start, stop in ((0, first), (last + 1, period.width)):
        dead, source = values[watched, start:stop], values[0, start:stop]
        for j in range(dead.size):
            dead[j] = source[j] if watched else rebate
    if not rules.fitted or last - first < 3:
        return
    for node, way, gap, level in (
        (first, 1, first - low, grown(rules.lower, rules.lower_growth, layer)),
        (last, -1, high - last, grown(rules.upper, rules.upper_growth, layer)),
    ):
        if not 0 <= node - way < period.width:
            continue
        edge = rebate
        if rules.american and not watched and (not rules.sign or rules.sign * (level - rules.strike) > 0):
            edge = values[0, node - way] = max(rebate, rules.shares * level + rules.money)
        if gap < (0.5 if period.binomial else 1.0) - ON_NODE:
            here, near, far = edge, edge, edge
            if watched:
                here, near, far = values[0, node], values[0, node + way], values[0, node + 2 * way]
            near, far = values[watched, node + way] - near, values[watched, node + 2 * way] - far
            values[watched, node] = here + 2 * gap / (gap + 1) * near - gap / (gap + 2) * far


@inline
def settle(values: Array, ratios: Array, period: Period, rules: Rules, layer: int) -> None:
    """Let the holder exercise, then watch the barriers."""
    if rules.american:
        exercise(values[0], ratios, period, rules, layer)
    if rules.lower > 0 or rules.upper < math.inf:
        knock(values, period, rules, layer)


@kernel
def roll(values: Array, period: Period, rules: Rules, later: int, earlier: int) -> Array:
    """The values at layer `earlier`, from those at layer `later`, which are used up."""
    ratios, ratio, spare = node_ratios(period), math.exp(period.spacing), values.copy()
    is_watched = rules.lower > 0 or rules.upper < math.inf
    # A call or a put is never worth less than 0, so its exercise needs no test of moneyness and joins the step's loop.
    is_plain = rules.shares == rules.sign and rules.money == -rules.sign * rules.strike
    layer = later
    while layer > earlier:
        layer -= 1
        down, middle, up = layer_weights(period, layer)
        if period.binomial and not (rules.american or is_watched) and layer > earlier:
            # With nothing to decide in between, two binomial steps are one pass over the nodes.
            layer -= 1
            down, up = period.discount * period.down, period.discount * period.up
            down, middle, up = down * down, 2 * down * up, up * up
        trim = int(period.taper * (1 - math.sqrt(layer / period.steps)))
        first, last = np.uint64(trim), np.uint64(period.width - 1 - trim)
        for row in range(values.shape[0]):
            if rules.american and is_plain and row == 0:
                shares = rules.shares * exp(layer_origin(period, layer))
                money = rules.shares * grown(period.offset, period.carry, layer) + rules.money
                for j in range(first + _ONE, last):
                    held = down * values[0, j - _ONE] + middle * values[0, j] + up * values[0, j + _ONE]
                    paid = shares * ratios[j] + money
                    spare[0, j] = paid if paid > held else held
            else:
                for j in range(first + _ONE, last):
                    spare[row, j] = down * values[row, j - _ONE] + middle * values[row, j] + up * values[row, j + _ONE]
            extend(spare, row, trim, ratio)
        values, spare = spare, values
        if rules.american and not is_plain:
            exercise(values[0], ratios, period, rules, layer)
        if is_watched:
            knock(values, period, rules, layer)
    return values

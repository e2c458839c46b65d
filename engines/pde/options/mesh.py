"""The moving mesh, and the pricing equation on it.

Nodes are values of the stock's diffusing part, each a fixed ratio of a moving pin: a barrier, or the forward, which
takes the drift out of the equation. Differences are taken in the stock, so they are exact wherever the value is linear.
Inside a period, time is counted `back` from its end.
"""

import math

import numpy as np

from engines.numerics.grids import neighbour_weights
from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.numerics.special import exp, log
from engines.pde.options.periods import ASSET, CASH, FORWARD, STANDARD, Period, Periods
from engines.terms.local_variance import fill_local_variance

NEVER = -1e300
"""The worth of an exercise that is not allowed."""
_ON_STRIKE = 1e-12


@kernel
def refined(logs: Array, parts: int) -> Array:
    """The ratios e^`logs` with each cell cut in `parts`, along one monotone cubic, so that all levels are one map."""
    cells = logs.size - 1
    ratios = np.empty(cells * parts + 1)
    for k in range(cells):
        cell = logs[k + 1] - logs[k]
        before = logs[k] - logs[k - 1] if k else cell
        after = logs[k + 2] - logs[k + 1] if k < cells - 1 else cell
        first, last = 2 * before * cell / (before + cell), 2 * after * cell / (after + cell)
        for j in range(parts):
            s = j / parts
            ratios[k * parts + j] = logs[k] + s * (cell + (1 - s) * ((first - cell) * (1 - s) - (last - cell) * s))
    ratios[-1] = logs[-1]
    for i in range(ratios.size):
        ratios[i] = exp(ratios[i])
    return ratios


@inline
def offset_at(period: Period, back: float) -> float:
    """The stock less its diffusing part."""
    return float(period.offset * math.exp(-period.carry * back)) if period.offset else 0.0


@kernel
def pin_at(period: Period, level: float, growth: float, back: float) -> tuple[float, float]:
    """Where a pin is, and the growth rate of that. One that `pins_stock` is a level of the whole stock."""
    moved = level * math.exp(-growth * back) if growth else level
    offset = offset_at(period, back) if period.pins_stock else 0.0
    if moved - offset < 1e-6 * moved:
        return 1e-6 * moved, growth
    return moved - offset, (growth * moved - period.carry * offset) / (moved - offset)


@inline
def _share(period: Period, ratio: float) -> float:
    return float(min(max(log(ratio) / period.width, 0.0), 1.0))


@inline
def _pull(period: Period, ratio: float) -> float:
    """A node's share of the bend: 1 at the log ratio `centre`, and 0 on a barrier or a strike that is pinned."""
    if not period.pins_stock:
        return 1.0
    low = log(ratio) / period.centre
    high = (log(ratio) - period.width) / (period.centre - period.width) if period.width else 1.0
    return float(4 * low * high / ((1 + low * low) * (1 + high * high)))


@borrowing
@kernel
def place(periods: Periods, index: int, back: float, ratios: Array, out: Array) -> None:
    """The nodes at one time. With a `top` pin, those between the two stretch to keep the ratio e^`width` on it.

    With a `bend`, the node at `centre` rises at that rate as time goes back.
    """
    period = periods[index]
    pin = pin_at(period, period.pin, period.pin_growth, back)[0]
    for i in range(ratios.size):
        out[i] = pin * ratios[i]
    if period.top:
        stretch = math.log(pin_at(period, period.top, period.top_growth, back)[0] / pin) - period.width
        for i in range(ratios.size):
            out[i] *= exp(stretch * _share(period, ratios[i]))
    for i in range(ratios.size if period.bend else 0):
        out[i] *= exp(period.bend * back * _pull(period, ratios[i]))


@borrowing
@kernel
def _snap(periods: Periods, index: int, back: float, nodes: Array) -> None:
    """Move the first node in the money onto a digital's strike, where exercise starts with a jump.

    Left where it is, it would stand for the strike at level after level, and they would all agree on a wrong price.
    """
    period = periods[index]
    strike = period.strike - offset_at(period, back)
    above = np.searchsorted(nodes, strike - period.sign * _ON_STRIKE * period.strike)
    if 0 < above < nodes.size:
        nodes[above if period.sign > 0 else above - 1] = strike


@kernel
def fill_weights(periods: Periods, index: int, back: float, ratios: Array, model: Array, out: Array) -> None:
    """Rows 0 and 1 of `out`: the rates at which each node passes to the one below and above. Rows 2, 3 are scratch."""
    period, nodes, variances = periods[index], out[2], out[3]
    place(periods, index, back, ratios, nodes)
    if period.snaps:
        _snap(periods, index, back, nodes)
    if model.size:
        fill_local_variance(model, period.end - back, nodes, variances)
    else:
        for i in range(nodes.size):
            variances[i] = period.variance
    growth = pin_at(period, period.pin, period.pin_growth, back)[1]
    spread = pin_at(period, period.top, period.top_growth, back)[1] - growth if period.top else 0.0
    for i in range(nodes.size):
        out[0, i] = period.drift - growth
    if spread:
        for i in range(nodes.size):
            out[0, i] -= spread * _share(period, ratios[i])
    for i in range(nodes.size if period.bend else 0):
        out[0, i] += period.bend * _pull(period, ratios[i])
    for i in range(nodes.size - 2):
        stock = nodes[i + 1]
        out[0, i + 1], out[1, i + 1] = neighbour_weights(
            stock - nodes[i], nodes[i + 2] - stock, variances[i + 1] * stock * stock / 2, out[0, i + 1] * stock
        )
    out[0, 0] = out[1, 0] = out[0, nodes.size - 1] = out[1, nodes.size - 1] = 0.0


@inline
def payoff_line(period: Period, strike: float) -> tuple[float, float]:
    """(shares, money) that exercise pays in the money."""
    if period.kind == CASH:
        return 0.0, period.cash
    if period.kind == ASSET:
        return 1.0, 0.0
    return period.sign, -period.sign * strike


@borrowing
@kernel
def fill_obstacle(periods: Periods, index: int, back: float, ratios: Array, out: Array) -> None:
    """What an American holder gets at each node. On a digital's strike that is the limit from within the money."""
    period = periods[index]
    place(periods, index, back, ratios, out)
    if period.snaps:
        _snap(periods, index, back, out)
    shares, money = payoff_line(period, period.strike)
    offset, sign, strike = offset_at(period, back), period.sign, period.strike
    threshold = -math.inf if period.kind == FORWARD else 0.0 if period.kind == STANDARD else -_ON_STRIKE * strike
    for i in range(out.size):
        stock = out[i] + offset
        out[i] = shares * stock + money if sign * (stock - strike) > threshold else NEVER

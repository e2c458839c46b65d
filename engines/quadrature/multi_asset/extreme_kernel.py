"""An option on the largest of independent lognormals Yᵢ = side·Sᵢ − Kᵢ, as one integral over its level y.

The largest has distribution F = Π Pᵢ and density F·Σ hᵢ, where hᵢ = pᵢ/Pᵢ. With side −1 it is minus the smallest S.
"""

import math

import numpy as np

from engines.numerics.jit import Array, kernel, summing_kernel
from engines.numerics.special import exp, log, normal_cdf, normal_pdf

_REACH = 7.5
_ATOM = 1e-100
"""The width given to the level of an asset that cannot move; its density there is the reciprocal."""
_MOST_PANELS = 512


@kernel
def _lay_nodes(
    tops: Array, scales: Array, strikes: Array, side: float, span: tuple[float, float], rule: Array, out: Array
) -> int:
    """Put Gauss nodes over `span` in `out[0]` and weights in `out[1]`, from place 2 on; the count of places used.

    A panel moves the log of each asset that may yet be the largest by at most that asset's scale.
    """
    count, y = 2, span[0]
    while y < span[1] and count + rule.shape[1] <= out.shape[1]:
        end = span[1]
        for i in range(tops.size):
            if y < tops[i]:
                end = min(end, y + side * (y + strikes[i]) * scales[i])
        for k in range(rule.shape[1]):
            out[0, count + k], out[1, count + k] = y + (end - y) * rule[0, k], (end - y) * rule[1, k]
        count, y = count + rule.shape[1], end
    return count if y >= span[1] else 0


@summing_kernel
def _add_bends(hazards: Array, nodes: Array, strikes: Array, count: int, bends: Array) -> None:
    """Two assets bend the value where they tie for the lead."""
    assets = strikes.size
    for i in range(assets):
        for j in range(i):
            own = other = cross = 0.0
            for n in range(count):
                tie = nodes[1, n] * hazards[i, n] * hazards[j, n]
                first, second = nodes[0, n] + strikes[i], nodes[0, n] + strikes[j]
                own, other, cross = (
                    own + tie * first * first,
                    other + tie * second * second,
                    cross + tie * first * second,
                )
            bends[i * assets + i] += own
            bends[j * assets + j] += other
            bends[i * assets + j] -= cross
            bends[j * assets + i] -= cross


@summing_kernel
def extreme_sums(
    law: Array, terms: tuple[float, float, float], rule: Array, shifts: Array, weights: Array, bends: bool
) -> Array:
    """`Conditional.summed` for (sign·(max Y − strike))⁺, with `terms` (side, sign, strike).

    The rows of `law` are the log medians, the deviations and the Kᵢ, of which the least is 0.
    """
    side, sign, strike = terms
    assets, deviations, strikes = shifts.shape[0], law[1], law[2]
    out = np.zeros(2 * assets + 1 + (assets * assets if bends else 0))
    nodes = np.empty((3, 2 + _MOST_PANELS * rule.shape[1]))
    hazards, tops, scales = np.empty((assets, nodes.shape[1])), np.empty(assets), np.empty(assets)
    for i in range(assets):  # The largest of many is narrower than any one of them.
        scales[i] = abs(math.expm1(side * min(deviations[i] * 3.2 / assets**0.2, 1.5)))
    for point in range(weights.size):
        low, high, sure, floor = -math.inf, -math.inf, -1, -math.inf
        for i in range(assets):
            mean, d = law[0, i] + shifts[i, point], deviations[i]
            out[assets + 1 + i] += weights[point] * exp(shifts[i, point])
            least, most = side * exp(mean - _REACH * d) - strikes[i], side * exp(mean + (_REACH + d) * d) - strikes[i]
            tops[i], low, high = max(least, most), max(low, min(least, most)), max(high, least, most)
            if d == 0 and least > floor:
                sure, floor = i, least
        span = (max(low, strike), high) if sign > 0 else (low, min(high, strike))
        count = _lay_nodes(tops, scales, strikes, side, span, rule, nodes)
        if not count:
            out[0] = math.nan
            break
        # Place 0 is the strike, which has no weight, and place 1 the level of the best asset that cannot move.
        struck, has_atom = low < strike < high, floor >= low and sign * (floor - strike) > 0
        nodes[0, 0], nodes[0, 1] = strike if struck else high, floor if has_atom else high
        nodes[1, 0], nodes[1, 1] = 0.0, _ATOM if has_atom else 0.0
        for n in range(count):
            nodes[2, n] = weights[point]
        for i in range(assets):
            mean, steepness, own = law[0, i] + shifts[i, point], 1 / deviations[i], hazards[i]
            if deviations[i] == 0:
                for n in range(count):
                    own[n] = 1 / _ATOM if n == 1 and i == sure else 0.0
                continue
            for n in range(count):
                price = side * (nodes[0, n] + strikes[i])
                score = side * (log(price) - mean) * steepness
                chance = normal_cdf(score)
                own[n] = normal_pdf(score) * steepness / (price * chance)
                nodes[2, n] *= chance
        for n in range(count):
            nodes[1, n] *= sign * nodes[2, n]
        for i in range(assets):
            value = slope = 0.0
            for n in range(count):
                value += nodes[1, n] * hazards[i, n] * (nodes[0, n] - strike)
                slope += nodes[1, n] * hazards[i, n] * (nodes[0, n] + strikes[i])
            out[0] += value
            out[1 + i] += slope
            if bends and struck:
                out[2 * assets + 1 + i * assets + i] += nodes[2, 0] * hazards[i, 0] * (strike + strikes[i]) ** 2
        if bends:
            _add_bends(hazards, nodes, strikes, count, out[2 * assets + 1 :])
    return out

"""The deviation σ√T that gives a European's price, to rounding.

As in Jäckel (2015), prices are taken out of the money and over √(F·K), and the logarithm of whichever is smaller, the
price or its distance from its ceiling, is solved for. Halley's method on that needs three or four steps anywhere.
"""

import math

import numpy as np

from engines.numerics.jit import Array, inline, kernel
from engines.numerics.special import EPSILON, INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx, exp, log

_ROOT_HALF_PI = 1.2533141373155003
_LOG_PEAK = math.log(INVERSE_ROOT_TWO_PI)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@inline
def _mills(z: float) -> float:
    """Φ(z)/φ(z)."""
    tail = _ROOT_HALF_PI * erfcx(abs(z) * ROOT_HALF)
    mirrored = 2 * _ROOT_HALF_PI * exp(z * z / 2) - tail
    return tail if z <= 0 else mirrored


@inline
def _mills_slope(z: float) -> float:
    return 1 + z * _mills(z)


@inline
def _log_vega(x: float, s: float) -> float:
    """Of the normalised price, for x = ln(F/K) ≤ 0."""
    return _LOG_PEAK - ((x / s) ** 2 + s * s / 4) / 2


@inline
def _stepped(x: float, s: float, side: float, target: float, ratio: float) -> float:
    """Halley's step. `ratio` is the price (`side` +1) or its distance from the ceiling (−1), over vega."""
    step = side * ratio * (target - _log_vega(x, s) - log(max(ratio, 1e-300)))
    bend = x * x / (s * s * s) - s / 4 - side / ratio
    return max(s + step / max(1 + step * bend / 2, 0.5), s / 4)


@kernel
def _rough_steps(xs: Array, sides: Array, targets: Array, deviations: Array) -> None:
    for i in range(xs.size):
        x, s, side = xs[i], deviations[i], sides[i]
        ratio = _mills(side * (x / s + s / 2)) - side * _mills(x / s - s / 2)
        deviations[i] = _stepped(x, s, side, targets[i], ratio) if s > 1e-6 else s


@kernel
def _fine_steps(xs: Array, sides: Array, targets: Array, deviations: Array, ratios: Array) -> int:
    """Returns how many still moved. For a small s the difference would cancel, so its derivative is integrated."""
    for i in range(xs.size):
        ratios[i] = 0.0
    for j in range(_NODES.size):
        node, weight = _NODES[j] / 2, _WEIGHTS[j] / 2
        for i in range(xs.size):
            ratios[i] += weight * deviations[i] * _mills_slope(xs[i] / deviations[i] + node * deviations[i])
    moving = 0
    for i in range(xs.size):
        x, s, side = xs[i], deviations[i], sides[i]
        ratio = _mills(side * (x / s + s / 2)) - side * _mills(x / s - s / 2)
        deviations[i] = _stepped(x, s, side, targets[i], ratios[i] if (s < 0.4) & (side > 0) else ratio)
        moving += abs(deviations[i] - s) > 1e-6 * s
    return moving


@kernel
def _deviations(xs: Array, prices: Array) -> Array:
    """s for each normalised price. Every step is taken for all at once, in vector instructions."""
    sides, targets, deviations = np.empty(xs.size), np.empty(xs.size), np.empty(xs.size)
    for i in range(xs.size):
        x, ceiling = xs[i], exp(xs[i] / 2)
        is_low = prices[i] <= ceiling / 2
        target = log(max(prices[i] if is_low else ceiling - prices[i], 1e-305))
        from_below = max(-x / math.sqrt(-2 * target), prices[i] / INVERSE_ROOT_TWO_PI)
        from_above = max(math.sqrt(-2 * x), 2 * math.sqrt(max(x - 2 * target - 1, 0.4)))
        sides[i], targets[i], deviations[i] = 1.0 if is_low else -1.0, target, from_below if is_low else from_above
    for _ in range(3):
        _rough_steps(xs, sides, targets, deviations)
    ratios = np.empty(xs.size)
    for _ in range(60):
        if not _fine_steps(xs, sides, targets, deviations, ratios):
            break
    return deviations


@kernel
def implied_deviations(forwards: Array, strikes: Array, signs: Array, prices: Array) -> tuple[Array, Array]:
    """σ√T for each undiscounted price and its rounding error; 0 at the intrinsic value, NaN outside the range."""
    xs, values, blurs, solved = (
        np.empty(prices.size),
        np.empty(prices.size),
        np.empty(prices.size),
        np.empty(prices.size),
    )
    for i in range(prices.size):
        forward, strike = forwards[i], strikes[i]
        intrinsic, root = max(signs[i] * (forward - strike), 0.0), math.sqrt(forward * strike)
        x, value = -abs(log(forward / strike)), (prices[i] - intrinsic) / root
        blur = 8 * EPSILON * (prices[i] + (forward + strike if intrinsic else 0.0)) / root + 1e-300
        is_valid = (value >= -blur) & (value < exp(x / 2))
        # A price out of range gets a harmless stand-in; one lost in rounding, the most that it could be.
        xs[i], values[i], blurs[i] = x if is_valid else 0.0, value if is_valid else math.nan, blur
        solved[i] = (value if value > blur else 2 * blur) if is_valid else 0.1
    deviations = _deviations(xs, solved)
    for i in range(prices.size):
        x, s, value, blur = xs[i], deviations[i], values[i], blurs[i]
        moved = min(blur / max(exp(_log_vega(x, s)), 1e-305), s) * (1 + blur / (value - blur))
        # The last term is the forward's own rounding, seen through delta over vega.
        error = moved + 16 * EPSILON * (s + _mills(min(x / s + s / 2, 0.0)))
        deviations[i], blurs[i] = s if value > blur else abs(0.0 * value), error if value > blur else s
    return deviations, blurs

"""The deviation σ√T that gives a European's price, to rounding.

As in Jäckel (2015), prices are taken out of the money and over √(F·K), and the logarithm of whichever is smaller, the
price or its distance from its ceiling, is solved for. Halley's method on that needs three or four steps anywhere.
"""

import math

import numpy as np

from engines.numerics.jit import Array, kernel
from engines.numerics.special import EPSILON, INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx

_ROOT_HALF_PI = 1.2533141373155003
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


@kernel
def _mills(z: float) -> float:
    """Φ(z)/φ(z)."""
    tail = _ROOT_HALF_PI * erfcx(abs(z) * ROOT_HALF)
    return tail if z <= 0 else 2 * _ROOT_HALF_PI * math.exp(z * z / 2) - tail


@kernel
def _over_vega(x: float, s: float, from_ceiling: bool) -> float:
    """The normalised price, or its distance from the ceiling, over its derivative by s; for x = ln(F/K) ≤ 0."""
    h, t = x / s, s / 2
    if from_ceiling:
        return _mills(-h - t) + _mills(h - t)
    if t > 0.2:
        return _mills(h + t) - _mills(h - t)
    total = 0.0  # The difference would cancel, so integrate its derivative.
    for i in range(_NODES.size):
        z = h + t * _NODES[i]
        total += _WEIGHTS[i] * (1 + z * _mills(z))
    return t * total


@kernel
def _deviation(x: float, price: float) -> tuple[float, float]:
    """s, and the derivative of the normalised price by it."""
    ceiling = math.exp(x / 2)
    from_ceiling = price > ceiling / 2
    sign, target = (-1.0, math.log(ceiling - price)) if from_ceiling else (1.0, math.log(price))
    if from_ceiling:
        s = max(math.sqrt(-2 * x), 2 * math.sqrt(max(-2 * (target - x / 2) - 1, 0.4)))
    else:
        s = max(-x / math.sqrt(-2 * target), price / INVERSE_ROOT_TWO_PI)
    log_vega = 0.0
    for _ in range(60):
        log_vega = math.log(INVERSE_ROOT_TWO_PI) - ((x / s) ** 2 + s * s / 4) / 2
        ratio = _over_vega(x, s, from_ceiling)
        step = sign * ratio * (target - log_vega - math.log(ratio))
        bend = x * x / s**3 - s / 4 - sign / ratio
        step /= max(1 + step * bend / 2, 0.5)
        s = max(s + step, s / 4)
        if abs(step) < 1e-6 * s:
            break
    return s, math.exp(log_vega)


@kernel
def implied_deviations(forwards: Array, strikes: Array, signs: Array, prices: Array) -> tuple[Array, Array]:
    """σ√T for each undiscounted price and its rounding error; 0 at the intrinsic value, NaN outside the range."""
    deviations, errors = np.empty(prices.size), np.zeros(prices.size)
    for i in range(prices.size):
        forward, strike = forwards[i], strikes[i]
        intrinsic, root = max(signs[i] * (forward - strike), 0.0), math.sqrt(forward * strike)
        x, time_value = -abs(math.log(forward / strike)), prices[i] - intrinsic
        blur = 8 * EPSILON * (prices[i] + (forward + strike if intrinsic else 0.0))
        if not (time_value >= -blur and time_value / root < math.exp(x / 2)):
            deviations[i] = math.nan
        elif time_value <= blur:
            deviations[i], errors[i] = 0.0, _deviation(x, 2 * blur / root)[0] if blur else 0.0
        else:
            s, vega = _deviation(x, time_value / root)
            # The last term is the forward's own rounding, seen through delta over vega.
            moved = min(blur / max(root * vega, 1e-300), s) * (1 + blur / (time_value - blur))
            deviations[i], errors[i] = s, moved + 16 * EPSILON * (s + _mills(x / s + min(s / 2, -x / s)))
    return deviations, errors

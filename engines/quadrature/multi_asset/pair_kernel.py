"""Two assets: the second is integrated given the first, and the first by adaptive Lobatto quadrature.

`law` holds (m, d, n, c, s): ln x = m + d·z and ln y = n + c·z + s·w for independent normals z and w; s may be 0.
"""

import math

import numpy as np

from engines.numerics.gauss import legendre
from engines.numerics.jit import Array, kernel
from engines.numerics.special import normal_cdf, normal_pdf
from engines.terms.pair_payoff import (
    BASKET,
    BINARY,
    FIRST,
    GEOMETRIC,
    KIND,
    MADONNA,
    PYRAMID,
    SECOND,
    SIGN,
    SMALLER,
    STRIKE,
    pair_pays,
)

REACH = 8.5
"""In deviations; the mass beyond is 1e-17."""

_NODES, _WEIGHTS = legendre(12)
_BASIS = np.polynomial.Legendre.basis(8, domain=(0, 1))
_LOBATTO_NODES = np.concatenate(([0.0], np.sort(_BASIS.deriv().roots().real), [1.0]))
_LOBATTO_WEIGHTS = 1 / (72 * _BASIS(_LOBATTO_NODES) ** 2)
_MOST_PANELS = 4000


@kernel
def _kinks(terms: Array, x: float) -> tuple[float, float, float]:
    """Rising levels of y, between which the payoff is smooth in y. Each is continuous in x."""
    kind, strike, first, second = terms[KIND], terms[STRIKE], terms[FIRST], terms[SECOND]
    if kind in (PYRAMID, MADONNA):
        gap = abs(x - first)
        left = max(strike - gap, 0.0)
        half = left if kind == PYRAMID else math.sqrt(left * (abs(strike) + gap))
        return second - half, second, second + half
    if kind == BASKET:
        level = (strike - first * x) / second if second else 0.0
        return level, level, level
    if kind == GEOMETRIC:
        level = (strike / x**first) ** (1 / second) if second and strike > 0 else 0.0
        return level, level, level
    low, high = min(x - first, strike) + second, max(x - first, strike) + second
    return low, high, high


@kernel
def _slope(terms: Array, x: float, y: float) -> float:
    """∂payoff/∂y for the piecewise linear payoffs."""
    kind, first, second = terms[KIND], terms[FIRST], terms[SECOND]
    if kind == BASKET:
        level, slope = first * x + second * y, second
    elif kind == SMALLER:
        level, slope = min(x, y), 1.0 if y < x else 0.0
    elif kind == PYRAMID:
        level, slope = abs(x - first) + abs(y - second), 1.0 if y > second else -1.0
    else:
        level, slope = max(x - first, y - second), 1.0 if y - second > x - first else 0.0
    return float(terms[SIGN] * slope) if kind != BINARY and terms[SIGN] * (level - terms[STRIKE]) > 0 else 0.0


@kernel
def _mass(low: float, high: float) -> float:
    return normal_cdf(-low) - normal_cdf(-high) if low > 0 else normal_cdf(high) - normal_cdf(low)


@kernel
def _curved(terms: Array, x: float, mean: float, s: float, low: float, high: float) -> float:
    """∫ payoff over low < w < high by Gauss panels, which shrink towards the madonna's near kink."""
    tip, bluntness, power = 0.0, math.inf, 1.0
    if terms[KIND] == GEOMETRIC:
        power = terms[SECOND]
    elif terms[SECOND] > 0:
        tip, bluntness = (math.log(terms[SECOND]) - mean) / s, abs(x - terms[FIRST]) / terms[SECOND] / s
    total, start, end = 0.0, max(low, min(power * s, 0.0) - REACH), min(high, max(power * s, 0.0) + REACH)
    while start < end:
        room = max(abs(start - tip), bluntness, 1e-6) * (1.5 if start >= tip else 0.6)
        width = min(end - start, room, 2.5, 0.6 / s)
        for k in range(_NODES.size):
            w = start + width * _NODES[k]
            total += width * _WEIGHTS[k] * normal_pdf(w) * pair_pays(terms, x, math.exp(mean + s * w))
        start = end if width == end - start else start + width
    return total


@kernel
def _conditional(terms: Array, x: float, mean: float, s: float) -> float:
    """The mean payoff given x, when ln y is normal with this mean and deviation `s`."""
    if s == 0:
        return pair_pays(terms, x, math.exp(mean))
    kinks = _kinks(terms, x)
    forward, total, bottom, low = math.exp(mean + s * s / 2), 0.0, 0.0, -math.inf
    for k in range(4):
        top = kinks[k] if k < 3 else math.inf
        if top <= bottom:
            continue
        high = (math.log(top) - mean) / s
        if terms[KIND] in (MADONNA, GEOMETRIC):
            total += _curved(terms, x, mean, s, low, high)
        else:
            y = bottom + min((top - bottom) / 2, bottom + forward)
            slope = _slope(terms, x, y)
            total += (pair_pays(terms, x, y) - slope * y) * _mass(low, high)
            total += slope * forward * _mass(low - s, high - s) if slope else 0.0
        bottom, low = top, high
    return total


@kernel
def _panel(terms: Array, law: Array, images: Array, low: float, high: float) -> float:
    """Each row of `images` is (weight, a, b); the first asset has density φ(z)·Σ weight·e^(a + b·z)."""
    total = 0.0
    for k in range(_LOBATTO_NODES.size):
        z, density = low + (high - low) * _LOBATTO_NODES[k], 0.0
        for image in range(images.shape[0]):
            density += images[image, 0] * math.exp(images[image, 1] + z * (images[image, 2] - z / 2))
        paid = _conditional(terms, math.exp(law[0] + law[1] * z), law[2] + law[3] * z, law[4])
        total += _LOBATTO_WEIGHTS[k] * density * paid
    return total * (high - low) * normal_pdf(0.0)


@kernel
def _side(terms: Array, law: Array, z: float) -> int:
    """How many kinks lie below the median of y."""
    kinks, y = _kinks(terms, math.exp(law[0] + law[1] * z)), math.exp(law[2] + law[3] * z)
    return int(y > kinks[0]) + int(y > kinks[1]) + int(y > kinks[2])


@kernel
def _next_edge(terms: Array, law: Array, start: float, end: float) -> float:
    """`end`, or just past the first point before it at which the median of y crosses a kink."""
    side, low, steps = _side(terms, law, start), start, 256 if law[4] < 0.05 * (law[1] + abs(law[3])) else 2
    for step in range(1, steps + 1):
        high = start + (end - start) * step / steps
        if _side(terms, law, high) != side:
            for _ in range(44):
                middle = (low + high) / 2
                low, high = (middle, high) if _side(terms, law, middle) == side else (low, middle)
            return high if high > start + 1e-9 else start + (end - start) / steps
        low = high
    return end


@kernel
def integrate(terms: Array, law: Array, images: Array, edges: Array, allowed: float) -> tuple[float, float]:
    """The mean payoff over the span of the rising `edges` in z, and its error.

    A panel is halved until that changes it by at most `allowed`. Panels end on every near kink, and a Lobatto rule
    has a node there, so that it sees a layer however thin.
    """
    stack = np.empty((64, 3))
    total, error, panels, start = 0.0, 0.0, 0, edges[0]
    for edge in edges[1:]:
        while start < edge:
            end = _next_edge(terms, law, start, min(edge, start + 2.0))
            stack[0, 0], stack[0, 1], stack[0, 2] = start, end, _panel(terms, law, images, start, end)
            depth = 1
            while depth:
                depth, panels = depth - 1, panels + 1
                low, high, whole = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                middle = (low + high) / 2
                left, right = _panel(terms, law, images, low, middle), _panel(terms, law, images, middle, high)
                change = abs(left + right - whole)
                if change > allowed and high - low > 1e-14 and panels < _MOST_PANELS:
                    stack[depth, 0], stack[depth, 1], stack[depth, 2] = middle, high, right
                    stack[depth + 1, 0], stack[depth + 1, 1], stack[depth + 1, 2] = low, middle, left
                    depth += 2
                else:
                    total, error = total + left + right, error + change
            start = end
    return total, error

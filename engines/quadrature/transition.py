"""The expectation of a piecewise polynomial after one step: normal, or a Poisson mixture of normals (Merton 1976)."""

import math

import numpy as np

from engines.numerics.jit import Array, inline, kernel
from engines.numerics.special import INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx, exp
from engines.quadrature.panels import NODES, PLACES, WEIGHTS, end_slope, fit

BLOCK = 8
"""Targets are taken in whole blocks, so that no loop has a scalar remainder. Their arrays must be padded to match."""

_WINDOW = 7.6
_LEAST_DEVIATION = 1e-100


@inline
def _tail(z: float) -> tuple[float, float]:
    """The normal probability beyond |z|, and the density there."""
    held = min(abs(z), 12.0)
    bell = exp(-0.5 * held * held) if held < 12.0 else 0.0
    return 0.5 * bell * erfcx(held * ROOT_HALF), INVERSE_ROOT_TWO_PI * bell


@inline
def _add_by_rule(
    rule: Array, values: Array, panel: int, middle: float, half: float, deviation: float, weight: float,
    targets: Array, first: int, last: int, out: Array,
) -> None:  # fmt: skip
    steepness = -0.5 / (deviation * deviation)
    for j in range(0, NODES, 3):
        y0, y1, y2 = (
            middle + half * rule[PLACES, j],
            middle + half * rule[PLACES, j + 1],
            middle + half * rule[PLACES, j + 2],
        )
        factor, at = weight * half * INVERSE_ROOT_TWO_PI / deviation, panel * NODES + j
        w0, w1, w2 = (
            values[at] * rule[WEIGHTS, j],
            values[at + 1] * rule[WEIGHTS, j + 1],
            values[at + 2] * rule[WEIGHTS, j + 2],
        )
        for i in range(np.uint64(first), np.uint64(last)):
            x = targets[i]
            out[i] += factor * (
                w0 * exp(max(steepness * (x - y0) ** 2, -400.0))
                + w1 * exp(max(steepness * (x - y1) ** 2, -400.0))
                + w2 * exp(max(steepness * (x - y2) ** 2, -400.0))
            )


@inline
def _add_exactly(
    powers: tuple[float, ...], left: float, right: float, deviation: float, weight: float,
    targets: Array, first: int, last: int, out: Array,
) -> None:  # fmt: skip
    """By the recurrence for the moments of a truncated normal, which is stable while the panel is the wider."""
    middle, per_half, per_deviation = 0.5 * (left + right), 2 / (right - left), 1 / deviation
    s = deviation * per_half
    for i in range(np.uint64(first), np.uint64(last)):
        x = targets[i]
        below, density_left = _tail((left - x) * per_deviation)
        above, density_right = _tail((right - x) * per_deviation)
        moment = below - above if x < left else (above - below if x >= right else 1.0 - below - above)
        m, odd, even = (x - middle) * per_half, s * (density_right - density_left), s * (density_right + density_left)
        total, earlier = powers[0] * moment, 0.0
        for k in range(1, NODES):
            moment, earlier = m * moment + ((k - 1) * s * s * earlier - (odd if k & 1 else even)), moment
            total += powers[k] * moment
        out[i] += weight * total


@inline
def _add_beyond(
    edge: float, side: float, value: float, slope: float, deviation: float, weight: float,
    targets: Array, first: int, last: int, out: Array,
) -> None:  # fmt: skip
    """Past either end the function goes on along its tangent."""
    for i in range(np.uint64(first), np.uint64(last)):
        x = targets[i] - edge
        tail, density = _tail(x / deviation)
        is_beyond = x >= 0.0 if side > 0 else x < 0.0
        out[i] += weight * (
            (value + slope * x) * (1.0 - tail if is_beyond else tail) + side * slope * deviation * density
        )


@kernel
def _add_normal(
    rule: Array, limit: float, edges: Array, count: int, values: Array, mean: float, variance: float, weight: float,
    targets: Array, size: int, out: Array,
) -> int:  # fmt: skip
    deviation = max(math.sqrt(variance), _LEAST_DEVIATION)
    # The value may grow like e^x, which moves the bulk of the integrand up by the variance.
    down, up = _WINDOW * deviation + variance, _WINDOW * deviation
    first = last = work = 0
    for panel in range(-1, count + 1):
        left = edges[panel] - mean if panel >= 0 else -math.inf
        right = edges[panel + 1] - mean if panel < count else math.inf
        while first < size and targets[first + BLOCK - 1] < left - down:
            first += BLOCK
        while last < size and targets[last] <= right + up:
            last += BLOCK
        inner, largest = min(max(panel, 0), count - 1), 0.0
        for j in range(NODES):
            largest = max(largest, abs(values[inner * NODES + j]))
        if first >= last or largest == 0.0:
            continue
        work += last - first
        if panel != inner:
            side = float(panel - inner)
            edge, value = (left, values[count * NODES - 1]) if side > 0 else (right, values[0])
            slope = end_slope(rule, edges, values, inner, side)
            _add_beyond(edge, side, value, slope, deviation, weight, targets, first, last, out)
        elif right - left <= 2 * limit * deviation:
            half = 0.5 * (edges[panel + 1] - edges[panel])
            _add_by_rule(rule, values, panel, left + half, half, deviation, weight, targets, first, last, out)
        elif right > left:
            _add_exactly(fit(rule, values, panel), left, right, deviation, weight, targets, first, last, out)
    return work


@inline
def poisson(count: int, expected: float) -> float:
    """The probability of `count` jumps."""
    if count == 0:
        return math.exp(-expected) if expected else 1.0
    return math.exp(count * math.log(expected) - expected - math.lgamma(count + 1.0))


@kernel
def jump_counts(expected: float, growth: float, negligible: float) -> tuple[int, int]:
    """The range of the numbers of jumps that matter, to a value that may be bounded or grow by `growth` a jump."""
    if expected == 0.0:
        return 0, 1
    fewer, more = min(expected, expected * growth), max(expected, expected * growth)
    first, last = int(fewer), int(more) + 1
    while first > 0 and poisson(first - 1, fewer) > negligible:
        first -= 1
    while poisson(last, more) > negligible:
        last += 1
    return first, last


@inline
def expect(
    rule: Array, limit: float, edges: Array, count: int, values: Array, step: tuple[float, float, float, float],
    jump: tuple[float, float], jumps: tuple[int, int], targets: Array, size: int, out: Array,
) -> int:  # fmt: skip
    """Sets `out` to the discounted expectation from each of `size` rising `targets`; returns the terms summed.

    `step` is (mean, variance, expected jumps, discount), `jump` is (mean, variance), `jumps` is from `jump_counts`.
    """
    mean, variance, expected, discount = step
    padded = (size + BLOCK - 1) // BLOCK * BLOCK
    for i in range(size, padded):
        targets[i] = targets[size - 1]
    for i in range(padded):
        out[i] = 0.0
    work = 0
    for k in range(jumps[0], jumps[1]):
        weight = discount * poisson(k, expected)
        work += _add_normal(
            rule, limit, edges, count, values, mean + k * jump[0], variance + k * jump[1], weight, targets, padded, out
        )  # fmt: skip
    return work

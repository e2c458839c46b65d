"""The expectation of a piecewise polynomial after one step: normal, or a Poisson mixture of normals (Merton 1976)."""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.numerics.special import INVERSE_ROOT_TWO_PI, ROOT_HALF, erfcx, exp
from engines.quadrature.layout import DISCOUNT, JUMPS, MEAN, VARIANCE, Terms
from engines.quadrature.panels import NODES, PLACES, WEIGHTS, end_derivatives, fit

BLOCK = 8
"""Targets are taken in whole blocks, so that no loop has a scalar remainder. Their arrays must be padded to match."""

_WINDOW = 7.6
_LEAST_DEVIATION = 1e-100


class Step(NamedTuple):
    """From one date to the next: a normal move, and between `fewest` and `most` normal jumps, `jumps` on average."""

    mean: float
    variance: float
    discount: float
    jumps: float
    jump_mean: float
    jump_variance: float
    fewest: int
    most: int


@borrowing
@inline
def _mark_edge(edge: float, deviation: float, targets: Array, first: int, last: int, marks: Array, row: int) -> None:
    """For each target, the chance of crossing `edge`, negative if the target is below it; then the density there."""
    per_deviation = 1 / deviation
    for i in range(np.uint64(first), np.uint64(last)):
        z = min(abs(targets[i] - edge) * per_deviation, 12.0)
        bell = exp(-0.5 * z * z) if z < 12.0 else 0.0
        marks[row, i] = (-0.5 if targets[i] < edge else 0.5) * bell * erfcx(z * ROOT_HALF)
        marks[row + 1, i] = INVERSE_ROOT_TWO_PI * bell


@borrowing
@inline
def _add_by_rule(
    rule: Array, values: Array, panel: int, left: float, half: float, deviation: float, weight: float,
    targets: Array, first: int, last: int, out: Array,
) -> None:  # fmt: skip
    """Three nodes a pass, which is as many as the vector registers hold."""
    steepness, factor = -0.5 / (deviation * deviation), weight * half * INVERSE_ROOT_TWO_PI / deviation
    for j in range(0, NODES, 3):
        y0, w0 = left + half * (1 + rule[PLACES, j]), values[panel * NODES + j] * rule[WEIGHTS, j]
        y1, w1 = left + half * (1 + rule[PLACES, j + 1]), values[panel * NODES + j + 1] * rule[WEIGHTS, j + 1]
        y2, w2 = left + half * (1 + rule[PLACES, j + 2]), values[panel * NODES + j + 2] * rule[WEIGHTS, j + 2]
        for i in range(np.uint64(first), np.uint64(last)):
            x = targets[i]
            out[i] += factor * (
                w0 * exp(max(steepness * (x - y0) ** 2, -400.0))
                + w1 * exp(max(steepness * (x - y1) ** 2, -400.0))
                + w2 * exp(max(steepness * (x - y2) ** 2, -400.0))
            )


@borrowing
@inline
def _add_exactly(
    powers: tuple[float, ...], left: float, right: float, deviation: float, weight: float,
    targets: Array, first: int, last: int, marks: Array, row: int, out: Array,
) -> None:  # fmt: skip
    """By the recurrence for the moments of a truncated normal, which is stable while the panel is the wider."""
    middle, per_half = 0.5 * (left + right), 2 / (right - left)
    s, other = deviation * per_half, 2 - row
    for i in range(np.uint64(first), np.uint64(last)):
        x, at_left, at_right = targets[i], marks[row + 1, i], marks[other + 1, i]
        moment = (1.0 if (left <= x) & (x < right) else 0.0) + (marks[other, i] - marks[row, i])
        m, odd, even = (x - middle) * per_half, s * (at_right - at_left), s * (at_right + at_left)
        total, earlier = powers[0] * moment, 0.0
        for k in range(1, NODES):
            moment, earlier = m * moment + ((k - 1) * s * s * earlier - (odd if k & 1 else even)), moment
            total += powers[k] * moment
        out[i] += weight * total


@borrowing
@inline
def _add_beyond(
    edge: float, side: float, value: float, slope: float, bend: float, deviation: float,
    targets: Array, first: int, last: int, marks: Array, row: int, out: Array,
) -> None:  # fmt: skip
    """Past either end the function goes on as value + slope × distance + bend × distance²."""
    for i in range(np.uint64(first), np.uint64(last)):
        x, chance = targets[i] - edge, (1.0 if (targets[i] >= edge) == (side > 0) else 0.0) - side * marks[row, i]
        tangent = slope + bend * x
        out[i] += (value + tangent * x + bend * deviation**2) * chance + side * tangent * deviation * marks[row + 1, i]


@borrowing
@inline
def _clear(marks: Array, row: int, first: int, last: int) -> None:
    for i in range(np.uint64(first), np.uint64(last)):
        marks[row, i] = marks[row + 1, i] = 0.0


@borrowing
@inline
def _is_zero(values: Array, panel: int) -> bool:
    total = 0.0
    for j in range(NODES):
        total += abs(values[panel * NODES + j])
    return total == 0.0


@borrowing
@kernel
def _add_normal(
    rule: Array, limit: float, edges: Array, count: int, values: Array, mean: float, variance: float, weight: float,
    targets: Array, size: int, marks: Array, out: Array,
) -> int:  # fmt: skip
    """Goes up through the panels, and the two tails. Neighbours share the normal law at the edge between them."""
    deviation = max(math.sqrt(variance), _LEAST_DEVIATION)
    # The value may grow like e^x, which moves the bulk of the integrand up by the variance.
    down, up = _WINDOW * deviation + variance, _WINDOW * deviation
    right, first_right, last, work, row, is_marked = -math.inf, 0, 0, 0, 0, True
    for panel in range(-1, count + 1):
        left, right = right, edges[panel + 1] - mean if panel < count else math.inf
        first, last_left, row, was_marked, is_marked = first_right, last, 2 - row, is_marked, False
        while first_right < size and targets[first_right + BLOCK - 1] < right - down:
            first_right += BLOCK
        while last < size and targets[last] <= right + up:
            last += BLOCK
        inner = min(max(panel, 0), count - 1)
        if first >= last or _is_zero(values, inner):
            continue
        work += last - first
        if right - left <= 2 * limit * deviation:
            half = 0.5 * (edges[panel + 1] - edges[panel])
            _add_by_rule(rule, values, panel, left, half, deviation, weight, targets, first, last, out)
            continue
        for end in range(1 if was_marked else 0, 2):
            edge, start, stop = (right, first_right, last) if end else (left, first, last_left)
            _mark_edge(edge, deviation, targets, start, stop, marks, 2 - row if end else row)
        _clear(marks, row, last_left, last)
        _clear(marks, 2 - row, first, min(first_right, last))
        is_marked, powers = True, fit(rule, values, inner)
        if panel == inner:
            _add_exactly(powers, left, right, deviation, weight, targets, first, last, marks, row, out)
        else:
            side, per_half = float(panel - inner), 2 / (edges[inner + 1] - edges[inner])
            edge, value, own = (left, values[count * NODES - 1], row) if side > 0 else (right, values[0], 2 - row)
            slope, curvature = end_derivatives(powers, side)
            # Reversing the curvature pins the end node, which would otherwise feed on itself over many short steps.
            bend = -0.5 * weight * curvature * per_half**2 / (1 + (deviation * per_half) ** 4)
            slope *= weight * per_half
            _add_beyond(edge, side, weight * value, slope, bend, deviation, targets, first, last, marks, own, out)
    return work


@borrowing
@inline
def poisson(count: int, expected: float) -> float:
    """The probability of `count` jumps."""
    if count == 0:
        return math.exp(-expected) if expected else 1.0
    return math.exp(count * math.log(expected) - expected - math.lgamma(count + 1.0))


@borrowing
@inline
def step_to(table: Array, date: int, terms: Terms, negligible: float) -> Step:
    """The step that arrives at `date`, with the numbers of jumps that matter to a value bounded or growing like e^x."""
    expected, fewest, most = table[JUMPS, date], 0, 0
    if expected:
        weighted = expected * math.exp(terms.jump_mean + 0.5 * terms.jump_variance)
        fewest, most = int(min(expected, weighted)), int(max(expected, weighted))
        while fewest > 0 and poisson(fewest - 1, min(expected, weighted)) > negligible:
            fewest -= 1
        while poisson(most + 1, max(expected, weighted)) > negligible:
            most += 1
    mean, variance, discount = table[MEAN, date], table[VARIANCE, date], table[DISCOUNT, date]
    return Step(mean, variance, discount, expected, terms.jump_mean, terms.jump_variance, fewest, most)


@borrowing
@inline
def expect(
    rule: Array, limit: float, edges: Array, count: int, values: Array, step: Step,
    targets: Array, size: int, marks: Array, out: Array,
) -> int:  # fmt: skip
    """Sets `out` to the discounted expectation from each of `size` rising `targets`; returns the terms summed.

    `marks` is four rows of scratch, as long as `targets`.
    """
    padded = (size + BLOCK - 1) // BLOCK * BLOCK
    for i in range(size, padded):
        targets[i] = targets[size - 1]
    for i in range(padded):
        out[i] = 0.0
    work = 0
    for k in range(step.fewest, step.most + 1):
        mean, variance = step.mean + k * step.jump_mean, step.variance + k * step.jump_variance
        weight = step.discount * poisson(k, step.jumps)
        work += _add_normal(rule, limit, edges, count, values, mean, variance, weight, targets, padded, marks, out)
    return work

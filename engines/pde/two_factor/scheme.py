"""One time step of the modified Craig–Sneyd scheme (in 't Hout and Welfert 2009), of second order.

Values are `u[j, i]`, with i along x. Early exercise is imposed by Ikonen and Toivanen's (2004) splitting.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel

_THETA = 1 / 3
"""The least that is stable at every correlation. It also halves the stiffest modes at each step."""


class Operator(NamedTuple):
    """The generator, as pairs of rows (a, c) that stand for a·(u₋ − u) + c·(u₊ − u) at each node."""

    across: Array
    """Along x: rows 0–1 are multiplied by the level of y, rows 2–3 are not, rows 4–5 are the mixed term's x part."""
    along: Array
    """Along y: rows 0–1 are its own terms, rows 2–3 the mixed term's y part, and row 4 is the level."""
    skip: float = 0.0
    """The weight on u[2] − u[0] in the lowest row, which makes a one-sided difference there of second order."""


def differences(nodes: Array) -> tuple[Array, Array]:
    """Central pairs (a, c) for the first and the second derivative; 0 at both ends."""
    gaps = nodes[1:] - nodes[:-1]
    below, above = gaps[:-1], gaps[1:]
    first, second = np.zeros((2, 2, nodes.size))
    second[0, 1:-1], second[1, 1:-1] = 2 / (below * (below + above)), 2 / (above * (below + above))
    first[0, 1:-1], first[1, 1:-1] = -second[0, 1:-1] * above / 2, second[1, 1:-1] * below / 2
    return first, second


@kernel
def add_generator(across: Array, along: Array, skip: float, u: Array, mixed: float, direct: float, out: Array) -> None:
    """Add to `out` these multiples of the mixed term and of the terms along the axes."""
    rows, last = u.shape[0], u.shape[1] - 1
    slopes = np.empty(last + 1)
    for j in range(rows):
        under, own, over, result = u[max(j - 1, 0)], u[j], u[min(j + 1, rows - 1)], out[j]
        down, up, level = direct * along[0, j], direct * along[1, j], along[4, j]
        falling, rising = mixed * along[2, j], mixed * along[3, j]
        for i in range(last + 1):
            below, above = under[i] - own[i], over[i] - own[i]
            slopes[i] = falling * below + rising * above
            result[i] += down * below + up * above
        for i in range(last - 1):
            k = i + 1
            left, right = level * across[0, k] + across[2, k], level * across[1, k] + across[3, k]
            total = direct * (left * (own[i] - own[k]) + right * (own[i + 2] - own[k]))
            result[k] += total + across[4, k] * (slopes[i] - slopes[k]) + across[5, k] * (slopes[i + 2] - slopes[k])
        result[0] += direct * across[3, 0] * (own[1] - own[0])
        result[last] += direct * across[2, last] * (own[last - 1] - own[last])
    for i in range(last + 1):
        out[0, i] += direct * skip * (u[2, i] - u[0, i])


@kernel
def _factor_across(across: Array, levels: Array, scale: float, factors: Array) -> None:
    """Eliminate in 1 − scale·Aₓ for all rows at once; `factors[·, i, j]` are 1, a and c over the pivot."""
    for i in range(across.shape[1]):
        pivots, lefts, rights, before = factors[0, i], factors[1, i], factors[2, i], factors[2, max(i - 1, 0)]
        a, c, steady_a, steady_c = (
            scale * across[0, i],
            scale * across[1, i],
            scale * across[2, i],
            scale * across[3, i],
        )
        for j in range(levels.size):
            pivots[j] = 1.0 - before[j] if i else 0.0
        for j in range(levels.size):
            left, right = levels[j] * a + steady_a, levels[j] * c + steady_c
            pivot = 1.0 / (1.0 + right + left * pivots[j])
            pivots[j], lefts[j], rights[j] = pivot, left * pivot, right * pivot


@kernel
def _solve_across(factors: Array, source: Array, out: Array) -> None:
    """The recurrences run on a transposed copy, `factors[3]`, so that all rows advance together."""
    rows, columns = source.shape
    turned = factors[3]
    for j in range(rows):
        for i in range(columns):
            turned[i, j] = source[j, i]
    for j in range(rows):
        turned[0, j] *= factors[0, 0, j]
    for i in range(1, columns):
        own, before, pivots, lefts = turned[i], turned[i - 1], factors[0, i], factors[1, i]
        for j in range(rows):
            own[j] = own[j] * pivots[j] + lefts[j] * before[j]
    for i in range(columns - 2, -1, -1):
        own, after, rights = turned[i], turned[i + 1], factors[2, i]
        for j in range(rows):
            own[j] += rights[j] * after[j]
    for j in range(rows):
        for i in range(columns):
            out[j, i] = turned[i, j]


@kernel
def _solve_along(along: Array, skip: float, scale: float, values: Array) -> None:
    """Solve with 1 − scale·A_y in place."""
    rows, columns = values.shape
    ups = np.empty(rows)
    pivot = 1.0 / (1.0 + scale * (along[1, 0] + skip))
    ups[0], leap = scale * along[1, 0] * pivot, scale * skip * pivot
    for i in range(columns):
        values[0, i] *= pivot
    for j in range(1, rows):
        down, up, own, before = scale * along[0, j], scale * along[1, j], values[j], values[j - 1]
        pivot = 1.0 / (1.0 + up + down * (1.0 - ups[j - 1]))
        ups[j] = (up + down * leap if j == 1 else up) * pivot
        for i in range(columns):
            own[i] = (own[i] + down * before[i]) * pivot
    for j in range(rows - 2, -1, -1):
        up, own, after = ups[j], values[j], values[j + 1]
        for i in range(columns):
            own[i] += up * after[i]
    for i in range(columns):
        values[0, i] += leap * values[2, i]


@kernel
def _pin(pins: IntArray, changes: Array, values: Array) -> None:
    for k in range(changes.size):
        values[pins[0, k], pins[1, k]] = changes[k]


@kernel
def advance(
    across: Array,
    along: Array,
    skip: float,
    u: Array,
    dt: float,
    discount: float,
    pins: IntArray,
    targets: Array,
    obstacle: Array,
    work: Array,
    factors: Array,
) -> None:
    """Take `u` back by `dt`. The nodes (j, i) of `pins` end at `targets`, and every node at or above `obstacle`.

    `obstacle` has a row for each of u's, or one for all, or none. `work[0]` carries the rate at which exercise adds
    value from step to step; the rest of `work` (3 like u) and `factors` (4 like its transpose) are scratch.
    """
    rows, columns = u.shape
    gains, source, change, scale = work[0], work[1], work[2], _THETA * dt
    for j in range(rows):
        for i in range(columns):
            u[j, i] *= discount
            source[j, i] = dt * gains[j, i]
    changes = np.empty(targets.size)
    for k in range(targets.size):
        j, i = pins[0, k], pins[1, k]
        target = max(targets[k], obstacle[min(j, len(obstacle) - 1), i]) if len(obstacle) else targets[k]
        changes[k] = target - u[j, i]
    _factor_across(across, along[4], scale, factors)
    for stage in range(2):
        if stage:
            add_generator(across, along, skip, change, dt / 2, dt / 2 - scale, source)
        else:
            add_generator(across, along, skip, u, dt, dt, source)
        _pin(pins, changes, source)
        _solve_across(factors, source, change)
        _pin(pins, changes, change)
        _solve_along(along, skip, scale, change)
        _pin(pins, changes, change)
    for j in range(rows):
        own, step, gain = u[j], change[j], gains[j]
        if len(obstacle):
            paid, rate = obstacle[min(j, len(obstacle) - 1)], 1 / dt
            for i in range(columns):
                held = own[i] + step[i] - dt * gain[i]
                own[i], gain[i] = max(held, paid[i]), max(paid[i] - held, 0.0) * rate
        else:
            for i in range(columns):
                own[i] += step[i]

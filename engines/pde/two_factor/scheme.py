"""One time step of the modified Craig–Sneyd scheme (in 't Hout and Welfert 2009), of second order.

Values are `u[j, i]`, with i along x. Early exercise is solved exactly in each solve along x; the solve along y before
it is given the last known rate at which exercise adds value. Lagging that rate in both, as Ikonen and Toivanen (2004)
do, would leave an error of first order in the time step.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.jit import Array, IntArray, kernel
from engines.pde.two_factor.lines import solve_above_floors, solve_across, solve_along, transpose

_NO_FLOOR = -1e300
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
def _add(weight: float, values: Array, out: Array) -> None:
    for j in range(len(out)):
        for i in range(out.shape[1]):
            out[j, i] += weight * values[j, i]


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
    stretch: float,
    discount: float,
    pins: IntArray,
    targets: Array,
    obstacle: Array,
    work: Array,
    turned: Array,
) -> None:
    """Take `u` back by `dt`, `stretch` times the step before.

    The nodes (j, i) of `pins` end at `targets`, and every node at or above `obstacle`.
    That has a row for each of u's, or one for all, or none; where it is 0 it is ignored. `work` (3 like u) and
    `turned` (see `solve_across`) start as zeros, and carry the exercise policy and its gains from step to step.
    """
    rows, columns = u.shape
    gains, source, change, scale = work[0], work[1], work[2], _THETA * dt
    may_exercise, inner, size = len(obstacle) > 0, slice(1, columns + 1), 0.0
    for j in range(rows):
        for i in range(columns):
            u[j, i] *= discount
            source[j, i] = 0.0
        if may_exercise:
            paid = obstacle[min(j, len(obstacle) - 1)]
            size += abs(u[j, columns // 2]) + abs(paid[columns // 2])
            for i in range(columns):
                gains[j, i] *= stretch
                change[j, i] = paid[i] - u[j, i] if paid[i] != 0 else _NO_FLOOR
    changes = np.empty(targets.size)
    for k in range(targets.size):
        j, i = pins[0, k], pins[1, k]
        changes[k] = max(targets[k] - u[j, i], change[j, i] if may_exercise else _NO_FLOOR)
        change[j, i] = _NO_FLOOR
    if may_exercise:
        transpose(change, turned[2, inner])
    ups, weight = np.empty(rows), dt
    for stage in range(2):
        add_generator(across, along, skip, change if stage else u, dt / 2 if stage else dt, weight, source)
        for j in range(rows):
            for i in range(columns):
                change[j, i] = source[j, i] + gains[j, i]
        _pin(pins, changes, change)
        solve_along(along, skip, scale, change, ups)
        if may_exercise:
            _add(-1.0, gains, change)
        _pin(pins, changes, change)
        transpose(change, turned[0, inner])
        if may_exercise:
            solve_above_floors(across, along[4], scale, turned, 1e-12 * size)
            transpose(turned[3, inner], gains)
        else:
            solve_across(across, along[4], scale, turned)
        transpose(turned[1, inner], change)
        _pin(pins, changes, change)
        weight = dt / 2 - scale
    _add(1.0, change, u)

"""The linear system of one implicit stage, with or without an obstacle, by each solver on offer.

All arrays are rows of one `work` table. Between two nodes of known value, node i obeys
x[i] = KNOWN[i] + LOWER[i]·x[i−1] + UPPER[i]·x[i+1], or lies on OBSTACLE[i] if that is more. Elimination runs in the
direction `step` (±1), towards the end at which the holder exercises.
"""

import math

import numpy as np

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.numerics.tridiagonal import solve, solve_by_policy
from engines.pde.options.mesh import NEVER

# The first four rows are those of `mesh.fill_weights`. A factorisation takes three rows, and there is room for two.
BELOW, ABOVE, NODES, SCRATCH, LOWER, UPPER, SCALE, KNOWN, OBSTACLE, WHOLE = range(10)
PARTIAL = WHOLE + 3
ROWS = PARTIAL + 3

DIRECT, PASTING, RELAXED, PENALISED = range(4)
PENALTY = 1e9
"""Times the depth below the obstacle, in a row whose diagonal is 1."""
_MOST_SWEEPS = 20_000


@borrowing
@kernel
def fill_bands(work: Array, implicit: float, rate: float) -> None:
    """The rows of 1 − `implicit` × the operator, each divided by its diagonal; SCALE is 1 over that."""
    for i in range(work.shape[1]):
        scale = work[SCALE, i] = 1.0 / (1.0 + implicit * (work[BELOW, i] + work[ABOVE, i] + rate))
        work[LOWER, i], work[UPPER, i] = implicit * work[BELOW, i] * scale, implicit * work[ABOVE, i] * scale


@borrowing
@kernel
def factor(work: Array, slot: int, low: int, high: int, step: int) -> None:
    """Pivots as ratios of successive minors, which keeps the divisions out of the chain of dependent operations."""
    first, behind, ahead = (low, LOWER, UPPER) if step > 0 else (high, UPPER, LOWER)
    gain, passed = 1.0, 0.0
    for start in range(1, high - low, 64):  # The minors shrink, so each block starts them afresh.
        minor, earlier = 1.0, gain
        for k in range(start, min(start + 64, high - low)):
            i = np.uint64(first + step * k)
            minor, earlier = minor - work[behind, i] * passed * earlier, minor
            gain, passed = earlier / minor, work[ahead, i]
            work[slot, i], work[slot + 1, i], work[slot + 2, i] = gain, gain * work[behind, i], gain * passed


@borrowing
@inline
def _premium_a_cell_away(work: Array, i: int, step: int) -> float:
    """What holding would add at node i if the boundary lay one cell off, from what exercise earns there."""
    behind, ahead = (work[LOWER, i], work[UPPER, i]) if step > 0 else (work[UPPER, i], work[LOWER, i])
    paid, rise = work[OBSTACLE, i], work[OBSTACLE, i + step] - work[OBSTACLE, i]
    # The payoff's line is continued, since the node behind may be out of the money.
    cells = (work[NODES, i] - work[NODES, i - step]) / (work[NODES, i + step] - work[NODES, i])
    earned = paid - work[KNOWN, i] - behind * (paid - rise * cells) - ahead * (paid + rise)
    return float(earned / (behind + ahead)) if 0 < earned < 1e100 and behind + ahead > 0 else 0.0


@borrowing
@inline
def _pasted(work: Array, slot: int, i: int, step: int, swept: float) -> float:
    """The premium over exercise at node i, if the boundary lies before the next node; 0 if it lies before this one.

    By smooth pasting the premium is a parabola that touches 0 at the boundary. Continuing it to the next node, in place
    of a premium of 0 there, keeps the error from rippling as the boundary crosses nodes. The result is continuous.
    """
    ratio = work[slot + 2, i]
    plain = swept + ratio * work[OBSTACLE, i + step] - work[OBSTACLE, i]
    pull, whole = ratio * _premium_a_cell_away(work, i, step), _premium_a_cell_away(work, i + step, step)
    if plain >= whole or plain <= -pull or not pull:
        return float(max(plain, 0.0))
    share = (pull + plain) / (pull + math.sqrt(max(pull * whole + (whole - pull) * plain, 0.0)))
    return float(whole * share * share)


@borrowing
@inline
def _substitute(
    work: Array, slot: int, low: int, high: int, step: int, exercises: bool, pastes: bool, out: Array
) -> None:
    """Brennan and Schwartz (1977). Both passes take two nodes at a time, which halves the wait for each result."""
    first, count = low if step > 0 else high, high - low - 1
    value = out[first]
    for k in range(1, count, 2):
        i, j = np.uint64(first + step * k), np.uint64(first + step * (k + 1))
        one, two = work[KNOWN, i] * work[slot, i], work[KNOWN, j] * work[slot, j]
        near, far = work[slot + 1, i], work[slot + 1, j]
        out[i] = one + near * value
        value = out[j] = (two + far * one) + (far * near) * value
    if count % 2:
        i = np.uint64(first + step * count)
        out[i] = work[KNOWN, i] * work[slot, i] + work[slot + 1, i] * value
    value = out[first + step * (count + 1)]
    swept, inner = 0.0, count
    while exercises and count:
        i = np.uint64(first + step * count)
        if out[i] + work[slot + 2, i] * value > work[OBSTACLE, i]:
            break
        swept = out[i]
        value = out[i] = work[OBSTACLE, i]
        count -= 1
    if pastes and 0 < count < inner - 1:
        # The boundary lies on one side or the other of the last exercised node.
        edge = first + step * (count + 1)
        premium = _pasted(work, slot, edge, step, swept)
        if premium:
            value = out[edge] = value + premium
        elif work[OBSTACLE, edge - step] > NEVER:
            value = out[edge - step] = work[OBSTACLE, edge - step] + _pasted(
                work, slot, edge - step, step, out[edge - step]
            )
            count -= 1
    for k in range(count, 1, -2):
        i, j = np.uint64(first + step * k), np.uint64(first + step * (k - 1))
        one, two, near, far = out[i], out[j], work[slot + 2, i], work[slot + 2, j]
        out[i] = one + near * value
        value = out[j] = (two + far * one) + (far * near) * value
    if count % 2:
        out[first + step] += work[slot + 2, first + step] * value


@borrowing
@inline
def _is_optimal(work: Array, low: int, high: int, out: Array) -> bool:
    """Whether no node would gain by changing sides: the test that ends policy iteration."""
    faults = 0
    for k in range(high - low - 1):
        i, before, after = np.uint64(low + k + 1), np.uint64(low + k), np.uint64(low + k + 2)
        held = work[KNOWN, i] + work[LOWER, i] * out[before] + work[UPPER, i] * out[after]
        faults += max(held, work[OBSTACLE, i]) - out[i] > 1e-14 * (abs(out[before]) + abs(out[after])) + 1e-100
    return faults == 0


@kernel
def _iterate(work: Array, low: int, high: int, penalises: bool, out: Array) -> None:
    """From the guess in `out`: policy iteration, or Newton's method on a penalty (Forsyth and Vetzal, 2002)."""
    size = high - low + 1
    rows, held, part = np.zeros((6, size)), np.zeros(size, np.bool_), out[low : high + 1]
    lower, diagonal, upper, known, obstacle, scratch = rows[0], rows[1], rows[2], rows[3], rows[4], rows[5]
    for k in range(size):
        diagonal[k], known[k], obstacle[k] = 1.0, part[k], -math.inf
        if 0 < k < size - 1:
            lower[k], upper[k], known[k] = -work[LOWER, low + k], -work[UPPER, low + k], work[KNOWN, low + k]
            obstacle[k] = work[OBSTACLE, low + k]
            held[k] = part[k] <= obstacle[k]
    if not penalises:
        solve_by_policy(lower, diagonal, upper, known, obstacle, held, part, scratch)
        return
    for _ in range(size):
        for k in range(1, size - 1):
            diagonal[k] = 1.0 + PENALTY * held[k]
            known[k] = work[KNOWN, low + k] + (PENALTY * obstacle[k] if held[k] else 0.0)
        solve(lower, diagonal, upper, known, part, scratch)
        changes = 0
        for k in range(1, size - 1):
            # A penalised node's depth is lost in rounding; the pull of its neighbours has the same sign and is not.
            free = work[KNOWN, low + k] - lower[k] * part[k - 1] - upper[k] * part[k + 1]
            is_under = free < obstacle[k] + (1e-14 if held[k] else -1e-14) * abs(free)
            changes += is_under != held[k]
            held[k] = is_under
        if not changes:
            return


@kernel
def _relax(work: Array, low: int, high: int, exercises: bool, omega: float, size: float, out: Array) -> bool:
    """Successive over-relaxation from the guess in `out`, projected if it `exercises` (Cryer, 1971).

    An `omega` of 0 asks for Young's best value, row by row. It settles to 13 digits of values of `size`.
    """
    for k in range(low + 1, high):
        radius = min(2 * math.sqrt(work[LOWER, k] * work[UPPER, k]), 1.0) * math.cos(math.pi / (high - low))
        work[SCRATCH, k] = omega or 2 / (1 + math.sqrt(1 - radius * radius))
    for _ in range(_MOST_SWEEPS):
        moved, value = 0.0, out[low]
        for k in range(low + 1, high):
            i, after = np.uint64(k), np.uint64(k + 1)
            old, weight = out[i], work[SCRATCH, i]
            value = (
                old + weight * (work[KNOWN, i] + work[UPPER, i] * out[after] - old) + weight * work[LOWER, i] * value
            )
            value = out[i] = max(value, work[OBSTACLE, i]) if exercises else value
            moved = max(moved, abs(value - old) - 1e-13 * abs(value))
        if moved <= 1e-13 * size:
            return True
    return False


@kernel
def solve_by(
    solver: int,
    work: Array,
    slot: int,
    low: int,
    high: int,
    step: int,
    exercises: bool,
    omega: float,
    size: float,
    out: Array,
) -> bool:
    """Fill `out` between its nodes `low` and `high`; RELAXED and PENALISED start from what is there.

    DIRECT is policy iteration whose first policy is that of Brennan and Schwartz, and so usually also its last. PASTING
    also places the boundary within its cell. Returns False if SOR fails.
    """
    if solver == RELAXED:
        return _relax(work, low, high, exercises, omega, size, out)
    penalises = solver == PENALISED and exercises
    if not penalises:
        _substitute(work, slot, low, high, step, exercises, solver == PASTING, out)
    if penalises or (exercises and not _is_optimal(work, low, high, out)):
        _iterate(work, low, high, penalises, out)
    return True

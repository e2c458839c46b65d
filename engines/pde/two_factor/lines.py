"""The implicit solves of an ADI step: one tridiagonal system for each line of the grid, all advancing together.

Solves along x work on transposed arrays `[i, j]`, so that their inner loops, like those along y, are contiguous.
"""

from engines.numerics.jit import Array, kernel, summing_kernel

_MOST_POLICIES = 40
_BLOCK = 16


@kernel
def transpose(source: Array, out: Array) -> None:
    rows, columns = source.shape
    for first in range(0, rows, _BLOCK):
        block = source[first : first + _BLOCK]
        for i in range(columns):
            line = out[i, first:]
            for j in range(len(block)):
                line[j] = block[j, i]


@kernel
def solve_along(along: Array, skip: float, scale: float, values: Array, ups: Array) -> None:
    """Solve with 1 − scale·A_y in place; `ups` is scratch, one for each row."""
    rows, columns = values.shape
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
def solve_across(across: Array, levels: Array, scale: float, turned: Array) -> None:
    """Solve with 1 − scale·Aₓ, holding a node at its floor wherever its push is positive.

    `turned` holds the right side, the solution, the floors, the pushes and scratch. Each has a ghost line at both ends.
    """
    source, out, floors, pushes, ratios = turned[0], turned[1], turned[2], turned[3], turned[4]
    for k in range(across.shape[1]):
        i = k + 1
        a, c, plain_a, plain_c = scale * across[0, k], scale * across[1, k], scale * across[2, k], scale * across[3, k]
        for j in range(levels.size):
            left, right = levels[j] * a + plain_a, levels[j] * c + plain_c
            pivot, floor = 1.0 / (1.0 + right + left * (1.0 - ratios[k, j])), floors[i, j]
            value, is_held = (source[i, j] + left * out[k, j]) * pivot, pushes[i, j] > 0
            ratios[i, j] = 0.0 if is_held else right * pivot
            out[i, j] = floor if is_held else value
    for i in range(across.shape[1] - 1, 0, -1):
        own, after, ratio = out[i], out[i + 1], ratios[i]
        for j in range(levels.size):
            own[j] += ratio[j] * after[j]


@summing_kernel
def _improve_policy(across: Array, levels: Array, scale: float, turned: Array) -> float:
    """Set the pushes that hold nodes at their floors, and hold those that fell below. Returns how wrong it all was."""
    source, out, floors, pushes = turned[0], turned[1], turned[2], turned[3]
    wrong = 0.0
    for k in range(across.shape[1]):
        i = k + 1
        a, c, plain_a, plain_c = scale * across[0, k], scale * across[1, k], scale * across[2, k], scale * across[3, k]
        for j in range(levels.size):
            left, right, own = levels[j] * a + plain_a, levels[j] * c + plain_c, out[i, j]
            push = own - left * (out[k, j] - own) - right * (out[i + 1, j] - own) - source[i, j]
            lack, is_held = floors[i, j] - own, pushes[i, j] > 0
            wrong += max(-push if is_held else lack, 0.0)
            pushes[i, j] = max(push if is_held else lack, 0.0)
    return wrong


@kernel
def solve_above_floors(across: Array, levels: Array, scale: float, turned: Array, slack: float) -> None:
    """`solve_across` as a complementarity problem, by policy iteration from the last pushes, to within `slack`."""
    for _ in range(_MOST_POLICIES):
        solve_across(across, levels, scale, turned)
        if _improve_policy(across, levels, scale, turned) <= slack:
            break

"""The sweep's working arrays, and the obstacles in them: the holder's rights below, the issuer's call above."""

import math

from engines.numerics.jit import Array, borrowing, kernel
from engines.pde.convertible.rights import TIE
from engines.pde.convertible.timeline import (
    BLENDED,
    CALL_PRICES,
    CASH_ONLY,
    CREDIT,
    MAY_CONVERT,
    PUT_PRICE,
    RATIO,
    TRIGGERS,
)

# Rows of `work`. ½ F² ∂²V/∂F² at a node is LEFT × (V₋ − V) + RIGHT × (V₊ − V). A node's EDGE, if not 0, is how far
# above it, within its cell, the call starts to bind; there the value is at most EDGE_VALUE.
NODES, LEFT, RIGHT, VARIANCE, LOWER, UPPER, EDGE, EDGE_VALUE, EDGE_COMPANION = range(9)
# What the companion becomes on each obstacle; NaN where acting leaves it as it is.
LOWER_COMPANION, UPPER_COMPANION = 9, 10
# DISCOUNTED is 0 at a top node that stands for shares, whose drift at the short rate cancels their discounting.
# ISLAND is 1 at a node where the companion was ever reset with the bond alive on both sides.
DISCOUNTED, ISLAND, SOLVER_ROWS = range(11, 14)
WORK_ROWS = SOLVER_ROWS + 7

# Layers of `state`, each with a row for every short rate. STATUS is FREE, AT_LOWER, AT_UPPER or AT_EDGE.
VALUE, COMPANION, GIVEN, GIVEN_COMPANION, STATUS, COMPANION_STATUS = range(6)
FREE, AT_LOWER, AT_UPPER, AT_EDGE = 0.0, -1.0, 1.0, 2.0


@borrowing
@kernel
def fill_obstacles(
    work: Array, terms: Array, rights: Array, row: int, scale: float, offset: float, accrued: float, discount: float
) -> float:
    """Set the bounds for a stock of `scale` × node + `offset`. Returns the node price that forces conversion."""
    size, ratio = work.shape[1], terms[RATIO]
    slope, shift = ratio * scale * discount, ratio * offset * discount
    put, may_convert = (rights[row, PUT_PRICE] + accrued) * discount, rights[row, MAY_CONVERT] > 0
    for i in range(size):
        work[LOWER, i] = max(slope * work[NODES, i] + shift, put) if may_convert else put
        work[UPPER, i], work[EDGE, i] = math.inf, 0.0
    converted, when_put, when_called = (1.0, 0.0, math.nan) if terms[CREDIT] == BLENDED else (0.0, put, 0.0)
    forced = math.inf
    for k in range(rights.shape[1] - CALL_PRICES):
        price, trigger = rights[row, CALL_PRICES + k] + accrued, terms[TRIGGERS + k]
        if price == math.inf:
            continue
        first = (trigger - offset) / scale if trigger else -1.0
        cash = max(price * discount, put)
        for i in range(size):
            cap = max(slope * work[NODES, i] + shift, cash) if work[NODES, i] >= first else math.inf
            work[UPPER, i] = min(work[UPPER, i], cap)
        kink = max((cash - shift) / slope, first) if ratio else math.inf
        forced = min(forced, kink if may_convert else math.inf)
        for point in (kink, first):
            cell = cell_of(work, point)
            if 0 < cell < size - 1 and not 0 < work[EDGE, cell] < point - work[NODES, cell]:
                parity = slope * point + shift
                work[EDGE, cell], work[EDGE_VALUE, cell] = point - work[NODES, cell], max(parity, cash)
                is_converted = ratio > 0 and point >= kink
                work[EDGE_COMPANION, cell] = converted if is_converted else when_put if cash <= put else when_called
    for i in range(size if terms[CREDIT] >= CASH_ONLY else 0):
        parity, cap = slope * work[NODES, i] + shift, work[UPPER, i]
        work[LOWER_COMPANION, i] = converted if may_convert and parity >= put else when_put
        work[UPPER_COMPANION, i] = converted if parity >= cap * (1 - TIE) else when_put if cap <= put else when_called
    return forced


@borrowing
@kernel
def cell_of(work: Array, point: float) -> int:
    """The last node strictly below `point`; −1 if there is none."""
    low, high = -1, work.shape[1] - 1
    while low < high:
        middle = (low + high + 1) // 2
        if work[NODES, middle] < point:
            low = middle
        else:
            high = middle - 1
    return low

"""One implicit step in the stock direction, between the holder's rights below and the issuer's call above.

Brennan–Schwartz substitution is exact while all the action is at the top of the grid. Nodes that act lower down are
pinned, and found by policy iteration. The stock price that forces conversion moves with accrued interest and falls
between nodes, so the node below it gets a shortened stencil (Shortley–Weller), which keeps the second order.
"""

import math

from engines.numerics.jit import Array, inline, kernel
from engines.pde.convertible.rights import TIE, action, offers_at, outcome
from engines.pde.convertible.timeline import CALL_PRICES, CASH_ONLY, CREDIT, MAY_CONVERT, PUT_PRICE, RATIO, TRIGGERS

# Rows of `work`. ½ F² ∂²V/∂F² at a node is LEFT × (V₋ − V) + RIGHT × (V₊ − V). A node's EDGE, if not 0, is how far
# above it, within its cell, the call starts to bind; there the value is at most EDGE_VALUE.
NODES, LEFT, RIGHT, VARIANCE, LOWER, UPPER, EDGE, EDGE_VALUE, EDGE_COMPANION = range(9)
_LOWER_COMPANION, _UPPER_COMPANION, _RATIO, _PIVOT, _SWEPT, _SWEPT_COMPANION, _EXCESS, _PINNED = range(9, 17)
WORK_ROWS = 17

# Layers of `state`, each with a row for every short rate. STATUS is FREE, AT_LOWER, AT_UPPER or AT_EDGE.
VALUE, COMPANION, GIVEN, GIVEN_COMPANION, STATUS = range(5)
FREE, AT_LOWER, AT_UPPER, AT_EDGE = 0.0, -1.0, 1.0, 2.0

_MOST_PASSES = 200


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
                offers = offers_at(terms, rights, row, (scale * point + offset) * (1 + TIE), accrued, discount)
                work[EDGE, cell] = point - work[NODES, cell]
                work[EDGE_VALUE, cell] = max(slope * point + shift, cash)
                work[EDGE_COMPANION, cell] = outcome(terms, offers, action(offers, 1e300), 0.0, 0.0)[1]
    if terms[CREDIT] >= CASH_ONLY:
        converted = outcome(terms, (0.0, 0.0, 0.0, 0.0), action((1.0, 1.0, 0.0, 0.0), 0.0), 0.0, 0.0)[1]
        when_put = put * (1 - converted)
        for i in range(size):
            parity = slope * work[NODES, i] + shift
            work[_LOWER_COMPANION, i] = converted if may_convert and parity >= put else when_put
            uncalled = when_put if work[UPPER, i] <= put else 0.0
            work[_UPPER_COMPANION, i] = converted if parity >= work[UPPER, i] * (1 - TIE) else uncalled
    return forced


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


@kernel
def solve_stage(work: Array, state: Array, row: int, weight: float, has_companion: bool) -> None:
    """Solve (1 − `weight` × ½σ²F²∂²) VALUE = GIVEN within the obstacles, and likewise for the companion."""
    size = work.shape[1]
    # The last step's pinned nodes are the first guess.
    is_below_free = False
    for i in range(size - 1, -1, -1):
        status = state[STATUS, row, i]
        is_below_free = is_below_free or status == FREE
        is_finite = (status == AT_LOWER and work[LOWER, i] > -math.inf) or (
            status == AT_UPPER and work[UPPER, i] < math.inf
        )
        work[_PINNED, i] = status if is_below_free and is_finite else FREE
    for _ in range(_MOST_PASSES):
        _eliminate(work, state, row, weight)
        _substitute(work, state, row, weight)
        if not _revise_pins(work, state, row, weight):
            break
    if has_companion:
        _solve_companion(work, state, row, weight)


@inline
def _eliminate(work: Array, state: Array, row: int, weight: float) -> None:
    """Leave V = SWEPT + RATIO × V₊ at each node."""
    ratio = swept = 0.0
    for i in range(work.shape[1]):
        if work[_PINNED, i]:
            ratio, pivot, swept = 0.0, 0.0, work[LOWER if work[_PINNED, i] == AT_LOWER else UPPER, i]
        else:
            spread = weight * work[VARIANCE, i]
            left, right = spread * work[LEFT, i], spread * work[RIGHT, i]
            pivot = 1 / ((1 + left + right) - left * ratio)
            ratio, swept = right * pivot, (state[GIVEN, row, i] + left * swept) * pivot
        work[_RATIO, i], work[_PIVOT, i], work[_SWEPT, i] = ratio, pivot, swept


@inline
def _below_edge(work: Array, i: int, weight: float, given: float, swept: float, at_edge: float) -> float:
    """Node i's value when its upper neighbour is the edge; `swept` is that of the node below."""
    node, gap = work[NODES, i], work[EDGE, i]
    step = node - work[NODES, i - 1]
    spread = weight * work[VARIANCE, i] * node * node / (step + gap)
    left, right = spread / step, spread / gap
    return float((given + left * swept + right * at_edge) / (1 + left + right - left * work[_RATIO, i - 1]))


@inline
def _substitute(work: Array, state: Array, row: int, weight: float) -> None:
    value = 0.0
    for i in range(work.shape[1] - 1, -1, -1):
        value, status = work[_SWEPT, i] + work[_RATIO, i] * value, work[_PINNED, i]
        if work[EDGE, i] and not status:
            cut = _below_edge(work, i, weight, state[GIVEN, row, i], work[_SWEPT, i - 1], work[EDGE_VALUE, i])
            if cut < value:
                value, status = cut, AT_EDGE
        lower, upper = work[LOWER, i], work[UPPER, i]
        work[_EXCESS, i] = min(value - lower, upper - value)
        if value > upper or lower >= upper:
            status = AT_UPPER if value > upper * (1 + TIE) or lower >= upper else status
            value = upper
        elif value < lower:
            status = AT_LOWER if value < lower * (1 - TIE) else status
            value = lower
        state[VALUE, row, i], state[STATUS, row, i] = value, status


@inline
def _revise_pins(work: Array, state: Array, row: int, weight: float) -> bool:
    """Pin the nodes that act below a free one, free those that would rather not act, and say if any changed."""
    changed = is_below_free = False
    last = work.shape[1] - 1
    for i in range(last, -1, -1):
        status = state[STATUS, row, i]
        if status in (FREE, AT_EDGE):
            is_below_free = is_below_free or status == FREE
            continue
        value = state[VALUE, row, i]
        if work[_PINNED, i]:
            down, up = state[VALUE, row, max(i - 1, 0)] - value, state[VALUE, row, min(i + 1, last)] - value
            bend = weight * work[VARIANCE, i] * (work[LEFT, i] * down + work[RIGHT, i] * up)
            pull = status * (state[GIVEN, row, i] + bend - value)
            if pull < -TIE * abs(value) and work[LOWER, i] < work[UPPER, i]:
                work[_PINNED, i], changed = FREE, True
        elif is_below_free:
            work[_PINNED, i] = status
            changed = changed or work[_EXCESS, i] < -1e3 * TIE * abs(value)
    return changed


@inline
def _solve_companion(work: Array, state: Array, row: int, weight: float) -> None:
    """The companion has a kink where the value meets an obstacle smoothly, so that point is placed within its cell."""
    size, swept = work.shape[1], 0.0
    for i in range(size):
        if work[_PIVOT, i]:
            left = weight * work[VARIANCE, i] * work[LEFT, i]
            swept = (state[GIVEN_COMPANION, row, i] + left * swept) * work[_PIVOT, i]
        else:
            swept = work[_LOWER_COMPANION if work[_PINNED, i] == AT_LOWER else _UPPER_COMPANION, i]
        work[_SWEPT_COMPANION, i] = swept
    companion, above = 0.0, FREE
    for i in range(size - 1, -1, -1):
        status, ratio = state[STATUS, row, i], work[_RATIO, i]
        if status == AT_EDGE:
            given, below = state[GIVEN_COMPANION, row, i], work[_SWEPT_COMPANION, i - 1]
            companion = _below_edge(work, i, weight, given, below, work[EDGE_COMPANION, i])
        elif status != FREE:
            companion = work[_LOWER_COMPANION if status == AT_LOWER else _UPPER_COMPANION, i]
        else:
            lean = 0.0
            if above != FREE and above != AT_EDGE and work[_EXCESS, i + 1] < 0 < work[_EXCESS, i]:
                lean = 1 - 1 / (0.5 + work[_EXCESS, i] / (work[_EXCESS, i] - work[_EXCESS, i + 1]))
            companion = work[_SWEPT_COMPANION, i] + ratio * (1 - lean) * companion
            companion = companion / (1 - ratio * lean) if lean else companion
        state[COMPANION, row, i], above = companion, status

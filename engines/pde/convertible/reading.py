"""The price and its slopes at today's spot, read off the swept grid."""

import numpy as np

from engines.numerics.grids import read_off
from engines.numerics.jit import Array, IntArray, kernel
from engines.pde.convertible.obstacles import (
    AT_EDGE,
    EDGE,
    EDGE_VALUE,
    FREE,
    ISLAND,
    NODES,
    STATUS,
    VALUE,
    VARIANCE,
    cell_of,
)
from engines.pde.convertible.sweep import SOURCE, sweep
from engines.pde.convertible.timeline import (
    ACCRUED,
    CARRY,
    DECAY,
    EARLIER_ACCRUED,
    EARLIER_OFFSET,
    FRAME,
    OFFSET,
    RATIO,
    TIME,
)
from engines.pde.opaque import opaque


@kernel
def value_today(
    dated: Array,
    rights: Array,
    terms: Array,
    local_model: Array,
    nodes: Array,
    rates: Array,
    steps: IntArray,
    scheme: int,
    is_smoothed: bool,
) -> tuple[float, float, float, float, float, float, bool]:
    """Price, delta, gamma and theta just after valuation; then the jump in gamma at any boundary of exercise so near
    that the grid cannot tell which side the spot is on, and the width of a cell in price units; and whether the
    companion was reset on an island."""
    work, state = sweep(dated, rights, terms, local_model, nodes, rates, steps, scheme, is_smoothed)
    row, spot, scale = rates.size // 2, cell_of(work, 1.0) + 1, dated[FRAME, 0]
    value, length = state[VALUE, row, spot], dated[TIME, 1]
    cell, doubt = scale * (nodes[spot + 1] - 1), 0.0
    has_island = work[ISLAND].any()
    for i in range(spot - 1, spot + 1):
        below, above = state[STATUS, row, i], state[STATUS, row, i + 1]
        if _is_alive(below) != _is_alive(above) and below != AT_EDGE:
            doubt = max(doubt, abs(_slopes(work, state, row, i if _is_alive(below) else i + 1)[1]) / scale**2)
    if not _is_alive(state[STATUS, row, spot]):
        parity = terms[RATIO] * (scale + dated[OFFSET, 0])
        if abs(value - parity) <= 1e-12 * parity:
            return value, terms[RATIO], 0.0, 0.0, doubt, cell, has_island
        return value, 0.0, 0.0, (dated[EARLIER_ACCRUED, 1] - dated[ACCRUED, 0]) / length, doubt, cell, has_island
    slope, curvature = _slopes(work, state, row, spot)
    drift, offset = scale * dated[CARRY, 1] / length, dated[OFFSET, 0]
    if offset:
        drift += offset * np.log(dated[EARLIER_OFFSET, 1] / offset) / length
    theta = dated[DECAY, 1] / length * value - drift * slope / scale
    theta -= work[VARIANCE, spot] * curvature / 2 + state[SOURCE, row, spot]
    return value, slope / scale, curvature / scale**2, theta, doubt, cell, has_island


@kernel
def _is_alive(status: float) -> bool:
    return status in (FREE, AT_EDGE)


@kernel
def _slopes(work: Array, state: Array, row: int, node: int) -> tuple[float, float]:
    """Two derivatives at a node, from the nodes around it at which the bond lives on, and the call's edge."""
    first = last = node
    while last < min(node + 4, work.shape[1] - 1) and state[STATUS, row, last] == FREE:
        if not _is_alive(state[STATUS, row, last + 1]):
            break
        last += 1
    while first > max(node - 4, 1) and state[STATUS, row, first - 1] == FREE:
        first -= 1
    if last - first < 2 and state[STATUS, row, last] == FREE:
        first, last = max(first - 1, 0), min(last + 1, work.shape[1] - 1)
    places, values, count = np.empty(12), np.empty(12), last - first + 1
    for i in range(count):
        places[i], values[i] = work[NODES, first + i], state[VALUE, row, first + i]
    if state[STATUS, row, last] == AT_EDGE:
        gap = work[EDGE, last]
        if gap < 0.1 * (work[NODES, last] - work[NODES, last - 1]) and count > 1:
            count -= 1
        places[count], values[count] = work[NODES, last] + gap, work[EDGE_VALUE, last]
        count += 1
    _, slope, curvature = read_off(places[:count], values[:count], work[NODES, node] * (1 - 1e-15), opaque(5))
    return slope, curvature

"""What a continuous barrier asks of the axis that it lies across."""

import math

from engines.numerics.jit import Array
from engines.pde.two_factor.mesh import between
from engines.terms.curves import Corridor


def growth_of(corridor: Corridor) -> float | None:
    """The rate at which an axis must move for these barriers to stand still on it; None if there is no such rate."""
    rates = {level.growth for level in corridor if level.exists}
    return None if len(rates) > 1 else next(iter(rates), 0.0)


def place_of(level: float, spot: float) -> float:
    return math.log(level / spot) if level > 0 else -math.inf


def barrier_places(corridor: Corridor, spot: float) -> list[float]:
    """ln(level/spot) for every step of both barriers; infinite where there is none."""
    return [place_of(value, spot) for level in corridor for value in level.values]


def trimmed(span: tuple[float, float], corridor: Corridor, spot: float) -> tuple[float, float]:
    """The part of `span` that is ever inside the corridor."""
    lowest, highest = place_of(min(corridor.lower.values), spot), place_of(max(corridor.upper.values), spot)
    return max(span[0], lowest), min(span[1], highest)


def alive(
    nodes: Array, corridor: Corridor | None, spot: float, time: float, ceiling: float = math.inf
) -> tuple[slice, tuple[bool, bool]]:
    """The nodes in the corridor just after `time` and up to `ceiling`, and whether each end is a barrier."""
    low, high = -math.inf, ceiling
    if corridor:
        low, high = (place_of(level._replace(growth=0.0).after(time), spot) for level in corridor)
        high = min(high, ceiling)
    inside = between(nodes, low, high)
    if inside.stop - inside.start < 3:  # The corridor lies off the grid, so the stock is all but sure to be outside it.
        first = min(inside.start, nodes.size - 3)
        return slice(first, first + 3), (True, True)
    return inside, (low >= nodes[0], high <= nodes[-1])

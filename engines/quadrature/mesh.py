"""Where to put panels.

Every kink in the value is remembered as a feature: a place, and the variance that has smoothed it since. The value
changes over a length √(variance + (distance / FAN)²) near a feature, and panels are in proportion to the least such
length. So their number grows only with the logarithm of the number of dates. A kink not yet smoothed is a panel edge.
"""

import math

from engines.numerics.jit import Array, inline, kernel
from engines.quadrature.layout import Resolution
from engines.quadrature.reach import dropped

PLACE, SPREAD, IS_TAIL = 0, 1, 2
"""The rows of a list of features. A tail marks where a drop squeezed the far side of another feature."""

FAN = 4.0
LONGEST = 0.5
"""The length over which e^x itself changes."""
SLIVER = 1e-10
"""Edges closer than this are one edge."""


@inline
def length_at(features: Array, count: int, state: float) -> float:
    """The length over which the value changes near `state`."""
    least = LONGEST**2
    for k in range(count):
        least = min(least, features[SPREAD, k] + ((state - features[PLACE, k]) / FAN) ** 2)
    return math.sqrt(least)


@kernel
def add_feature(features: Array, count: int, place: float, spread: float, is_tail: float) -> int:
    """Adds one unless a sharper one covers it, and drops those that it covers. Returns the new count."""
    for k in range(count):
        gap, own = ((place - features[PLACE, k]) / FAN) ** 2, features[SPREAD, k]
        if (own > 0.0 and own + gap <= 1.13 * spread) or (own + spread == 0.0 and gap < (SLIVER / FAN) ** 2):
            return count
    kept = 0
    for k in range(count):
        if spread == 0.0 or spread + ((place - features[PLACE, k]) / FAN) ** 2 > 1.13 * features[SPREAD, k]:
            for row in range(3):
                features[row, kept] = features[row, k]
            kept += 1
    features[PLACE, kept], features[SPREAD, kept], features[IS_TAIL, kept] = place, spread, is_tail
    return min(kept + 1, features.shape[1] - 1)


@inline
def _before_drop(
    place: float, spread: float, amount: float, low: float, high: float, least: float
) -> tuple[float, float]:
    """A feature as seen before the drop, moved to the nearest state in range. Its spread is −1 if it is out of sight."""
    state = dropped(place, -amount, -math.inf)
    nearest = min(max(state, low), high)
    if nearest != state:
        gap = (dropped(nearest, amount, least) - place) ** 2
        if gap >= 64 * spread:
            return nearest, -1.0
        spread += gap / FAN**2
    if amount and spread:
        squeeze = max(1 - amount * math.exp(-nearest), 0.0)
        spread = max(min(spread, LONGEST**2) * squeeze**2, min(spread, 1e-10))
    return nearest, spread


@kernel
def carry_back(
    later: Array, later_count: int, mean: float, variance: float, amount: float, low: float, high: float, least: float,
    features: Array, count: int,
) -> int:  # fmt: skip
    """Adds to `features` the `later` ones as they look a normal step and a drop earlier."""
    for k in range(later_count):
        centre, smoothed = later[PLACE, k] - mean, later[SPREAD, k] + variance
        place, spread = _before_drop(centre, smoothed, amount, low, high, least)
        if spread >= 0.0:
            count = add_feature(features, count, place, spread, later[IS_TAIL, k])
        if amount > 0.0 and smoothed > 0.0 and not later[IS_TAIL, k]:
            place, spread = _before_drop(centre - 3.5 * math.sqrt(smoothed), 1.8 * smoothed, amount, low, high, least)
            if spread >= 0.0:
                count = add_feature(features, count, place, spread, 1.0)
    return count


@kernel
def add_break(breaks: Array, count: int, state: float) -> int:
    """Puts `state` into a rising list, if it lies between the ends and is not there yet. Returns the new count."""
    if not breaks[0] + SLIVER < state < breaks[count - 1] - SLIVER or count == breaks.size:
        return count
    at = 1
    while breaks[at] < state:
        at += 1
    if min(breaks[at] - state, state - breaks[at - 1]) < SLIVER:
        return count
    for k in range(count, at, -1):
        breaks[k] = breaks[k - 1]
    breaks[at] = state
    return count + 1


@inline
def _graded_width(features: Array, count: int, left: float, width: float) -> float:
    """The panel from `left` that is `width` times the length at its own middle."""
    least, slope = math.inf, (width / FAN) ** 2
    for k in range(count):
        if features[SPREAD, k] > 0.0:
            ahead, square = features[PLACE, k] - left, 1 - slope / 4
            root = math.sqrt(slope * ahead * ahead + square * width * width * features[SPREAD, k])
            least = min(least, (root - 0.5 * slope * ahead) / square)
    return least


@kernel
def lay_panels(
    breaks: Array, break_count: int, features: Array, count: int, longest: float, start: float, deviation: float,
    resolution: Resolution, edges: Array, marched: Array,
) -> int:  # fmt: skip
    """Fills `edges` between the `breaks`, and returns the number of panels, or −1 if there is no room for them.

    `longest` caps the length; `deviation` is that of the step which will integrate over these panels.
    """
    panels, room, span = 0, edges.size - 2, breaks[break_count - 1] - breaks[0]
    even = span / resolution.panels if resolution.panels else 0.0
    if resolution.parts and not even:
        even = min(deviation, LONGEST) if deviation else LONGEST
        for k in range(count):
            even = min(even, math.sqrt(features[SPREAD, k])) if features[SPREAD, k] else even
        even = resolution.width * max(even, span / 4000)
    for b in range(break_count - 1):
        left, right = breaks[b], breaks[b + 1]
        if even:
            pieces = math.ceil((right - left) / even - 1e-6) * resolution.parts
            marched[0], marched[1], steps, made = left, right, 1.0, max(int(min(pieces, 1e9)), 1)
        else:
            marched[0], done = left, 0
            while marched[done] < right:
                if done == room:
                    return -1
                at = marched[done]
                # Far below the start e^x is too small to need resolving.
                cap = resolution.width * min(longest, LONGEST + 0.15 * max(start - at - 3.0, 0.0))
                marched[done + 1] = at + max(min(cap, _graded_width(features, count, at, resolution.width)), SLIVER)
                done += 1
            steps, made = done - (marched[done] - right) / (marched[done] - marched[done - 1]), done
        if panels + made > room:
            return -1
        for j in range(made):
            position = j * steps / made
            whole = int(position)
            edges[panels + j] = marched[whole] + (position - whole) * (marched[whole + 1] - marched[whole])
        panels += made
    edges[panels] = breaks[break_count - 1]
    return panels

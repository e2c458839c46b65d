"""What the value looks like: every kink in it is remembered as a place and the variance that has smoothed it since.

Near such a feature the value changes over a length √(variance + (distance / FAN)²).
"""

import math

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.quadrature.panels import NODES, ZERO, end_slope
from engines.quadrature.reach import dropped
from engines.quadrature.transition import Step

PLACE, SPREAD, IS_TAIL = 0, 1, 2
"""The rows of a list of features. A tail marks where a drop squeezed the far side of another feature."""

FAN = 4.0
LONGEST = 0.5
"""The length over which e^x itself changes."""
SLIVER = 1e-10
"""Edges closer than this are one edge."""


@borrowing
@inline
def length_at(features: Array, count: int, state: float) -> float:
    """The length over which the value changes near `state`."""
    least = LONGEST**2
    for k in range(count):
        least = min(least, features[SPREAD, k] + ((state - features[PLACE, k]) / FAN) ** 2)
    return math.sqrt(least)


@borrowing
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


@borrowing
@inline
def _before_drop(
    place: float, spread: float, amount: float, low: float, high: float, least: float
) -> tuple[float, float]:
    """A feature as seen before the drop, moved to the nearest state in range. A spread of −1 means out of sight."""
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


@borrowing
@inline
def steady_variance(variances: Array, date: int) -> float:
    """The least of the comparable steps near `date`.

    Panels graded to it stay put through a week of unequal steps. Interpolating to and fro would amplify errors.
    """
    least = own = variances[date]
    for near in range(max(date - 5, 1), min(date + 6, variances.size) if variances.size > 100 else 0):
        least = min(least, variances[near]) if variances[near] > 0.1 * own else least
    return float(least)


@borrowing
@kernel
def carry_back(
    later: Array, later_count: int, step: Step, steady: float, amount: float, low: float, high: float, least: float,
    features: Array,
) -> int:  # fmt: skip
    """Fills `features` with the `later` ones as they look a step and a drop earlier, and returns how many remain."""
    count = ZERO
    for jumps in range(step.fewest, step.most + 1):
        for k in range(later_count):
            centre = later[PLACE, k] - step.mean - jumps * step.jump_mean
            smoothed = (later[SPREAD, k] + step.variance if later[SPREAD, k] else steady) + jumps * step.jump_variance
            for tail in range(2 if amount > 0.0 and smoothed > 0.0 and not later[IS_TAIL, k] else 1):
                place, spread = (centre - 3.5 * math.sqrt(smoothed), 1.8 * smoothed) if tail else (centre, smoothed)
                place, spread = _before_drop(place, spread, amount, low, high, least)
                if spread >= 0.0:
                    count = add_feature(features, count, place, spread, max(later[IS_TAIL, k], float(tail)))
    return count


@borrowing
@kernel
def add_kinks(
    rule: Array, edges: Array, panels: int, values: Array, breaks: Array, listed: int, negligible: float,
    features: Array, count: int,
) -> int:  # fmt: skip
    """Makes a feature of each break at which some layer's value or slope does jump. Returns the new count."""
    panel = 1
    for b in range(1, listed - 1):
        while panel < panels - 1 and edges[panel] < breaks[b] - SLIVER:
            panel += 1
        for layer in range(values.shape[0]):
            own = values[layer]
            jump = abs(own[panel * NODES] - own[panel * NODES - 1])
            if jump <= negligible:
                jump += abs(end_slope(rule, edges, own, panel, -1.0) - end_slope(rule, edges, own, panel - 1, 1.0))
            if jump > negligible:
                count = add_feature(features, count, breaks[b], 0.0, 0.0)
                break
    return count

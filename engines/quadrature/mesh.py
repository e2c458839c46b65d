"""Where to put panels.

Their widths are in proportion to the length over which the value changes, so their number grows only with the logarithm
of the number of dates. The textbook rules use equal panels instead. Either way, every kink is an edge.
"""

import math

from engines.numerics.jit import Array, borrowing, inline, kernel
from engines.quadrature.features import FAN, LONGEST, PLACE, SLIVER, SPREAD
from engines.quadrature.layout import Resolution


@borrowing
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


@borrowing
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


@borrowing
@kernel
def lay_panels(
    breaks: Array, break_count: int, features: Array, count: int, scales: tuple[float, float, float],
    resolution: Resolution, edges: Array, marched: Array,
) -> int:  # fmt: skip
    """Fills `edges` between the `breaks`, and returns the number of panels, or −1 if there is no room for them.

    `scales` are a cap on the length, the starting state, and the deviation of the step that will integrate over them.
    """
    longest, start, deviation = scales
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


@borrowing
@inline
def split_panels(edges: Array, count: int, breaks: Array, listed: int, out: Array) -> int:
    """Fills `out` with `edges` and `breaks` together; returns the number of panels, or −1 if there is no room."""
    if count + listed >= out.size:
        return -1
    for k in range(count + 1):
        out[k] = edges[k]
    for k in range(1, listed - 1):
        count = add_break(out, count + 1, breaks[k]) - 1
    return count
